"""Solve a linear system until both its residual and its error are small."""

import logging
import math
from typing import Protocol

import numpy as np

from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.optimisation.accuracy import NOISE_MARGIN, ROUGH, SETTLED, Tolerance, solve_roughly
from bsrcontrol.runtime.progress import announce

logger = logging.getLogger(__name__)

# The first correction only confirms. If it does not, the others gain this factor.
THOROUGH = 1e-3


class Gauge(Protocol):
    """What the error of a system's solution x means."""

    def change(self, correction: np.ndarray, x: np.ndarray) -> float:
        """The relative size of a correction."""

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """The residual that rounding hides."""

    def bound(self, residual: float, x: np.ndarray) -> float:
        """A proven bound on the relative error, from the norm of the residual, or infinity."""


def solve_accurately(
    preconditioner: Preconditioner,
    b: np.ndarray,
    gauge: Gauge,
    refine: bool = True,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, Convergence, float]:
    """The solution, how the iteration went, and the estimated relative error."""
    system, norm, iteration = (
        preconditioner.system,
        preconditioner.norm,
        preconditioner.create_iteration(),
    )
    rtol, most = preconditioner.method.rtol, preconditioner.method.max_iterations
    tolerance, scale, history = Tolerance.of(rtol), norm(b), [1.0]

    def report(step: int, residual: float) -> None:
        count = len(history) - 1 + step
        logger.info("iteration %3d   residual %.2e", count, residual * history[-1])
        announce(residual * history[-1])

    def error_from(residual: np.ndarray) -> float:
        correction = solve_roughly(preconditioner, residual)
        return math.inf if correction is None else gauge.change(correction, x)

    if start is not None and 0 < (left := norm(r := system.residual(b, start))) < scale / 10:
        history = [left / scale]
        x, run = iteration.solve(r, min(rtol / history[0], 0.5), most, report, is_correction=True)
        x, run = x + start, Convergence([history[0] * own for own in run.history], run.outcome)
    else:
        x, run = iteration.solve(b, rtol, most, report)
    history, outcome, change = run.history, run.outcome, math.inf
    if scale == 0:
        return x, run, 0.0
    if not run.has_failed:
        bound = gauge.bound(history[-1] * scale, x)
        if bound <= tolerance.error:
            return x, run, bound

    r = system.residual(b, x)
    while refine and not run.has_failed:
        if len(history) > most:
            outcome = Outcome.ITERATION_LIMIT
            break
        accuracy, spare = THOROUGH if change < math.inf else ROUGH, most + 1 - len(history)
        correction, run = iteration.solve(r, accuracy, spare, report, is_correction=True)
        x += correction
        r, before = system.residual(b, x), history[-1]
        history += [before * residual for residual in run.history[1:]]
        history[-1], outcome = norm(r) / scale, run.outcome
        previous, change = change, gauge.change(correction, x)
        if run.has_failed:
            break
        if reason := tolerance.judge(change, history[-1], before):
            return x, Convergence(history, reason), change + error_from(gauge.rounding(x))
        if change > max(tolerance.error, previous / 3):
            if change <= NOISE_MARGIN * (noise := error_from(gauge.rounding(x))) < math.inf:
                return x, Convergence(history, Outcome.ROUNDING), change + noise
            if not preconditioner.can_strengthen:
                return x, Convergence(history, Outcome.STALLED), change + noise
            preconditioner.strengthen()
            change = np.finfo(float).max
    error = math.inf if outcome is Outcome.DIVERGED else error_from(r + gauge.rounding(x))
    return x, Convergence(history, outcome), error


def find_change(
    preconditioner: Preconditioner, b: np.ndarray, gauge: Gauge, start: np.ndarray
) -> tuple[np.ndarray, Convergence, float]:
    """Like `solve_accurately`, but only until the change from the start has about one digit."""
    system, norm, method = preconditioner.system, preconditioner.norm, preconditioner.method
    iteration, scale, x = preconditioner.create_iteration(), norm(b) or 1.0, start.copy()
    history, change = [norm(r := system.residual(b, x)) / scale], 0.0
    while history[-1] > method.rtol:
        if (spare := method.max_iterations + 1 - len(history)) <= 0:
            return x, Convergence(history, Outcome.ITERATION_LIMIT), change
        correction, run = iteration.solve(r, ROUGH, spare, is_correction=True)
        x += correction
        history += [history[-1] * residual for residual in run.history[1:]]
        change = gauge.change(correction, x)
        if run.outcome is not Outcome.CONVERGED or change <= SETTLED * gauge.change(x - start, x):
            return x, Convergence(history, run.outcome), change
        r = system.residual(b, x)
    return solve_accurately(preconditioner, b, gauge, start=x)  # the residual tells nothing here
