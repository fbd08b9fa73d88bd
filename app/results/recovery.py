"""From vectors to functions, costs and a verdict."""

import math
from collections import Counter
from typing import Any

import dolfinx
import numpy as np

from bsrcontrol.discrete.coefficients import create_cell_function, create_function
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.output import Output
from bsrcontrol.meshes.errors import notify
from bsrcontrol.multigrid.norm import inner
from bsrcontrol.optimisation.accuracy import LEAST_ERROR
from bsrcontrol.optimisation.optimum import Optimum
from bsrcontrol.optimisation.state import State, Uncontrolled
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.guidance import smoothing_length
from bsrcontrol.results.solution import Background, Simulation, Solution
from bsrcontrol.results.verdict import judge


def create_solution(
    problem: ControlProblem,
    load: Load,
    optimum: Optimum,
    uncontrolled: Uncontrolled | None,
    seconds: dict[str, float],
) -> Solution:
    """The solution. `uncontrolled` is the state with f = 0, if there is one."""
    discretisation = load.discretisation
    tau = discretisation.assembler.unknowns.extend(optimum.tau)
    state, parts = load.state(optimum.u), discretisation.controls.split(optimum.f)
    outputs = [control.report(problem, f, tau, state.x.array) for control, f in parts]
    if discretisation.state_bounds:
        forces = 0 * optimum.u if optimum.multiplier is None else optimum.multiplier
        outputs.append(discretisation.state_bounds.report(forces))
    f = np.concatenate([control.acting(f, state.x.array) for control, f in parts])
    is_idle = uncontrolled is not None and uncontrolled.is_target
    shared, output = _recover(problem, load, optimum, state, f, Output.join(outputs), is_idle, 3)
    return Solution(
        **shared,
        adjoint=create_function(discretisation.level.space, tau, "adjoint"),
        target=output.find("target"),
        active=output.find("active"),
        uncontrolled_misfit=(
            None
            if uncontrolled is None
            else _misfit_of(load, uncontrolled.u, optimum.u, shared["misfit"])
        ),
        smoothing_length=smoothing_length(discretisation, problem.beta),
        seconds=seconds,
    )


def create_simulation(
    problem: ControlProblem,
    load: Load,
    state: State,
    f: np.ndarray,
    output: Output,
    seconds: dict[str, float],
) -> Simulation:
    """The simulation of the control f, which has this output."""
    shared, _ = _recover(
        problem, load, state, load.state(state.u), f, output, is_idle=False, fields=1
    )
    return Simulation(**shared, seconds=seconds)


def _recover(
    problem: ControlProblem,
    load: Load,
    found: Optimum | State,
    state: dolfinx.fem.Function,
    f: np.ndarray,
    output: Output,
    is_idle: bool,
    fields: int,
) -> tuple[dict[str, Any], Output]:
    """The arguments that all results share, and the output with that of the observations."""
    discretisation, history = load.discretisation, found.convergence.history
    controls, observations = discretisation.controls, discretisation.observations
    seen = (part.report(problem, state) for part in observations)
    output = Output.join([_sources_by_tag(problem, discretisation, output), output, *seen])
    verdict = judge(found.convergence, found.error, found.effort.method, is_idle)
    if verdict.notice:
        notify(discretisation.level.comm, verdict.notice)

    size, misfit, cost = controls.norm(f), None, None
    if observations:
        misfit = math.sqrt(load.squared_misfit(found.u))
        sparsity = problem.sparsity and problem.sparsity * controls.integral(abs(f))
        cost = misfit**2 / 2 + problem.beta * size**2 + sparsity
    background = Background(found.effort, fields * discretisation.assembler.unknowns.size, output)
    return {
        "state": state,
        "control": output.find("control"),
        "cell_control": output.find("cell_control"),
        "converged": verdict.converged,
        "message": verdict.message,
        "method": found.effort.method.name,
        "iterations": found.effort.iterations,
        "residual": history[-1],
        "residual_history": tuple(history),
        "error_estimate": max(found.error, LEAST_ERROR),
        "cost": cost,
        "misfit": misfit,
        "control_norm": size,
        "problem": problem,
        "_background": background,
    }, output


def _sources_by_tag(
    problem: ControlProblem, discretisation: Discretisation, output: Output
) -> Output:
    """∫f over each cell tag, and in all. Where no control acts in the cells, f is zero."""
    level, groups, functions = discretisation.level, problem.hierarchy.domain.cell_groups, []
    if (means := output.find("cell_control")) is None:
        means = create_cell_function(level, np.zeros(1), "cell_control")
        functions = [create_function(level.space, np.zeros(1), "control"), means]
    integrals = means.x.array * discretisation.assembler.cell_volumes
    by_coarse_cell = integrals.reshape(-1, level.children).sum(axis=1)
    totals = level.comm.allreduce(np.array([by_coarse_cell[g.members].sum() for g in groups]))
    names = Counter(group.name for group in groups)
    keys = [g.name if g.name and names[g.name] == 1 else str(g.tag) for g in groups]
    summary = {
        "control_by_tag": dict(zip(keys, totals.tolist(), strict=True)),
        "source_power": level.comm.allreduce(float(integrals.sum())),
    }
    return Output(functions, summary)


def _misfit_of(load: Load, other: np.ndarray, u: np.ndarray, misfit: float) -> float:
    """The misfit of another state, from that of u, without a second pass over the cells."""
    M_observed, change = load.discretisation.finest.M_observed, other - u
    gradient = M_observed @ (u + change / 2) - load.tracking
    return math.sqrt(max(misfit**2 + 2 * inner(change, gradient, M_observed.comm), 0))
