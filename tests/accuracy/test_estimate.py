"""The estimated discretisation error, against exact and much finer solutions."""

import json

import dolfinx
import meshio
import numpy as np
import pytest
from pytest import approx

from bsrcontrol import (
    ControlProblem,
    Dirichlet,
    MeshHierarchy,
    Neumann,
    Solver,
    create_domain,
    simulate,
    solve,
)
from bsrcontrol.estimation import estimator

import true_errors
from simplex_meshes import write_tagged
from support import COMM, l2_error, refined, run_command

SINES = "sin(pi*x)*sin(pi*y)"
CHOSEN = [
    "smooth, as given",
    "re-entrant corner",
    "jump of κ",
    "bounds",
    "actuators",
    "Dirichlet control",
    "flow",
    "radiation",
    "order 2, corner",
    "time, actuators",
    "simulation in time",
]


@pytest.mark.parametrize("name", CHOSEN)
def test_the_estimate_is_within_a_factor_of_two(name):
    """`make benchmark PARTS=estimates` takes all cases, against a still finer reference."""
    result = true_errors.run(name)
    true = true_errors.true_errors(result, true_errors.run(name, finer=2))
    for key, error in true.items():
        assert 0.5 < result.discretisation_error[key] / error < 2, key


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["re-entrant corner", "bounds", "radiation", "simulation"])
def test_a_fine_given_mesh_needs_no_finer_one(name, monkeypatch):
    result, reference = (true_errors.run(name, finer, as_given=True) for finer in (0, 2))
    monkeypatch.setattr(estimator, "AFFORDABLE", 0)
    monkeypatch.setattr(estimator, "fits", lambda _, growth: growth == 1)
    for key, error in true_errors.true_errors(result, reference).items():
        assert 0.5 < result.discretisation_error[key] / error < 2, key


@pytest.mark.parametrize("smoothing", [{"smoothness": 0.1}, {"prior": "x"}])
def test_a_smooth_control_needs_the_finer_mesh(smoothing, monkeypatch):
    hierarchy = MeshHierarchy(true_errors.uneven_simplices("square", 3))
    solution = solve(ControlProblem(hierarchy, SINES, **smoothing))
    monkeypatch.setattr(estimator, "AFFORDABLE", 0)
    monkeypatch.setattr(estimator, "fits", lambda _, growth: growth == 1)
    assert "finer mesh" in solution.summary()["discretisation"]["reason"]


@pytest.mark.parallel
def test_gradients_are_recovered_in_each_material_alone(folder, monkeypatch):
    """The exact state is linear in each half, and so has no error, whatever its kink."""
    write_tagged(folder / "halves.msh", 2, 12)
    hierarchy = MeshHierarchy(create_domain(folder / "halves.msh", cells="keep"))
    sides = [Dirichlet("left", 0), Dirichlet("right", 1), Neumann("rest")]
    problem = ControlProblem(hierarchy, None, diffusion={"near": 1, "far": 50}, conditions=sides)
    monkeypatch.setattr(estimator, "AFFORDABLE", 0)
    monkeypatch.setattr(estimator, "fits", lambda _, growth: growth == 1)
    assert simulate(problem).discretisation_error["state"] < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("refinements", [0, 2, 6], ids=["finer", "coarser", "much coarser"])
def test_each_choice_of_meshes_meets_the_exact_error(refinements):
    beta, gain = 1e-3, 1 / (2 * np.pi**2)
    solution = solve(ControlProblem(refined("square", refinements), SINES, beta))
    f = gain / (gain**2 + 2 * beta)

    def shape(x):
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    assert solution.seconds["estimate"] == 0
    exact = {
        "control": l2_error(solution.control, lambda x: f * shape(x)),
        "state": l2_error(solution.state, lambda x: gain * f * shape(x)),
        "cost": abs(solution.cost / ((gain * f - 1) ** 2 / 8 + beta * f**2 / 4) - 1),
    }
    assert solution.discretisation_error == approx(exact, rel=0.3)
    assert solution.seconds["estimate"] > 0
    squares = COMM.allreduce(np.sum(solution.error_indicator.x.array**2))
    assert squares**0.5 == approx(solution.discretisation_error["control"])


def test_a_mesh_that_misses_the_layer_gets_no_figure(command):
    status, out, _ = command("solve", "--target", 1, "--beta", 1e-12, "--refine", 2, "--estimate")
    assert status == 0 and "not resolved" in out and "--refine 3" in out


def test_the_command_reports_it_unless_told_not_to(folder):
    line = ("solve", "--target", "x*t", "--refine", 2, "--end-time", 1, "--steps", 4)
    out = run_command(*line, "--estimate", cwd=folder).stdout
    assert "solver's error" in out and "mostly from the steps" in out and "--steps 8" in out
    summary = json.loads((folder / "results" / "summary.json").read_text())
    assert summary["discretisation"]["dominant"] == "steps" and summary["seconds"]["estimate"] > 0
    with meshio.xdmf.TimeSeriesReader(folder / "results" / "solution.xdmf") as reader:
        reader.read_points_cells()
        (indicator,) = reader.read_data(4)[2]["error_indicator"]
    assert np.linalg.norm(indicator) == approx(summary["discretisation"]["from_mesh"])


def test_the_command_can_skip_it(command):
    summary = json.loads(command("solve", "--target", 1, "--refine", 1, "--json")[1])
    assert summary["discretisation_error"] is None and summary["seconds"]["estimate"] == 0


def test_a_late_estimate_takes_the_data_as_they_were():
    hierarchy = refined("square", 2)
    kappa = dolfinx.fem.Constant(hierarchy.finest, 1.0)
    solver = Solver(ControlProblem(hierarchy, SINES, diffusion=kappa))
    late, prompt = solver.solve(), solver.solve().discretisation_error
    kappa.value = 7.0
    assert late.discretisation_error == approx(prompt)


def test_a_finer_mesh_that_does_not_fit_is_the_reason(monkeypatch):
    monkeypatch.setattr(estimator, "fits", lambda *_: False)
    summary = solve(ControlProblem(refined("square", 0), SINES)).summary()
    assert summary["discretisation_error"] == {"control": None, "state": None, "cost": None}
    assert "memory" in summary["discretisation"]["reason"]


def test_a_large_smooth_problem_is_judged_from_three_refinements_below(monkeypatch):
    monkeypatch.setattr(estimator, "LARGE", 4000)
    solved, solve_on = [], estimator._Study._solve
    monkeypatch.setattr(
        estimator._Study, "_solve", lambda *given: solved.append(given[1]) or solve_on(*given)
    )
    solution = solve(ControlProblem(refined("square", 6), SINES, beta := 1e-3))
    gain = 2 * np.pi**2 / (1 + 8 * beta * np.pi**4)
    true = l2_error(solution.control, lambda x: gain * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    assert solution.discretisation_error["control"] == approx(true, rel=0.1)
    assert max(solved) == 3
