"""A nonlinear state equation: Newton on the optimality system, from coarse to fine.

Each step is the problem with the equation linearised, and with the cost's curvature corrected:

    (M_o + τ N″) u⁺ + (K + N′)ᵀ τ⁺ = b_u + τ N″ u
    (K + N′) u⁺ − Eᵀ W f⁺          = b_τ − N + N′ u

It keeps all bounds. Far from an optimum only the convex part of τ N″ is used, and a step is cut
until it lowers the cost plus a penalty on the residual of the state equation. The optimum is local.
"""

import logging
import math
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsrcontrol.algebra.norm import inner
from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.nonlinear.part import NonlinearPart
from bsrcontrol.discrete.refining import coarsen_load, refine_fields
from bsrcontrol.errors import InputError
from bsrcontrol.meshes.errors import without_notices
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.optimisation.accuracy import SMALL_ERROR, StateGauge, Tolerance, relative
from bsrcontrol.optimisation.bounds.screening import solve_screened
from bsrcontrol.optimisation.limits import LimitGauge
from bsrcontrol.optimisation.linear_quadratic import LinearQuadratic
from bsrcontrol.optimisation.optimum import Effort, Guess, Optimum
from bsrcontrol.optimisation.state.linear import Uncontrolled
from bsrcontrol.optimisation.state.newton import (
    MOST_HALVINGS,
    MOST_STEPS,
    NewtonConvergence,
    check_finite,
    gauge_beside_offset,
)
from bsrcontrol.optimisation.state.nonlinear import solve_nonlinear_state
from bsrcontrol.optimisation.unmet_limits import UnmetLimitsError
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.runtime.progress import announce, without_progress

logger = logging.getLogger(__name__)

# A mesh supplies a start if it has so many vertices, and is solved to this relative change.
LEAST_VERTICES, COARSE = 60, Tolerance(rtol=sys.float_info.max, error=1e-2)
# After a whole step with at most this change, the exact curvature is tried.
NEAR = 0.3
# A step with at most this change is taken whole: there the penalty would only hold Newton back.
SAFE = 1e-2
# One that moves the state by at most this share finds a rough change to a digit or more.
SETTLING = 0.05
# A step that changes the state by no more than this is taken whole, whatever the control does.
STILL = 1e-5
# Limits are refused once so many linearisations in a row could not meet them.
MOST_TRIES = 8


@dataclass(frozen=True)
class Iterate:
    """The state and the adjoint at the unknowns, and the control at its sites."""

    u: np.ndarray
    tau: np.ndarray
    f: np.ndarray

    def towards(self, other: Optimum, length: float) -> "Iterate":
        """The point so far along the way."""
        pairs = ((getattr(self, name), getattr(other, name)) for name in ("u", "tau", "f"))
        return Iterate(*(b if length == 1 else a + length * (b - a) for a, b in pairs))


def solve_nonlinear(
    problem: ControlProblem,
    load: Load,
    linear: LinearQuadratic,
    uncontrolled: Uncontrolled | None = None,
    is_start: bool = False,
    guess: Guess | None = None,
    is_rough: bool = False,
) -> Optimum:
    """A local optimum. If it only `is_start` for a finer mesh, a rough one.

    A `guess` of u and τ takes the place of the start from coarser meshes. If the change from it
    `is_rough`, a step that moves the state little is the last: it leaves about its square.
    """
    method, controls = linear.method, load.discretisation.controls
    if load.discretisation.assembler.unknowns.size == 0:
        return linear.optimise(problem, load, None)
    is_idle = bool(uncontrolled and uncontrolled.is_target)
    (u, tau), coarse_steps = (guess, []) if guess else _find_start(problem, load, linear, is_idle)
    if uncontrolled and not coarse_steps and not guess:
        u = uncontrolled.u
    elif is_start and problem.period and not coarse_steps:
        # Linearised at a state that it would leave at once, the equation grows without bound.
        state = solve_nonlinear_state(load, load.source, linear.levels)
        u = u if state.convergence.has_failed else state.u
    point = Iterate(u, tau, controls.law(problem).control(controls.at_sites(tau)))
    system = _System(problem, load, linear)
    check_finite(load, system.term(u))
    tolerance, is_near = (
        COARSE if is_start else Tolerance.of(method.rtol),
        bool(coarse_steps or guess),
    )
    history, efforts, change, outcome = [1.0], [], math.inf, Outcome.STEP_LIMIT
    for count in range(1, MOST_STEPS + 1):
        point, optimum, residual = system.feasible_step(point, is_near, is_near or count > 1)
        efforts.append(optimum.effort)
        if optimum.convergence.has_failed:
            outcome = optimum.convergence.outcome
            break
        previous, change = change, system.change(point, optimum)
        is_still = (moved := system.gauge.change(optimum.u - point.u, optimum.u)) <= STILL
        is_safe = (is_still or change <= min(SAFE, previous)) and math.isfinite(residual)
        is_settled = is_rough and moved <= SETTLING and math.isfinite(residual)
        length = 1.0 if is_safe or is_settled else system.search(point, optimum)
        history.append(residual)
        if not is_start:
            announce(residual)
        logger.info(
            "%s unknowns, nonlinear step %d   residual %.1e, change %.1e, length %.2g",
            *(f"{linear.levels[-1].K.size:,}", count, residual, change, length),
        )
        is_flat = history[-2] / 2 < residual < math.inf
        is_small = change <= max(tolerance.error, 3 * optimum.error, SMALL_ERROR / 3)
        is_noise = is_flat and (is_small or (is_still and change > previous / 2 and count > 2))
        if is_settled or tolerance.judge(change, residual):
            outcome = Outcome.CONVERGED
        elif is_noise or (is_idle and is_still and is_safe):  # then f has no relative change
            outcome = Outcome.ROUNDING
        elif not length and not is_near:
            outcome = Outcome.STALLED
        if outcome is not Outcome.STEP_LIMIT:
            break
        point, is_near = point.towards(optimum, length), length == 1 and change <= NEAR
    convergence: Convergence = NewtonConvergence(history, outcome, _advise(problem, history[-1]))
    if optimum.convergence.has_failed and (count == 1 or outcome is Outcome.ITERATION_LIMIT):
        convergence = Convergence(history, outcome)  # the linear solver's own advice applies
    return replace(
        optimum,
        convergence=convergence,
        error=change + optimum.error,
        effort=_add_up(efforts, coarse_steps),
    )


