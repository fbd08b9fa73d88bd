"""Solve the state equation for a given control."""

import warnings
from functools import partial
from typing import Any

from bsrcontrol.data.expressions.symbolic import freeze
from bsrcontrol.discrete.controls.given import GivenControl
from bsrcontrol.discrete.maximum_principle import MaximumPrinciple
from bsrcontrol.discrete.memory import check_transient_memory
from bsrcontrol.errors import ConvergenceWarning
from bsrcontrol.estimation.approximation import Approximation
from bsrcontrol.meshes.errors import notify
from bsrcontrol.multigrid.state_methods import StateMultigrid
from bsrcontrol.optimisation.state.forward import Forward
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.notices.materials import doubt_tables
from bsrcontrol.results.notices.oversights import doubt_statement
from bsrcontrol.results.notices.plausibility import doubt_extremes
from bsrcontrol.results.notices.resolution import doubt_resolution
from bsrcontrol.results.notices.time_steps import doubt_steps
from bsrcontrol.results.recovery import create_simulation
from bsrcontrol.results.replay import controls_of
from bsrcontrol.results.solution import Result, Simulation
from bsrcontrol.results.tolerance import reach_tolerance
from bsrcontrol.runtime.garbage import collect_garbage
from bsrcontrol.runtime.progress import restart_progress
from bsrcontrol.runtime.stopwatch import Stopwatch


def simulate(
    problem: ControlProblem,
    control: Any = 0.0,
    *,
    amplitudes: Any = None,
    boundary_control: Any = None,
    hold: bool | None = None,
    **settings: Any,
) -> Simulation:
    """The state of a given control, by multigrid. Bounds are not applied.

    Args:
        problem: The problem. Its target may be None.
        control: f as any data, such as the `cell_control` of a solution. It acts in the problem's
            control region. Without a distributed control, it stands in for the two below.
            An earlier `Solution` or `Simulation` stands for all its controls, at all its times.
        amplitudes: One number for each actuator. In time also expressions in t, functions of t,
            rows (t, a₁, …), or a file like schedule.csv.
        boundary_control: q as any data, for flux and Dirichlet control.
        hold: Whether each row of a table, or each time of a series, holds over the interval that
            ends at it. Otherwise they are joined by lines. By default they hold if their times are
            the problem's own steps. Either way, each step gets the mean over it.
        **settings: `rtol`, `max_iterations`, `cycle`, `pre`, `post`, `krylov`, `order` or
            `tolerance`, as for `Solver`.
    """
    problem = problem.with_accuracy(settings)
    settings = {name: value for name, value in settings.items() if value is not None}
    StateMultigrid.check(settings)
    arguments = {"control": control, "amplitudes": amplitudes, "boundary_control": boundary_control}
    if isinstance(control, Result):
        given_too = {k: v for k, v in arguments.items() if v is not None and k != "control"}
        arguments, hold = controls_of(control) | given_too, hold is not False
    times = problem.period.times if problem.period else None
    run = partial(
        _simulate, GivenControl(**freeze(arguments), hold=hold, own_times=times), settings
    )
    simulation = reach_tolerance(problem, run, lambda finer, _: run(finer))
    if not simulation.converged:
        warnings.warn(simulation.message, ConvergenceWarning, stacklevel=2)
    return simulation


def _simulate(given: GivenControl, settings: dict[str, Any], problem: ControlProblem) -> Simulation:
    collect_garbage(problem.hierarchy.domain.mesh)
    restart_progress()
    check_transient_memory(problem, None)
    stopwatch, comm = Stopwatch(), problem.hierarchy.comm
    with stopwatch("assemble"):
        forward = Forward(problem, given)
    load = forward.load
    notify(comm, *doubt_statement(problem, load))
    with stopwatch("setup"):
        assert forward.levels
    with stopwatch("solve"):
        state = forward.solve(**settings)

    approximate = partial(_approximate, given, settings)
    simulation = create_simulation(forward, state, stopwatch.lap(), approximate)
    if simulation.converged:
        found = MaximumPrinciple(problem, load, state.u, forward.control_load)
        notify(comm, *doubt_extremes(found, is_bounded=False))
        notify(comm, *doubt_resolution(problem, load.discretisation.assembler, simulation.state))
        notify(comm, *doubt_tables(problem, load, state.u), *doubt_steps(load, state.u))
    return simulation


def _approximate(
    given: GivenControl,
    settings: dict[str, Any],
    problem: ControlProblem,
    start: Approximation | None,
) -> Approximation | None:
    """The state on another mesh or with other steps, for the estimate of the error."""
    forward = Forward(problem, given)
    forward.load = start.with_defects(forward.load) if start else forward.load
    state = forward.solve(**settings)
    return None if state.convergence.has_failed else Approximation.of_state(forward, state.u)
