"""Apply the bounds on the state only where the state really goes beyond them.

A bound that acted on a numerical undershoot would switch off the heater that causes it. One that
the optimum merely touches would leave the interior point method no interior. So the first solve has
no bounds on the state, and each later one has those that the maximum principle shows to be needed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.maximum_principle import LOWER, UPPER, MaximumPrinciple
from bsrcontrol.optimisation.optimum import Effort, Optimum
from bsrcontrol.optimisation.state.linear import Uncontrolled
from bsrcontrol.optimisation.unmet_limits import UnmetLimitsError
from bsrcontrol.problem.statement import ControlProblem

# As shares of the state's range: a violation that counts, and a difference that a user would see.
VIOLATION, VISIBLE = 1e-7, 1e-2
# The room that the uncontrolled state gets: this share of the range, or that of its undershoot.
ROOM, RIPPLE = 5e-7, 0.25
# A bound with more values than this is judged at its tightest one alone.
MOST_LEVELS = 4
# A bound that holds the state farther than so many cells from any sink may rest on an undershoot.
FAR = 3
# After so many solves that went beyond a bound, it applies everywhere.
MOST_BREACHES = 3


def solve_screened(
    problem: ControlProblem,
    load: Load,
    uncontrolled: Uncontrolled | None,
    optimise: Callable[[Load], Optimum],
) -> Optimum:
    """The optimum within the load's bounds. `optimise` solves for those of the load it is given."""
    if load.state_bounds is None or not (problem.state_lower or problem.state_upper):
        return optimise(load)
    bounds, controls, efforts = load.state_bounds, load.discretisation.controls, list[Effort]()
    idle = (
        MaximumPrinciple(problem, load, uncontrolled.u, 0 * load.source) if uncontrolled else None
    )
    sides = [_Side(LOWER, bounds.lower, load, idle), _Side(UPPER, bounds.upper, load, idle)]

    def solve() -> tuple[Optimum, MaximumPrinciple]:
        while True:
            lower, upper = (side.enforced for side in sides)
            is_bounded = bounds.comm.allreduce(int(np.isfinite([lower, upper]).any()))
            enforced = replace(bounds, lower=lower, upper=upper) if is_bounded else None
            try:
                optimum = optimise(replace(load, state_bounds=enforced))
            except UnmetLimitsError:  # the change that it names must be enough for all bounds
                if any([side.enforce_all() for side in sides]):
                    continue
                raise
            efforts.append(optimum.effort)
            found = MaximumPrinciple(problem, load, optimum.u, controls.load(optimum.f))
            has_failed = optimum.convergence.has_failed
            if not any(
                [side.enforce_all() if has_failed else side.tighten(found) for side in sides]
            ):
                return optimum, found

    optimum, found = solve()
    if optimum.multiplier is not None and not optimum.convergence.has_failed:
        multiplier = optimum.multiplier
        if any([side.release(found, multiplier) for side in sides]):
            freer, other = solve()
            change = found.largest(abs(other.state - found.state))
            if not freer.convergence.has_failed and change > VISIBLE * _range_of(other):
                optimum = freer
    if uncontrolled and any(side.is_relaxed for side in sides) and _admits_zero(problem, load):
        # The control has done nothing but fill the room that the uncontrolled state was given.
        gain = found.largest(abs(optimum.u - uncontrolled.u))
        if gain < 4 * ROOM * sides[0].range and not optimum.convergence.has_failed:
            tau, f = np.zeros_like(optimum.tau), np.zeros_like(optimum.f)
            optimum = replace(optimum, u=uncontrolled.u, tau=tau, f=f, error=4 * ROOM)
    # A fallback counts, whichever solve needed it.
    strongest = max([optimum.effort, *efforts], key=lambda effort: effort.method.direct_size)
    total = sum(effort.iterations for effort in efforts)
    return replace(
        optimum, effort=replace(optimum.effort, iterations=total, method=strongest.method)
    )


