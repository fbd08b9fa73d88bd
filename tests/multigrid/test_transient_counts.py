"""The iterations of the cycle in space and time."""

import pytest

from bsrcontrol import ControlProblem, Solver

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
def test_few_iterations_on_all_levels(refinements, steps, options, most):
    hierarchy = refined("square", refinements)
    problem = ControlProblem(hierarchy, "x*y*t + (x > 0.3)", end_time=1, steps=steps, **options)
    for solution in Solver(problem).sweep([1e-2, 1e-8]):
        assert solution.converged
        assert solution.iterations <= most
        assert solution.summary()["levels"] == refinements + 1
