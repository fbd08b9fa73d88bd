"""Actuators as the only control: one state solve for each gives a small dense programme."""

import logging
import math
from dataclasses import replace

from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.optimisation.accuracy import NOISE_MARGIN, error_goal, relative, stiffness_leak
from bsrcontrol.optimisation.constrained import check_balance
from bsrcontrol.optimisation.optimum import Optimum
from bsrcontrol.optimisation.reduced import Amplitudes, ReducedProblem, Responses
from bsrcontrol.optimisation.state import Uncontrolled
from bsrcontrol.problem.statement import ControlProblem

logger = logging.getLogger(__name__)

MOST_CORRECTIONS = 4


def solve_amplitudes(
    problem: ControlProblem, load: Load, responses: Responses, uncontrolled: Uncontrolled | None
) -> Optimum:
    """Solve the programme, and correct it for the errors of the state solves."""
    check_balance(problem, load)
    solver, actuators, count = (
        responses.state_solver,
        responses.actuators,
        responses.actuators.count,
    )
    level, floating = load.discretisation.finest, load.discretisation.floating
    solves, responses.convergence = responses.convergence, []
    u0 = solver.invert(load.source)[0] if uncontrolled is None else uncontrolled.u
    reduced = ReducedProblem(problem, load, responses)
    found = reduced.solve(responses.felt(load.tracking - level.M_observed @ u0), u0)
    method, history, rounds = solver.method, [1.0], reduced.rounds

    def change(other: Amplitudes) -> float:
        f, g = (actuators.squared_norm(x[:count]) for x in (other.x - found.x, found.x))
        return math.sqrt(relative(f, g))

    for _ in range(MOST_CORRECTIONS):
        u = u0 + found.x @ responses.R
        b = load.tracking - level.M_observed @ u - found.forces
        tau, convergence = solver.invert(b, transposed=True)
        solves.append(convergence)
        history.append(max(solve.history[-1] for solve in solves))

        # What the two equations miss tells the true gradient, up to the square of the errors.
        supply = found.x[:count] @ actuators.unit_loads
        du = solver.estimate(load.source + supply - level.state_product(u))
        missed = b - level.state_product(tau, transposed=True)
        gradient = responses.felt(missed - level.M_observed @ du + found.forces)
        gradient[:count] += responses.comm.allreduce(actuators.unit_loads @ tau)
        g, u0 = gradient + responses.H @ found.x, u0 + du
        corrected = reduced.solve(g, u0)

        leak = stiffness_leak(level)
        du = solver.estimate(leak * u)
        noisy = reduced.solve(g - responses.felt(level.M_observed @ du + leak * tau), u0 + du)
        error, found = change(corrected), corrected
        noise = change(noisy)
        logger.info("%d actuator(s): change %.1e", count, error)
        if error <= max(error_goal(method.rtol), noise / NOISE_MARGIN):
            break

    failures = [solve.outcome for solve in solves if solve.has_failed]
    outcome = Outcome.CONVERGED if history[-1] <= method.rtol else Outcome.ROUNDING
    outcome = next((o for o in (*failures, found.outcome) if o is not Outcome.CONVERGED), outcome)
    counts = [solve.iterations for solve in solves]
    effort = replace(solver.effort(sum(counts)), solves=counts, rounds=rounds)
    return Optimum(
        u=u0 + found.x @ responses.R,
        tau=tau - floating.spread(found.balances) if floating else tau,
        f=actuators.on_root(found.x),
        convergence=Convergence(history, outcome),
        error=error + noise,
        effort=effort,
        multiplier=found.forces / level.lumped,
    )