class _Side:
    """The lower or the upper bound, and the unknowns at which it is left out.

    Attributes:
        range: The largest of the states so far.
        is_relaxed: Whether the bound has given way to the uncontrolled state anywhere.
    """

    def __init__(
        self, sign: int, limits: np.ndarray, load: Load, idle: MaximumPrinciple | None
    ) -> None:
        assert load.state_bounds is not None
        self._sign, self._limits, self._offset, self._idle = sign, limits, load.offset, idle
        self._comm, self._breaches, self.range = load.state_bounds.comm, 0, 0.0
        self._relaxed, self.is_relaxed = limits, False
        self._may_ignore = np.isfinite(limits) & ~load.state_bounds.is_control
        self._ignored, self._sinks = self._may_ignore.copy(), np.zeros(len(limits), bool)
        self._is_held = load.discretisation.finest.penalised

    @property
    def enforced(self) -> np.ndarray:
        """The limits of the next solve."""
        return np.where(self._ignored, -self._sign * np.inf, self._relaxed)

    def enforce_all(self) -> bool:
        """Leave nothing out. Return whether that is a change."""
        had_any, self._ignored = self._any(self._ignored), np.zeros_like(self._ignored)
        return had_any

    def tighten(self, found: MaximumPrinciple) -> bool:
        """Enforce the bound where a state has really broken it. Return whether it has."""
        self.range = max(self.range, _range_of(found))
        margin = self._margin(found)
        is_broken = self._ignored & (
            self._sign * (found.u - self._relaxed) < -VIOLATION * self.range
        )
        if self._is_held is not None and self._any(is_broken & self._is_held):
            # A Dirichlet control itself has gone too far. Bounding it mostly does for the rest.
            self._ignored &= ~self._is_held
            self._may_ignore &= ~self._is_held
            return True
        is_real, sinks = self._explain(found, is_broken, layers=0)
        if not self._any(is_real & is_broken):
            return False
        self._breaches, self._sinks = self._breaches + 1, self._sinks | sinks
        if self._breaches == 1:
            # The ripples around an undershoot would take its place, so they are left out too.
            depth = found.largest(np.where(is_broken & ~is_real, -margin, 0))
            self._ignored &= margin <= 2 * depth + VIOLATION * self.range
        self._ignored &= ~(is_real | sinks) & (self._breaches < MOST_BREACHES)
        if self._breaches == 1 and self._idle:
            self._admit(self._idle)
        return True

    def _admit(self, idle: MaximumPrinciple) -> None:
        """Give the uncontrolled state some room wherever it truly meets the bound."""
        margin, room = self._margin(idle), ROOM * self.range
        is_broken = (margin < -room) & self._may_ignore
        is_met = self._may_ignore & ~(is_broken & self._explain(idle, is_broken, layers=0)[0])
        room = max(room, RIPPLE * idle.largest(np.where(is_met, -margin, 0)))
        is_tight = is_met & (margin < room)
        self._relaxed = np.where(is_tight, idle.u - self._sign * room, self._limits)
        self.is_relaxed = self._any(is_tight)

    def release(self, found: MaximumPrinciple, multiplier: np.ndarray) -> bool:
        """Leave the bound out where it holds the state far from any sink. Return whether it did."""
        is_active = (self._sign * multiplier < 0) & self._may_ignore & ~self._sinks
        is_near = np.logical_or(*self._explain(found, is_active, FAR)) | self._sinks
        if not self._any(is_active & ~is_near):
            return False
        is_close = self._margin(found) < VISIBLE * self.range
        self._ignored |= self._may_ignore & is_close & ~is_near
        self._breaches = 1
        return True

    def _explain(
        self, found: MaximumPrinciple, chosen: np.ndarray, layers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where sinks take the state beyond the limits of some unknowns; and those sinks."""
        own = self._sign * self._limits
        some = np.unique(own[chosen])[-MOST_LEVELS - 1 :]
        levels = np.unique(np.concatenate(self._comm.allgather(some)))
        is_real, all_sinks = np.zeros((2, len(own)), bool)
        for level in levels if len(levels) <= MOST_LEVELS else levels[-1:]:
            value = self._sign * (level - VIOLATION * self.range) + self._offset
            sinks = found.sinks(value, self._sign)
            caused = found.caused(sinks, value, self._sign)
            if layers:
                caused, sinks = (found.widened(mask, layers) for mask in (caused, sinks))
            applies = (own >= level) | (len(levels) > MOST_LEVELS)
            is_real |= found.at_unknowns(caused) & applies
            all_sinks |= found.at_unknowns(sinks) & applies
        return is_real, all_sinks

    def _margin(self, found: MaximumPrinciple) -> np.ndarray:
        return self._sign * (found.u - self._limits)

    def _any(self, mask: np.ndarray) -> bool:
        return self._comm.allreduce(int(mask.any())) > 0


def _admits_zero(problem: ControlProblem, load: Load) -> bool:
    controls = load.discretisation.controls
    return not controls.norm(controls.law(problem).control(np.zeros_like(controls.weights)))


def _range_of(found: MaximumPrinciple) -> float:
    """How far the state strays from the offset, or what rounding makes of that offset."""
    offset = found.load.offset
    return max(found.largest(abs(found.state - offset)), 1e-6 * abs(offset))
