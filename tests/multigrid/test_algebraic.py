"""Algebraic levels below a fine mesh, kept and split, with each feature of a problem."""

import functools
import itertools

import numpy as np
import pytest

from bsrcontrol import (
    ControlProblem,
    Dirichlet,
    MeshHierarchy,
    Neumann,
    Robin,
    Solver,
    create_domain,
    simulate,
    solve,
)
from bsrcontrol.algebra.bands import to_csr
from bsrcontrol.algebra.operators import Operator
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.levels import create_levels
from bsrcontrol.multigrid.aggregation import interpolate_aggregates
from bsrcontrol.multigrid.algebraic import LARGEST_COARSE_MESH
from bsrcontrol.multigrid.method import Method

from simplex_meshes import unit_box, write_tagged
from support import COMM, JUMP, difference, refined

pytestmark = pytest.mark.parallel

# The divisions that just take a box beyond what is factorised.
DIVISIONS = {(2, "keep"): 74, (2, "split"): 30, (3, "keep"): 14, (3, "split"): 6}
# A copper block of 10 cm, in SI units.
LENGTH, KAPPA, AMBIENT = 0.1, 400.0, 293.0
WARM = f"{AMBIENT} + 20*sin(40*x)*sin(30*y)"
HELD = {"boundary": AMBIENT, "diffusion": KAPPA}
FEATURES = {
    "plain": HELD,
    "jump": HELD | {"diffusion": {"near": KAPPA, "far": KAPPA / 1000}},
    "bounds": HELD | {"lower": 0, "upper": 1e7},
    "sparsity": HELD | {"sparsity": 2e-6},
    "control region": HELD | {"control_region": "near"},
    "both regions": HELD | {"control_region": "near", "observe_region": "x > 0.03"},
    "robin": HELD | {"conditions": [Robin("rest", 25, 25 * AMBIENT)]},
    "pure neumann": HELD | {"conditions": [Neumann("right", -1e4), Neumann("rest", 0)]},
}
# Factorising is slow in 3D, so the two kinds of cells share the features.
IN_3D = {"keep": ["jump", "bounds", "pure neumann"], "split": ["robin", "control region"]}
BETA = (LENGTH / 10) ** 4 / (2 * KAPPA**2)


@pytest.fixture(scope="module")
def create_block(tmp_path_factory):
    @functools.cache
    def create(dim, cells):
        path = COMM.bcast(tmp_path_factory.mktemp("block") / "block.msh")
        write_tagged(path, dim, DIVISIONS[dim, cells], LENGTH)
        return MeshHierarchy(create_domain(path, cells=cells), 0)

    return create


@pytest.mark.parametrize(
    ("dim", "cells", "feature"),
    [
        (*case, name)
        for case in DIVISIONS
        for name in (FEATURES if case[0] == 2 else IN_3D[case[1]])
    ],
)
def test_each_feature_agrees_with_direct(create_block, dim, cells, feature):
    problem = ControlProblem(create_block(dim, cells), WARM, BETA, **FEATURES[feature])
    solution = solve(problem)
    summary = solution.summary(estimate=False)
    assert solution.converged
    assert summary["levels"] > 1
    assert solution.iterations <= 15 * summary.get("newton_steps", 1 + ("region" in feature))
    assert solution.control_norm > 0
    assert difference(solution, solve(problem, "direct")) < 1e-5


@pytest.mark.parametrize(("dim", "cells"), [(2, "keep"), (2, "split"), (3, "keep")])
def test_algebraic_levels_carry_a_dirichlet_control(create_block, dim, cells, monkeypatch):
    monkeypatch.setattr(Method, "stronger", lambda *_: None)  # this small block is soon factorised
    options = {"dirichlet_control": "right", "dirichlet_reference": AMBIENT}
    problem = ControlProblem(create_block(dim, cells), WARM, LENGTH / 100, **HELD, **options)
    solution = solve(problem)
    assert solution.converged
    assert solution.summary(estimate=False)["levels"] > 1
    assert solution.cost == pytest.approx(solve(problem, "direct").cost, rel=1e-8)


@pytest.mark.parametrize("cells", ["keep", "split"])
@pytest.mark.parametrize("more", [{}, {"velocity": [3, 1]}], ids=["still", "flow"])
def test_a_dirichlet_control_on_all_sides_needs_no_fallback(create_block, cells, more, caplog):
    options = {"dirichlet_control": "rest", "dirichlet_reference": AMBIENT, **more}
    problem = ControlProblem(create_block(2, cells), WARM, 1e-8 * LENGTH, **options)
    solution = solve(problem)
    assert solution.iterations <= 12 and solution.summary(estimate=False)["levels"] > 1
    assert "fell back" not in caplog.text
    assert solution.cost == pytest.approx(solve(problem, "direct").cost, rel=1e-8)


@pytest.mark.parametrize(("dim", "divisions", "grading"), [(2, 74, 1), (3, 16, 1), (2, 74, 3)])
@pytest.mark.parametrize("beta", [1e-6, 1e-2])
def test_narrow_strips_suffice_on_fine_simplices(dim, divisions, grading, beta, caplog):
    """With the grading, the cells on one side are 5,000 times as long as they are thick."""
    mesh = unit_box(dim, divisions, jitter=0.15 * (grading == 1))
    mesh.geometry.x[:, 1] **= grading
    solution = solve(ControlProblem(MeshHierarchy(mesh, 0), JUMP, beta, dirichlet_control="rest"))
    assert solution.converged and solution.iterations <= 12
    assert solution.summary(estimate=False)["levels"] > 1 and "fell back" not in caplog.text


