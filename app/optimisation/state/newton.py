"""Newton's method for a nonlinear state equation, steady or of one time step."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsrcontrol.algebra.norm import inner
from bsrcontrol.algebra.systems.matrices import Matrices, coarsen_like
from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.nonlinear.part import NonlinearPart
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.method import DEFAULT_RTOL
from bsrcontrol.optimisation.accuracy import EPSILON, SMALL_ERROR, StateGauge, Tolerance, relative
from bsrcontrol.optimisation.state.linear import State, StateSolver

logger = logging.getLogger(__name__)

MOST_STEPS = 50
# Each linear solve gains this factor.
ACCURACY = 1e-5
# A step is halved so often at most. From where n′ vanishes, the first can be far too long.
MOST_HALVINGS = 60
# The descent hands over to Newton's method at this relative change, or its square if it is bold.
SETTLED = 1e-3
# n sees u with its offset, so a smaller share of the offset has few digits.
FAINT = 1e-8
# An earlier Jacobian serves for so many cycles, if each leaves at most this share of the residual.
MOST_CYCLES, SLOWEST = 12, 0.4
# The heat that a step moves counts as at least this share of what is stored, for rounding's sake.
FEW_DIGITS = 1e-4


@dataclass
class NewtonConvergence(Convergence):
    """The convergence of Newton's method, with what to tell the user if it has failed."""

    advice: str = ""


class Equation:
    """K u + N(u) = b, steady or of one time step."""

    def __init__(
        self,
        load: Load,
        term: NonlinearPart,
        b: np.ndarray,
        levels: Sequence[Matrices],
        settings: dict[str, Any],
    ) -> None:
        self._load, self._term, self._b, self._levels = load, term, b, levels
        self._settings, self._finest = settings, levels[-1]
        self._norm, self._comm = self._finest.norm(0.5, ["tau"]), self._finest.K.comm
        self._gauge = gauge_beside_offset(StateGauge(self._finest), load.offset)
        self._counts: list[int] = []

    def solve(self, start: np.ndarray, advice: str) -> State:
        """Where n falls, the residual has minima that are no solutions. A descent passes them."""
        terms = abs(self._b) + abs(check_finite(self._load, self._term(start)))
        scale = self._norm(terms[None]) or self._norm(self._residual(start)[None])
        u, history, outcome, error = self._iterate(start, scale)
        for is_bold in (False, True):
            if not Convergence(history, outcome).has_failed:
                break
            if (near := self._descend(start, is_bold)) is not None:
                u, history, outcome, error = self._iterate(near, scale)
        return self._conclude(u, NewtonConvergence(history, outcome, advice), error)

    def linearised(self, u: np.ndarray, monotone: bool = False) -> StateSolver:
        """A solver for the Jacobian at u."""
        levels = coarsen_like(self._term.linearised(u, monotone), self._levels)
        return StateSolver(self._load.discretisation, levels, **self._settings | {"rtol": ACCURACY})

    def follow(self, guess: np.ndarray, size: float, earlier: StateSolver) -> State | None:
        """From a good guess, by single cycles for an earlier Jacobian, if they converge fast.

        Anderson's acceleration makes up for both. `size` is that of the heat that the step moves.
        """
        tolerance, r = Tolerance.of(self._settings.get("rtol", DEFAULT_RTOL)), self._residual(guess)
        scale = max(size + (first := self._norm(r[None])), FEW_DIGITS * self._norm(self._b[None]))
        if not 0 < first < math.inf:
            return None
        history, u, images, corrections = [first / scale], guess, [], []
        for count in range(1, MOST_CYCLES + 1):
            corrections.append(du := earlier.estimate(r))
            images.append(u + du)
            u = _mix(np.array(images), np.array(corrections), self._finest)
            history.append(now := self._norm((r := self._residual(u))[None]) / scale)
            if not now < history[0] * SLOWEST**count * 2:
                return None
            error = self._gauge.change(du, u) * min(now / history[-2], 1)
            if tolerance.judge(error, now):
                self._counts.append(count)
                return self._conclude(u, Convergence(history, Outcome.CONVERGED), error)
        return None

    def _conclude(self, u: np.ndarray, convergence: Convergence, error: float) -> State:
        solver = StateSolver(self._load.discretisation, self._levels, **self._settings)
        effort = replace(
            solver.effort(sum(self._counts)),
            steps=[self._counts],
            longest_solve=max(self._counts, default=0),
        )
        return State(u, convergence, error, effort)

    def _iterate(
        self, u: np.ndarray, scale: float
    ) -> tuple[np.ndarray, list[float], Outcome, float]:
        """Newton's method, with a search on the residual. The last result is the error."""
        tolerance, r = Tolerance.of(self._settings.get("rtol", DEFAULT_RTOL)), self._residual(u)
        history = [relative(self._norm(r[None]), scale)]
        if not history[0]:
            return u, history, Outcome.CONVERGED, 0.0
        for count in range(1, MOST_STEPS + 1):
            du, before = self._correct(u, r, monotone=False), history[-1]
            change = self._gauge.change(du, u + du)
            is_at_rest = self._gauge.size(u + du) == self._gauge.least_size
            is_rounded = before <= SMALL_ERROR or is_at_rest
            for halvings in range(MOST_HALVINGS):
                length = 0.5**halvings
                now = self._norm((r := self._residual(u + length * du))[None]) / scale
                is_noise = is_rounded and change <= SMALL_ERROR and math.isfinite(now)
                if now < (1 - length / 10) * before or is_noise:
                    break
            else:
                return u, history, Outcome.STALLED, change
            u = u + length * du
            history.append(now)
            logger.info("state, Newton step %d   residual %.1e, length %.2g", count, now, length)
            if tolerance.judge(error := change * min(max(now / before, ACCURACY), 1), now):
                return u, history, Outcome.CONVERGED, error
            if is_noise and (now > before / 2 or (is_at_rest and change <= tolerance.error)):
                return u, history, Outcome.ROUNDING, change
            if not now:
                return u, history, Outcome.CONVERGED, EPSILON
        return u, history, Outcome.STEP_LIMIT, change

    def _descend(self, u: np.ndarray, is_bold: bool) -> np.ndarray | None:
        """Go down the energy, whose gradient is the residual, to near a stable state.

        At a steep kink any search crawls, while whole steps converge if n is convex.
        """
        r = self._residual(u)
        for _ in range(MOST_STEPS):
            du = self._correct(u, r, monotone=True)
            if self._gauge.change(du, u + du) <= SETTLED ** (1 + is_bold):
                return u
            slope = inner(r, du, self._comm)
            for halvings in range(1 if is_bold else MOST_HALVINGS):
                r = self._residual(moved := u + 0.5**halvings * du)
                is_downhill = is_bold or inner(r, du, self._comm) > -slope / 2
                if is_downhill and math.isfinite(self._norm(r[None])):
                    break
            else:
                return None
            u = moved
        return None

    def _residual(self, u: np.ndarray) -> np.ndarray:
        return self._b - self._finest.state_product(u) - self._term(u)

    def _correct(self, u: np.ndarray, r: np.ndarray, monotone: bool) -> np.ndarray:
        du, run = self.linearised(u, monotone).invert(r)
        self._counts.append(run.iterations)
        return du


