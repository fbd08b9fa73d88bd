"""Refinement until the error meets a tolerance."""

import numpy as np
import pytest
import ufl
from pytest import approx

from bsrcontrol import (
    Contact,
    ControlProblem,
    ConvergenceWarning,
    Dirichlet,
    InputError,
    MeshHierarchy,
    Neumann,
    simulate,
    solve,
)
from bsrcontrol.estimation import adaptation
from bsrcontrol.meshes.adaptive.local import refine_locally

from support import COMM, integrate, refined

pytestmark = pytest.mark.parallel


def test_a_layer_is_refined_where_it_lies():
    """Between insulated sides, 2βu⁗ + u = 1 has the control e^(−s) sin s/√(2β), s = x/(8β)^¼."""
    beta, walls = 1e-8, [Dirichlet("left", 0), Neumann("rest")]
    problem = ControlProblem(refined("square", 2), 1, beta, conditions=walls, tolerance=3e-3)
    solution = solve(problem)
    mesh = solution.problem.hierarchy.finest
    s = ufl.SpatialCoordinate(mesh)[0] / (8 * beta) ** 0.25
    exact = ufl.exp(-s) * ufl.sin(s) / (2 * beta) ** 0.5
    error = (integrate((solution.control - exact) ** 2, mesh) / integrate(exact**2, mesh)) ** 0.5
    assert solution.converged and 0.5 < solution.discretisation_error["control"] / error < 2
    assert error < 3e-3 and solution.summary()["vertices"] < 80_000  # a million if uniform


@pytest.mark.parametrize(
    ("name", "volume", "tagged"),
    [("annulus", 0.75 * np.pi, {1: 2 * np.pi, 2: np.pi}), ("box:0.3x0.2x0.1", 0.006, {2: 0.02})],
)
def test_local_refinement_keeps_tags_and_curves(name, volume, tagged):
    hierarchy = refined(name, 0)
    for _ in range(2):
        level = hierarchy.levels[0]
        near = np.concatenate(COMM.allgather(level.points[level.cells, 0].max(axis=1) > 0.29))
        hierarchy = MeshHierarchy(refine_locally(hierarchy, 0, 1 * near))
    curved = ControlProblem(hierarchy, order=2).hierarchy
    mesh, ds = curved.finest, ufl.ds(subdomain_data=curved.facet_tags())
    assert integrate(1, mesh) == approx(volume, rel=1e-4)
    assert {tag: integrate(1, mesh, ds(tag)) for tag in tagged} == approx(tagged, rel=1e-4)
    if hierarchy.dim == 3:  # flat sides stay exactly where they are, and no face hangs
        ControlProblem(hierarchy, conditions=[Neumann("x == 0.3")])
        assert integrate(1, mesh, ufl.ds) == approx(0.22)


def test_a_contact_stays_cut():
    walls = [Dirichlet("left", 0), Dirichlet("right", 1), Neumann("rest"), Contact("x == 0.5", 1)]
    spot = "1e3*exp(-((x - 0.5)^2 + (y - 0.5)^2)/1e-3)*(y - 0.5)"  # it adds no heat
    problem = ControlProblem(refined("square", 2), conditions=walls, source=spot, tolerance=1e-5)
    result = simulate(problem)
    assert result.problem.hierarchy.levels[0].is_simplicial
    assert result.summary()["flow_by_contact"] == approx({"x == 0.5": 0.5}, rel=1e-4)


def test_the_steps_are_chosen_too():
    options = {"conditions": [Neumann("rest")], "reaction": 30, "initial": 1, "end_time": 1}
    result = simulate(ControlProblem(refined("square", 0), steps=5, **options), tolerance=1e-3)
    exact, lengths = np.exp(-30 * result.times[1:]), np.diff(result.times)
    found = np.array(result.summary()["history"]["state_max"][1:])
    assert lengths @ (found - exact) ** 2 < 1e-6 * lengths @ exact**2
    assert lengths[0] < lengths[-1] / 4


def test_without_room_it_ends_with_the_best_result(monkeypatch):
    monkeypatch.setattr(adaptation, "fits", lambda *_: False)
    with pytest.warns(ConvergenceWarning, match="does not fit in memory.*289 vertices"):
        solution = solve(ControlProblem(refined("square", 2), 1), tolerance=1e-4)
    assert not solution.converged and solution.discretisation_error["control"] > 1e-4


@pytest.mark.parametrize("options", [{"tolerance": 2}, {"tolerance": "1"}, {"order": 3}])
def test_a_bad_accuracy_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ControlProblem(refined("square", 0), 1, **options)


def test_a_round_with_bounds_starts_from_the_last():
    problem = ControlProblem(refined("square", 2), "x*y", 1e-3, upper=5, tolerance=5e-3)
    solution = solve(problem)
    summary, cold = solution.summary(estimate=False), solve(solution.problem, tolerance=0.5)
    assert summary["vertices"] > 289 and len(summary["newton_steps_by_level"]) == 1
    assert solution.cost == approx(cold.cost, rel=1e-8)