@pytest.mark.parametrize(("dim", "divisions"), [(2, 74), (3, 16)])
def test_the_aggregates_interpolate_linear_functions(dim, divisions):
    problem = ControlProblem(MeshHierarchy(unit_box(dim, divisions), 0), 0)
    discretisation = Discretisation(problem)
    points = discretisation.level.points[discretisation.assemblers[0].unknowns.dofs]
    K = discretisation.finest.K
    P, _, centres = interpolate_aggregates(K, to_csr(K.triangle), points, 0)
    misses = np.linalg.norm(Operator(P) @ centres.T.copy() - points.T, axis=0)
    is_inner = (abs(points[:, :dim] - 0.5) < 0.35).all(axis=1)
    assert np.median(misses[is_inner]) * divisions < 0.05


def test_a_bound_on_the_state_is_first_laid_on_the_dirichlet_control(caplog):
    """Without a source, the maximum principle makes the two bounds the same."""
    of_state, of_control = (
        solve(ControlProblem(refined("square", 5), JUMP, dirichlet_control="left", **{bound: 0.8}))
        for bound in ("state_upper", "upper")
    )
    assert of_state.cost == pytest.approx(of_control.cost, rel=1e-8)
    assert of_state.iterations < of_control.iterations + 15 and "fell back" not in caplog.text


@pytest.mark.parametrize(("dim", "cells"), DIVISIONS)
def test_a_simulation_gives_the_exact_state(create_block, dim, cells):
    """A flux through two materials in a row gives a state that is linear in each."""
    conditions = [Dirichlet("left", AMBIENT), Neumann("right", 1e3), Neumann("rest", 0)]
    block, data = create_block(dim, cells), FEATURES["jump"] | {"conditions": conditions}
    simulation = simulate(ControlProblem(block, None, **data), rtol=1e-10)
    x = block.levels[-1].points[:, 0]
    rise = 1e3 / KAPPA * (x + 999 * np.maximum(x - LENGTH / 2, 0))
    assert simulation.summary(estimate=False)["levels"] > 1
    assert simulation.state.x.array - AMBIENT == pytest.approx(rise, abs=1e-6)


@pytest.mark.parametrize("cells", ["keep", "split"])
def test_a_sweep_shares_the_levels_and_stays_quick(create_block, cells, monkeypatch):
    problem = ControlProblem(create_block(2, cells), WARM, **HELD)
    solver, betas = Solver(problem), BETA * np.logspace(4, -4, 3)
    solver.solve(beta=BETA)
    monkeypatch.delattr("bsrcontrol.optimisation.linear_quadratic.create_levels")
    solutions = solver.sweep(betas)
    monkeypatch.undo()
    for solution, exact in zip(solutions, Solver(problem, "direct").sweep(betas), strict=True):
        assert solution.iterations <= 15
        assert difference(solution, exact) < 1e-5


def test_the_coarse_matrices_are_a_galerkin_product_and_a_lumped_mass_with_one_pattern():
    """Right angles put zeros into K, which must stay: the smoothers take one pattern for all."""
    problem = ControlProblem(MeshHierarchy(unit_box(2, 70, jitter=0), 0), 0)
    levels = create_levels(Discretisation(problem), False)
    assert len(levels) > 2
    for coarse, fine in itertools.pairwise(levels):
        x = np.random.default_rng(0).random(len(coarse.lumped))
        assert coarse.K @ x == pytest.approx(fine.P.transposed(fine.K @ (fine.P @ x)))
        assert coarse.M @ x == pytest.approx(
            x * fine.P.transposed(fine.M @ np.ones(len(fine.lumped)))
        )
        assert np.array_equal(coarse.K.matrix.getValuesCSR()[1], coarse.M.matrix.getValuesCSR()[1])


@pytest.mark.parametrize(("kind", "method"), [("triangle", "collective"), ("quadrilateral", "bsr")])
def test_algebraic_levels_continue_below_refined_meshes(kind, method):
    problem = ControlProblem(MeshHierarchy(unit_box(2, 66, kind), 1), JUMP, 1e-6, "target")
    solver = Solver(problem, method)
    solution = solver.solve()
    sizes = [int(row.split()[1].replace(",", "")) for row in str(solver).splitlines()[2:]]
    assert sizes[-2:] == [65**2, 131**2]
    assert sizes[0] < LARGEST_COARSE_MESH[2]
    assert solution.summary(estimate=False)["levels"] == len(sizes)
    assert solution.iterations <= 10
    assert difference(solution, solve(problem, "direct")) < 1e-5


def test_strips_spare_a_dirichlet_control_in_time_the_direct_solve():
    mesh = unit_box(2, 56, jitter=0)
    mesh.geometry.x[:, 1] **= 3
    options = {"dirichlet_control": "rest", "end_time": 1, "steps": 2}
    solution = solve(ControlProblem(MeshHierarchy(mesh, 0), JUMP, 1e-2, **options))
    assert solution.converged and solution.summary(estimate=False)["levels"] > 1
