"""Bounds and sparsity: Newton from coarse to fine, and interior points where that is slow."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.discrete.equation.pieces import BALANCED, CAUSE
from bsrcontrol.discrete.load import Load
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.method import Method
from bsrcontrol.optimisation.accuracy import Tolerance
from bsrcontrol.optimisation.bounds.interior import InteriorPoint
from bsrcontrol.optimisation.bounds.newton import Attempt, Budget, rounding_error, run_newton
from bsrcontrol.optimisation.bounds.optimality import Optimality, Point
from bsrcontrol.optimisation.optimum import Effort, Guess, Optimum
from bsrcontrol.problem.statement import ControlProblem

MAX_STEPS = 100
# Coarser levels only supply a start.
COARSE = Tolerance(rtol=1.0, error=1e-2)
PATIENT = Budget(steps=12, far_steps=7)
# Newton counts as quick within this.
QUICK = Budget(steps=7, far_steps=2)
# It finishes once the interior point is this near to obeying the law.
NEAR, FINISH = 1e-3, Budget(steps=3, far_steps=0, far=1e-2)
# A wrong active set can magnify rounding, so a large change must be seen so often to be believed.
REPEATS = 3


def solve_constrained(
    problem: ControlProblem,
    load: Load,
    levels: Sequence[Matrices],
    method: Method,
    idle: np.ndarray | None,
    guess: Guess | None = None,
) -> Optimum:
    """Solve the optimality system. `idle` is the uncontrolled state, if that is the target.

    A `guess` of u and τ takes the place of the start from coarser levels.
    """
    check_balance(problem, load)
    systems = _create_systems(problem, load, levels, method, with_coarser=guess is None)
    finest = systems[-1]
    if finest.scale == 0:
        return Optimum.at_zero(problem, load, method, len(method.select(levels)))
    tolerance = Tolerance.of(method.rtol)
    start: Point | None = None if idle is None else finest.point(idle, np.zeros_like(idle))
    if start and finest.controls.norm(finest.control(finest.excess(start))) == 0:
        tolerance = replace(tolerance, error=np.inf)
    else:
        start = finest.point(*guess) if guess else _find_start(systems)
    interior_steps = 0
    attempt = None if start is None else run_newton(finest, start, tolerance, QUICK)
    if attempt is None or not attempt.is_final:
        attempt, interior_steps = _run_interior_point(finest, tolerance)
    point, convergence = attempt.point, Convergence(finest.history, attempt.outcome)
    error = attempt.change + rounding_error(finest, point)

    effort = Effort(
        method=finest.method,
        levels=len(finest.method.select(levels)),
        iterations=sum(finest.steps),
        steps=[system.steps for system in systems],
        longest_solve=finest.longest_solve,
        interior_steps=interior_steps,
    )
    f = finest.control(finest.excess(point))
    return Optimum(
        u=point.u, tau=point.tau, f=f, convergence=convergence, error=error, effort=effort
    )


def _create_systems(
    problem: ControlProblem,
    load: Load,
    levels: Sequence[Matrices],
    method: Method,
    with_coarser: bool,
) -> list[Optimality]:
    """The system on each mesh where the controls exist, coarsest first."""
    discretisation, b = load.discretisation, np.array([load.tracking, load.source])
    systems = [
        Optimality(problem, discretisation.controls, levels, b, method, discretisation, load.offset)
    ]
    # A coarser level of a floating piece may be unable to balance it.
    for assembler in (
        discretisation.assemblers[-2::-1] if with_coarser and not discretisation.floating else ()
    ):
        fine = systems[0]
        if (controls := fine.controls.coarsened(problem, assembler)) is None:
            break
        b = fine.matrices.prolongation.transposed(fine.b)
        systems.insert(
            0, Optimality(problem, controls, fine.levels[:-1], b, method, discretisation)
        )
    return systems


def _find_start(systems: list[Optimality]) -> Point | None:
    """Solve on each coarser level in turn. There is no start if Newton was slow on the last."""
    point, outcome = systems[0].point(*np.zeros_like(systems[0].b)), Outcome.CONVERGED
    for system, finer in itertools.pairwise(systems):
        if system.scale:
            attempt = run_newton(system, point, COARSE, PATIENT)
            point, outcome = attempt.point, attempt.outcome
        point = finer.point(*(finer.matrices.prolongation @ np.array([point.u, point.tau])))
        system.preconditioner = None
    is_quick = outcome is Outcome.CONVERGED and (
        len(systems) == 1 or len(systems[-2].steps) <= QUICK.steps
    )
    return point if is_quick else None


def _run_interior_point(system: Optimality, tolerance: Tolerance) -> tuple[Attempt, int]:
    """Follow the central path, and let Newton find the exact active set from near its end."""
    system.method = system.method.for_rough_weights()
    if not system.history:
        system.history.append(1.0)
    interior, near, count, roundings = InteriorPoint(system), NEAR, 1, 0
    while len(system.steps) < MAX_STEPS:
        distance, count = interior.advance(), count + 1
        if interior.failure or not np.isfinite(system.history[-1]):
            return Attempt(interior.point, interior.failure or Outcome.DIVERGED, np.inf), count
        if distance <= near:
            attempt = run_newton(system, interior.point, tolerance, FINISH)
            roundings += attempt.outcome is Outcome.ROUNDING
            if attempt.is_final or roundings == REPEATS:
                return attempt, count
            near = distance / 30
    return Attempt(interior.point, Outcome.STEP_LIMIT, distance), count


def check_balance(problem: ControlProblem, load: Load) -> None:
    """On a floating piece the control must supply what sources and fluxes take away."""
    controls, floating = load.discretisation.controls, load.discretisation.floating
    if floating is None:
        return
    law, needed = controls.law(problem), -floating.totals(load.source)
    for name, bound, sign in (("lower", law.lower, 1), ("upper", law.upper, -1)):
        if bound is not None:
            bound = np.broadcast_to(bound, controls.weights.shape)
            is_open = np.isinf(bound)
            control_load = controls.load(np.where(is_open, 0, bound))
            is_unlimited = floating.totals(abs(controls.load(1.0 * is_open))) > 0
            limit, gross = (
                floating.totals(control_load),
                floating.totals(abs(control_load) + abs(load.source)),
            )
            for piece in np.flatnonzero(
                (sign * (limit - needed) > BALANCED * gross) & ~is_unlimited
            ):
                raise InputError(
                    f"no control within the bounds gives a steady state: {CAUSE}, the integral of "
                    f"f must be {needed[piece] + 0:.6g}, but {name} allows "
                    f"{'no less' if sign > 0 else 'no more'} than {limit[piece] + 0:.6g}; "
                    f"change {name}, or add a Dirichlet or Robin condition"
                )
