"""The published methods, against the paper's figures and against dense linear algebra."""

import json

import numpy as np
import pytest

from bsrcontrol import ControlProblem, InputError, solve
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.levels import create_levels
from bsrcontrol.multigrid.methods import METHODS
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.multigrid.smoothers.published import create_smoothers
from bsrcontrol.paper.reproduction import convergence_factor, published_tables, reproduce

from support import JUMP, MESHES, STRESS, difference, refined


def create_method(name, mesh, refinements, beta, **settings):
    levels = create_levels(Discretisation(ControlProblem(refined(mesh, refinements), 0)), True)
    return Preconditioner(levels, beta, METHODS[name](**settings))


def test_a_relaxation_solves_the_braess_sarazin_system():
    beta, alpha, omega = 1e-3, 1.5, 0.9
    levels = create_method("bsr-exact", "jittered.msh", 1, beta).levels
    K, M, A = (m.matrix[:, :] for m in (levels[1].K, levels[1].M, levels[1].inverse_mass))
    C, zero = alpha * np.linalg.inv(A), 0 * K
    matrix = np.block([[2 * beta * C, zero, -M], [zero, C, K], [-M, K, zero]])
    residual = np.random.default_rng(2).standard_normal((3, len(K)))
    (smoother,) = create_smoothers(levels, beta, alpha, omega)
    assert smoother(residual).ravel() == pytest.approx(
        omega * np.linalg.solve(matrix, residual.ravel())
    )


@pytest.mark.parallel
@pytest.mark.parametrize("krylov", [False, True])
@pytest.mark.parametrize("method", ["bsr-paper", "bsr-exact", "bsr-diagonal"])
def test_the_published_methods_agree_with_direct(method, krylov):
    problem = ControlProblem(refined("square", 2), JUMP, 1e-4, "target")
    solution = solve(problem, method, krylov=krylov, rtol=1e-10)
    assert solution.converged and solution.method == method
    assert difference(solution, solve(problem, "direct")) < 1e-6


@pytest.mark.parametrize(
    ("name", "beta", "steps", "published"),
    [
        ("bsr-exact", 1e-2, (1, 0), 0.279),
        ("bsr-exact", 1e-8, (2, 1), 0.032),
        ("bsr-paper", 1e-4, (1, 1), 0.089),
        ("bsr-paper", 1e-6, (2, 2), 0.025),
    ],
)
def test_factors_at_64_cells(name, beta, steps, published):
    method = create_method(name, "square", 4, beta, pre=steps[0], post=steps[1])
    assert convergence_factor(method) == pytest.approx(published, abs=0.005)


@pytest.mark.parallel
@pytest.mark.parametrize("table", ["iterations_nu1", "iterations_nu2"])
def test_iteration_counts_at_64_cells(table):
    excess = [entry.measured - entry.published for entry in reproduce(table, 64)]
    assert len(excess) == 4 and -2 <= min(excess) <= max(excess) <= 1


@pytest.mark.parametrize("mesh", STRESS)
def test_the_exact_smoother_contracts_on_every_mesh(mesh):
    assert convergence_factor(create_method("bsr-exact", mesh, 2, 1e-2), cycles=40) <= 0.15


@pytest.mark.parametrize(
    "setting", [{"alpha": 1.7}, {"omega": 1}, {"inner_cycles": 1}, {"jacobi_weight": 0.5}]
)
def test_each_setting_takes_effect(setting):
    problem = ControlProblem(refined("square", 2), JUMP)
    default, changed = solve(problem, "bsr-paper"), solve(problem, "bsr-paper", **setting)
    assert changed.residual_history[1] != pytest.approx(default.residual_history[1], rel=1e-3)


@pytest.mark.parametrize("mesh", [name for name in STRESS if name != "square.msh"])
def test_divergence_is_caught_within_a_few_cycles(command, mesh):
    problem = ("--mesh", MESHES / mesh, "--refine", 3, "--target", JUMP, "--beta", 1e-2)
    status, out, err = command("solve", *problem, "--method", "bsr-paper", "--json")
    assert status == 3
    assert "diverged" in err and "use method bsr" in err
    assert json.loads(out)["iterations"] <= 8


def test_the_published_methods_refuse_what_they_cannot_do():
    with pytest.raises(InputError, match="needs a free control everywhere"):
        solve(ControlProblem(refined("square", 1), 1, upper=1), "bsr-paper")


def test_the_reproduce_command(command):
    status, out, _ = command("reproduce", "--table", "lfa_nu", "--max-cells", 128, "--json")
    entries = json.loads(out)
    assert status == 0 and len(published_tables()) == 6
    assert [(e["cells"], e["nu"]) for e in entries] == [
        (c, n) for c in (64, 128) for n in (2, 3, 4)
    ]
    for entry in entries:
        assert entry.keys() == {"table", "cells", "beta", "nu", "published", "measured"}
        assert round(entry["measured"], 3) == entry["published"] != entry["measured"]
    assert "0.333 (0.333)" in command("reproduce", "--table", "lfa_beta")[1]
