"""Solve a nonlinear state equation by Newton's method, with a search on the residual."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.nonlinear import NonlinearTerm
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.method import DEFAULT_RTOL
from bsrcontrol.multigrid.system import Matrices, coarsen_like
from bsrcontrol.optimisation.accuracy import SMALL_ERROR, StateGauge, error_goal
from bsrcontrol.optimisation.marching import create_state_solver
from bsrcontrol.optimisation.state import State, Uncontrolled

logger = logging.getLogger(__name__)

MOST_STEPS = 50
# Each linear solve gains this factor.
ACCURACY = 1e-5
# A step is halved so often at most. From where n′ vanishes, the first can be far too long.
MOST_HALVINGS = 60


def solve_nonlinear_state(
    load: Load, b: np.ndarray, levels: Sequence[Matrices], **settings: Any
) -> State:
    """The solution of K u + N(u) = b that Newton's method reaches from the offset."""
    discretisation, term, finest = load.discretisation, NonlinearTerm(load), levels[-1]
    rtol, norm = settings.get("rtol", DEFAULT_RTOL), finest.norm(0.5, ["tau"])

    def residual(u: np.ndarray) -> np.ndarray:
        return b - finest.state_product(u) - term(u)

    u = np.zeros_like(b)
    r, counts, change = residual(u), [], 0.0
    scale, history = norm(check_finite(load, r)[None]), [1.0]
    outcome = Outcome.STEP_LIMIT if scale else Outcome.CONVERGED
    solver = create_state_solver(discretisation, levels, **settings)
    effort = solver.effort(0)
    while outcome is Outcome.STEP_LIMIT and len(counts) < MOST_STEPS:
        linear = coarsen_like(term.linearised(u), levels)
        solver = create_state_solver(discretisation, linear, **settings | {"rtol": ACCURACY})
        du, run = solver.invert(r)
        counts.append(run.iterations)
        change, before, length = StateGauge(finest).change(du, u + du), history[-1], 1.0
        for _ in range(MOST_HALVINGS):
            now = norm((r := residual(u + length * du))[None]) / scale
            if now < (1 - length / 10) * before or change <= SMALL_ERROR:
                break
            length /= 2
        else:
            outcome = Outcome.STALLED
            break
        u += length * du
        history.append(now)
        logger.info("state, Newton step %d   residual %.1e, length %.2g", len(counts), now, length)
        if change <= error_goal(rtol) and now > before / 2 and now > rtol:
            outcome = Outcome.ROUNDING
        elif now <= rtol and change * now / before <= error_goal(rtol):
            outcome, change = Outcome.CONVERGED, change * max(now / before, ACCURACY)
    effort = replace(
        effort, iterations=sum(counts), steps=[counts], longest_solve=max(counts, default=0)
    )
    return State(u, Convergence(history if scale else [0.0], outcome), change, effort)


def check_finite(load: Load, values: np.ndarray) -> np.ndarray:
    """Refuse a nonlinear term that has no value where the iteration must start."""
    if not math.isfinite(load.discretisation.level.comm.allreduce(float(abs(values).sum()))):
        raise InputError(
            f"nonlinearity is not finite at the first guess, which has u = {load.offset:.6g} "
            "and the boundary values. Define it for every u, as in sqrt(max(u, 1e-9))"
        )
    return values


def compare_with_target(load: Load, u: np.ndarray) -> Uncontrolled:
    """The uncontrolled state."""
    level = load.discretisation.finest
    norm = level.norm(0.5, ["u", "u"])
    return Uncontrolled(u, norm(load.tracking - level.M_observed @ u) <= 1e-6 * norm(load.tracking))