class _System:
    """The nonlinear optimality system of one level."""

    def __init__(self, problem: ControlProblem, load: Load, linear: LinearQuadratic) -> None:
        self._problem, self._load, self._linear = problem, load, linear
        self._level, self._controls = linear.levels[-1], load.discretisation.controls
        self._comm = self._level.K.comm
        self.gauge = gauge_beside_offset(StateGauge.create(self._level, load.tracking), load.offset)
        self.term, self._prices = NonlinearPart(load), np.zeros((2, len(load.source)))
        self._limits, self._gains = LimitGauge(problem, load), dict[str, np.ndarray]()

    def feasible_step(
        self, point: Iterate, exact: bool, is_warm: bool
    ) -> tuple[Iterate, Optimum, float]:
        """Limits may be beyond the linearisation alone. Then linearise at the nearest try."""
        before: dict[str, float] = {}
        for tries_left in reversed(range(MOST_TRIES)):
            try:
                return point, *self.step(point, exact and not before, is_warm)
            except UnmetLimitsError as error:
                nearest, now = error.nearest, error.nearest.amounts
                if not tries_left or all(abs(before.get(k, 0) / now[k] - 1) < 1e-4 for k in now):
                    raise
                point, before = Iterate(nearest.u, point.tau, nearest.f), now
        raise AssertionError

    def step(
        self, point: Iterate, exact: bool, is_warm: bool, tried: LinearQuadratic | None = None
    ) -> tuple[Optimum, float]:
        """The optimum of the linearised problem, and the true relative residual there.

        A model that was `tried` with the exact curvature has the same state equation.
        """
        level, load, term, u = self._level, self._load, self.term, point.u

        def added(x: np.ndarray, transposed: bool = False) -> np.ndarray:
            return finest.state_product(x, transposed) - level.state_product(x, transposed)

        with self._linear.stopwatch("assemble"):
            finest = replace(term.linearised(u), M_observed=term.curved(u, point.tau, not exact))
            bend = finest.M_observed @ u - level.M_observed @ u
            offset = term(u) - added(u)
        model = self._linear.with_matrices(finest)
        if tried and tried.responses and (kept := tried.responses.observing(model.state_solver)):
            model.responses = kept
        b = np.array([load.tracking + bend, load.source - offset])
        load = replace(load, tracking=b[0], source=b[1])
        if exact and model.responses and not model.responses.is_convex(self._problem.beta):
            return self.step(point, False, is_warm, model)
        start = (u, point.tau) if is_warm else None
        with without_progress():
            optimum = model.optimise(self._problem, load, None, start)
        if exact and optimum.convergence.has_failed:
            return self.step(point, False, is_warm)

        u, tau = optimum.u, optimum.tau
        with self._linear.stopwatch("assemble"):
            modelled = added(tau, True) + finest.M_observed @ u - level.M_observed @ u
            missed = [
                term.adjoint_product(u, tau) - modelled + bend,
                term(u) - offset - added(u),
            ]
        norm = level.norm(self._problem.beta)
        scale = norm(b) + norm(np.array([0 * u, self._controls.load(optimum.f)]))
        residual = optimum.convergence.history[-1] + relative(norm(np.array(missed)), scale)
        return optimum, math.inf if math.isnan(residual) else residual

    def change(self, point: Iterate, optimum: Optimum) -> float:
        """The relative size of the step."""
        norm = self._controls.norm
        in_control = relative(norm(optimum.f - point.f), max(norm(optimum.f), norm(point.f)))
        return max(in_control, self.gauge.change(optimum.u - point.u, optimum.u))

    def search(self, point: Iterate, optimum: Optimum) -> float:
        """A length that lowers the penalised cost, or zero."""
        forces = 0 if optimum.multiplier is None else optimum.multiplier * self._level.lumped
        multipliers = 2 * abs(np.array([optimum.tau, forces + 0 * optimum.u]))
        self._prices = np.maximum(multipliers, (self._prices + multipliers) / 2)
        for name, gains in optimum.gains.items():
            self._gains[name] = np.maximum(gains, (self._gains.get(name, 0) + gains) / 2)
        # Without a target τ may vanish, and with it all prices of the state equation.
        merit = self._merit if self._comm.allreduce(int(optimum.tau.any())) else self._imbalance
        start = merit(point)
        for halvings in range(MOST_HALVINGS):
            if merit(point.towards(optimum, length := 0.5**halvings)) < start:
                return length
        return 0.0

    def _merit(self, point: Iterate) -> float:
        """The cost, and each violation at twice its multiplier."""
        level, load, controls, u = self._level, self._load, self._controls, point.u
        cost = inner(u, level.M_observed @ u / 2 - load.tracking, self._comm)
        cost += self._problem.beta * controls.norm(point.f) ** 2
        cost += self._problem.sparsity and self._problem.sparsity * controls.integral(abs(point.f))
        cost += self._limits.penalty(u, point.f, self._gains)
        beyond = load.state_bounds.violation(u) if load.state_bounds else 0 * u
        return cost + inner(
            self._prices, abs(np.array([self._residual(point), beyond])), self._comm
        )

    def _imbalance(self, point: Iterate) -> float:
        return self._comm.allreduce(float(abs(self._residual(point)).sum()))

    def _residual(self, point: Iterate) -> np.ndarray:
        supplied = self._controls.load(point.f) + self._load.source
        return self._level.state_product(point.u) + self.term(point.u) - supplied


