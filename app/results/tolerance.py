"""Solve on finer meshes and with shorter steps, until the estimated error meets the tolerance."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from bsrcontrol.errors import spell_options
from bsrcontrol.estimation.adaptation import improve
from bsrcontrol.meshes.errors import holding_notices, release_notices
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.solution import Result
from bsrcontrol.runtime.progress import without_progress

logger = logging.getLogger(__name__)

# It gives up once so many rounds in a row have each left more than this share of the least error.
PATIENCE, STALLED = 4, 0.9


def reach_tolerance[R: Result](
    problem: ControlProblem,
    solve: Callable[[ControlProblem], R],
    solve_anew: Callable[[ControlProblem, R], R],
) -> R:
    """The result of a problem, refined if it has a tolerance. Only that result gives its notices.

    `solve` takes the problem as it is, and `solve_anew` one on other meshes, with the best
    result so far to start from.
    """
    if (tolerance := problem.tolerance) is None:
        return solve(problem)
    best, least, idle, seconds = None, math.inf, 0, dict[str, float]()
    while True:
        with holding_notices() as notices, without_progress():
            result = solve(problem) if best is None else solve_anew(problem, best)
        estimate = result._estimate
        error = math.inf if estimate.obstacle else math.hypot(*estimate.parts)
        seconds = {phase: seconds.get(phase, 0) + own for phase, own in result.seconds.items()}
        logger.info("%s: %s", _describe_size(problem), estimate.reason or f"error {error:.2e}")
        idle = 0 if error < STALLED * least else idle + 1
        if best is None or (result.converged and (error < least or estimate.reason)):
            best, said = result, notices
        least, fault = min(least, error), None
        if error <= tolerance or not best.converged:
            break
        start = time.perf_counter()
        if not result.converged:
            fault = f"the solve with {_describe_size(problem)} {result.message}"
        elif idle >= PATIENCE * (2 if estimate.reason and not estimate.obstacle else 1):
            fault = estimate.reason or "refinement has stopped lowering the error"
        elif (finer := improve(problem, estimate)) is None:
            fault = "the next refinement does not fit in memory"
        if fault or finer is None:
            break
        problem = finer
        seconds["mesh"] += time.perf_counter() - start

    release_notices(said)
    best.seconds.update(seconds)
    if fault is None:
        return best
    reached = (
        best._estimate.reason or f"an estimated error of {math.hypot(*best._estimate.parts):.2g}"
    )
    message = (
        f"did not reach --tolerance {tolerance:g}: {fault}. "
        f"The best result has {_describe_size(best.problem)}, with {reached}"
    )
    return replace(best, converged=False, message=spell_options(message))


def _describe_size(problem: ControlProblem) -> str:
    vertices = f"{problem.hierarchy.levels[-1].index_map.size_global:,} vertices"
    return vertices + (f" and {problem.period.steps} steps" if problem.period else "")