def _mix(images: np.ndarray, corrections: np.ndarray, level: Matrices) -> np.ndarray:
    """The mean of some iterates whose weights make the mean of their corrections least."""
    changes = corrections[:-1] - corrections[-1]
    products = level.K.comm.allreduce(
        (changes * level.lumped) @ np.vstack([changes, corrections[-1]]).T
    )
    if not np.isfinite(products).all():
        return images[-1]
    sizes = np.sqrt(products.diagonal())
    sizes[sizes == 0] = 1  # a correction may repeat exactly
    weights, *_ = np.linalg.lstsq(
        products[:, :-1] / sizes / sizes[:, None], -products[:, -1] / sizes
    )
    return images[-1] + (weights / sizes) @ (images[:-1] - images[-1])


def gauge_beside_offset(gauge: StateGauge, offset: float) -> StateGauge:
    """The gauge for a state that may differ from its offset by rounding alone."""
    faint = StateGauge(gauge.level).size(np.full_like(gauge.level.lumped, FAINT * offset))
    return replace(gauge, least_size=max(gauge.least_size, faint))


def check_finite(load: Load, values: np.ndarray) -> np.ndarray:
    """Refuse a nonlinear term that has no value where the iteration must start."""
    if not math.isfinite(load.discretisation.level.comm.allreduce(float(abs(values).sum()))):
        raise InputError(
            f"{_culprit(load)} at the first guess, which has u = {load.offset:.6g} or the "
            "initial state, and the boundary values. Define it for every u, as in "
            "sqrt(max(u, 1e-9))"
        )
    return values


def _culprit(load: Load) -> str:
    problem = load.discretisation.problem
    fields = [problem.diffusion_law, problem.capacity_law]
    fields += [field for part in problem.conditions for field in (part.value, part.transfer)]
    names = [field.name for field in fields if field and field.depends_on_state]
    if not names:
        return "nonlinearity is not finite"
    names += ["nonlinearity"] * bool(problem.nonlinearity)
    return f"{' or '.join(names)} is not finite, or out of its range,"