def _find_start(
    problem: ControlProblem, load: Load, linear: LinearQuadratic, is_idle: bool
) -> tuple[np.ndarray, list[list[int]]]:
    """u and τ from the next coarser mesh, and its steps. Without one, u is the offset."""
    cold: tuple[np.ndarray, list[list[int]]] = np.zeros((2, len(load.source))), []
    meshes = problem.hierarchy.levels
    if is_idle or len(meshes) == 1 or meshes[-2].index_map.size_global < LEAST_VERTICES:
        return cold
    try:
        with without_notices():
            with linear.stopwatch("assemble"):
                coarse_load = coarsen_load(problem, load)
            coarse = coarse_load.discretisation.problem
            below = LinearQuadratic(coarse_load.discretisation, linear.method, linear.stopwatch)
            start = partial(solve_nonlinear, coarse, linear=below, is_start=True)
            if load.state_bounds is None:
                optimum = start(replace(coarse_load, state_bounds=None))
            else:
                optimum = solve_screened(coarse, coarse_load, None, start)
    except InputError:  # such as a region that only the fine mesh sees
        return cold
    if optimum.convergence.has_failed or not optimum.effort.steps:
        return cold
    return refine_fields(coarse_load, optimum.u, optimum.tau, load), optimum.effort.steps


def _advise(problem: ControlProblem, residual: float) -> str:
    if not math.isfinite(residual):
        return "u leaves the range where n or a property is finite; define it for all u, or bound u"
    bounds = "" if problem.is_unconstrained else "widen the bounds, which may admit no state, or "
    return f"{bounds}raise beta, or choose a target nearer to the uncontrolled state"


def _add_up(efforts: list[Effort], coarse_steps: list[list[int]]) -> Effort:
    """The steps of an inner iteration count as outer steps too."""
    steps = [count for e in efforts for count in (e.steps[-1] if e.steps else [e.iterations])]
    longest = [e.longest_solve or max(e.solves, default=e.iterations) for e in efforts]
    return Effort(
        method=max(efforts[::-1], key=lambda effort: effort.method.direct_size).method,
        levels=efforts[-1].levels,
        iterations=sum(steps),
        steps=[*coarse_steps, steps],
        longest_solve=max(longest),
        interior_steps=sum(effort.interior_steps for effort in efforts),
    )
