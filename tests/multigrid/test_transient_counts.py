"""The iterations of the cycle in space and time."""

import numpy as np
import pytest

from bsrcontrol import ControlProblem, Solver
from bsrcontrol.algebra.systems.riccati import Riccati
from bsrcontrol.discrete.discretisation import Discretisation

from support import refined

VORTEX = ["1 - 2*y", "2*x - 1"]


@pytest.mark.parametrize(
    ("refinements", "steps", "options", "most"),
    [
        pytest.param(3, 16, {}, 6, marks=pytest.mark.parallel),
        (1, 256, {}, 6),
        (2, 16, {"flux_control": "x == 0"}, 8),
        pytest.param(
            2, 64, {"velocity": VORTEX, "diffusion": 1e-3}, 15, marks=pytest.mark.parallel
        ),
        (2, 16, {"velocity": VORTEX, "diffusion": 1e-4}, 25),
    ],
)
@pytest.mark.long
def test_few_iterations_on_all_levels(refinements, steps, options, most):
    hierarchy = refined("square", refinements)
    problem = ControlProblem(hierarchy, "x*y*t + (x > 0.3)", end_time=1, steps=steps, **options)
    for solution in Solver(problem).sweep([1e-2, 1e-8]):
        assert solution.converged
        assert solution.iterations <= most
        assert solution.summary(estimate=False)["levels"] == refinements + 1


@pytest.mark.parametrize("beta", [1e-3, 1e-8])
def test_a_dirichlet_control_for_the_final_state_alone(beta):
    options = {"dirichlet_control": "right", "weight": 0, "final_weight": 1, "end_time": 0.5}
    solution = Solver(ControlProblem(refined("square", 2), "x*(1 - x)", beta, **options)).solve()
    assert solution.converged
    assert solution.iterations <= 15


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options",
    [
        {"final_weight": 2, "capacity": "1 + x", "step_times": [0.01, 0.3, 0.4]},
        {"flux_control": "left", "sensors": [[0.3, 0.4, 1]], "steps": 4},
        {"dirichlet_control": "left", "control_region": "x > 0.5", "steps": 4},
    ],
)
def test_the_recursion_inverts_the_system(options):
    problem = ControlProblem(refined("square", 1), 1, end_time=1, **options)
    level = Discretisation(problem).finest
    b, norm = np.random.default_rng(0).normal(size=(2, len(level.lumped))), level.norm(1e-4)
    x = Riccati(level, 1e-4)(b)
    assert norm(level.reduced_system(1e-4).residual(b, x)) < 1e-7 * norm(b)
