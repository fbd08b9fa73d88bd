"""Five heaters preheat a steel plate: `schedule_case.py CASE STEPS` prints JSON."""

import json
import sys
import time
from typing import Any

from bsrcontrol import ControlProblem, Convection, MeshHierarchy, create_domain, solve

HEATERS = [f"abs(x - {0.02 + 0.04 * k:g}) < 0.01 and abs(y - 0.06) < 0.04" for k in range(5)]
SCHEDULES: dict[str, dict[str, Any]] = {
    "bounds": {"upper": 2.5e6},
    "power and rate": {"max_power": 4000, "total_power": 18000, "max_rate": 200},
    "a bound on the state": {"upper": 2.5e6, "state_upper": 355.5},
    "spread": {"upper": 2.5e6, "max_spread": 8},
}


def pose(case: str, steps: int) -> ControlProblem:
    return ControlProblem(
        MeshHierarchy(create_domain("rectangle:0.2x0.12"), 3),
        "293 + 60*min(t/300, 1)",
        1e-13,
        diffusion=50,
        capacity=3.8e6,
        conditions=[Convection("left", 200, 293), Convection("rest", 10, 293)],
        actuator=HEATERS,
        lower=0,
        initial=293,
        end_time=600,
        steps=steps,
        **SCHEDULES[case],
    )


if __name__ == "__main__":
    solve(pose(sys.argv[1], 60))  # loads the compiled forms and the libraries
    start = time.perf_counter()
    solution = solve(pose(sys.argv[1], int(sys.argv[2])))
    if not solution.converged:
        sys.exit(solution.message)
    print(json.dumps(solution.summary(estimate=False) | {"whole": time.perf_counter() - start}))
