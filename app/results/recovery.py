"""From the vector of unknowns to functions, costs and a verdict."""

import math
from typing import Any

import numpy as np

from bsrcontrol import forms
from bsrcontrol.discrete.coefficients import create_function
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.settings import PAPER_METHODS, Settings
from bsrcontrol.optimisation.newton import create_law
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.solution import Solution

FREE, AT_LOWER, AT_UPPER, HELD_AT_ZERO = 0, -1, 1, 2


def create_solution(
    discretisation: Discretisation,
    problem: ControlProblem,
    settings: Settings,
    load: Load,
    x: np.ndarray,
    convergence: Convergence,
    details: dict[str, Any],
) -> Solution:
    """The last two rows of x are u and τ. A row before them is f."""
    level, assembler = discretisation.level, discretisation.assembler
    V, extend = level.space, assembler.unknowns.extend
    state = create_function(V, extend(x[-2]) + load.lift.x.array, "state")
    adjoint = create_function(V, extend(x[-1]), "adjoint")

    active, l1_norm = None, 0.0
    if problem.is_linear:
        f = x[0] if len(x) == 3 else x[-1] / (2 * problem.beta)
        control = extend(f)
        squared_norm = level.comm.allreduce(float(f @ (discretisation.finest.M_control @ f)))
    else:
        control, active = _apply_law(problem, adjoint.x.array)
        law = create_law(discretisation, problem)
        squared_norm = assembler.scalar(law.squared_norm(adjoint))
        l1_norm = assembler.scalar(law.l1_norm(adjoint)) if problem.sparsity else 0.0
    if problem.control_region is not None:
        outside = problem.control_region.at_vertices(level) < 0.5
        control[outside] = 0
        if active is not None:
            active[outside] = FREE
    squared_misfit = assembler.scalar(
        forms.squared_misfit(state, load.target, discretisation.observed)
    )

    history = convergence.history
    return Solution(
        state=state,
        control=create_function(V, control, "control"),
        adjoint=adjoint,
        target=create_function(V, load.nodal_target, "target"),
        active=None if active is None else create_function(V, active, "active"),
        converged=convergence.outcome is Outcome.CONVERGED,
        message=_explain(convergence, settings),
        method=settings.method,
        iterations=details.pop("iterations", convergence.iterations),
        residual=history[-1],
        residual_history=tuple(history),
        cost=squared_misfit / 2 + problem.beta * squared_norm + problem.sparsity * l1_norm,
        misfit=math.sqrt(squared_misfit),
        control_norm=math.sqrt(max(squared_norm, 0)),
        seconds=details.pop("seconds"),
        problem=problem,
        _details={
            "unknowns": 3 * assembler.unknowns.size,
            **details,
            "settings": settings.describe(),
        },
    )


def _apply_law(problem: ControlProblem, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The control at the vertices, and what holds it there."""
    level = problem.hierarchy.levels[-1]
    lower = -np.inf if problem.lower is None else problem.lower.at_vertices(level)
    upper = np.inf if problem.upper is None else problem.upper.at_vertices(level)
    f = np.sign(tau) * np.maximum(abs(tau) - problem.sparsity, 0) / (2 * problem.beta)
    cases = [f < lower, f > upper, abs(tau) < problem.sparsity]
    return np.clip(f, lower, upper), np.select(cases, [AT_LOWER, AT_UPPER, HELD_AT_ZERO], FREE)


def _explain(convergence: Convergence, settings: Settings) -> str:
    residual, outcome = convergence.history[-1], convergence.outcome
    if outcome is Outcome.CONVERGED:
        return "converged"
    miss = f"did not converge: the residual is {residual:.1e}, above rtol = {settings.rtol:g}"
    if outcome is Outcome.ROUNDING:
        reachable = 10 ** math.ceil(math.log10(2 * residual))
        return (
            f"{miss}. That is the rounding floor of double precision on this mesh, so the solution "
            f"is as accurate as it can be; ask for rtol = {reachable:g}"
        )
    remedy = "try method direct, or a better-shaped mesh"
    if settings.method == "bsr":
        remedy = "try method collective"
    if settings.method in PAPER_METHODS:
        remedy = "the published smoothers are made for uniform grids; use method bsr"
    elif not settings.krylov and settings.method != "direct":
        remedy = "use Krylov acceleration"
    if outcome is Outcome.ITERATION_LIMIT:
        return f"{miss}, at the iteration limit; raise max-iterations, or {remedy}"
    return f"{miss}. {settings.method} {outcome.value}: {remedy}"
