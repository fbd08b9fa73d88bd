"""From a problem to its optimum: the set-up, and the outer iteration that the problem needs."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import Load, assemble_load
from bsrcontrol.errors import InputError
from bsrcontrol.meshes.errors import notify
from bsrcontrol.multigrid.methods import choose_method
from bsrcontrol.optimisation.bounds.screening import solve_screened
from bsrcontrol.optimisation.discrepancy import Trial, choose_beta
from bsrcontrol.optimisation.linear_quadratic import LinearQuadratic
from bsrcontrol.optimisation.nonlinear import solve_nonlinear
from bsrcontrol.optimisation.optimum import Optimum, Start
from bsrcontrol.optimisation.partial_costs import (
    simulate_least_control,
    solve_without_beta,
    solve_without_target,
)
from bsrcontrol.optimisation.smooth.controls import find_obstacle, solve_smooth
from bsrcontrol.optimisation.smooth.noise import expected_squared_misfit
from bsrcontrol.optimisation.state.linear import Uncontrolled
from bsrcontrol.optimisation.state.nonlinear import solve_nonlinear_state
from bsrcontrol.problem.statement import NO_TARGET, ControlProblem
from bsrcontrol.runtime.progress import restart_progress
from bsrcontrol.runtime.stopwatch import Stopwatch


@dataclass(frozen=True)
class Found:
    """An optimum with all that belongs to it.

    Attributes:
        problem: The problem, with the β that a wanted misfit has led to.
        solved: The problem whose control law holds. With β = 0, it is one that stands in.
        uncontrolled: The state with f = 0, if there is one to compare with.
    """

    problem: ControlProblem
    solved: ControlProblem
    load: Load
    optimum: Optimum
    uncontrolled: Uncontrolled | None


class Optimiser:
    """Discretises a problem, and solves it for any data that leave its matrices as they are."""

    def __init__(
        self,
        problem: ControlProblem,
        method: str | None,
        settings: dict[str, Any],
        stopwatch: Stopwatch,
    ) -> None:
        with stopwatch("assemble"):
            self.discretisation = Discretisation(problem)
            self.discretisation.check_solvable()
        self.method = choose_method(method, settings, self.discretisation.features)
        self.linear = LinearQuadratic(self.discretisation, self.method, stopwatch)
        self._stopwatch = stopwatch

    def assemble_load(self, problem: ControlProblem, offset: float | None = None) -> Load:
        """The right-hand side of a problem that shares these matrices."""
        if problem.needs_target and not problem.has_target:
            raise InputError(NO_TARGET)
        restart_progress()
        with self._stopwatch("assemble"):
            return assemble_load(self.discretisation, problem, offset)

    @np.errstate(all="ignore")  # an overflow ends as a verdict of divergence
    def find(
        self,
        problem: ControlProblem,
        load: Load,
        uncontrolled: Uncontrolled | None,
        start: Start | None = None,
    ) -> Found:
        """The optimum, also of a cost that lacks a term or whose β is still to be chosen."""
        optimise = partial(self._optimise, load, uncontrolled, start=start)
        solved, notice = None, None
        if problem.seeks_least_control:
            optimum, uncontrolled = solve_without_target(problem, load, optimise), None
        elif self._keeps_control(problem):
            beta, optimum = solve_smooth(problem, load, self.linear, start)
            problem = _with_chosen(problem, beta)
        elif wanted := expected_squared_misfit(problem, load):
            problem, optimum, notice = self._reach_misfit(problem, load, uncontrolled, wanted**0.5)
        elif problem.beta == 0:
            solved, optimum, notice = solve_without_beta(problem, load, optimise)
        else:
            optimum = optimise(problem)
        notify(problem.hierarchy.comm, notice)
        return Found(problem, solved or problem, load, optimum, uncontrolled)

    def solve_uncontrolled(self, load: Load) -> Uncontrolled | None:
        """The state with f = 0, if there is one."""
        levels, state_solver = self.linear.levels, self.linear.state_solver
        with self._stopwatch("solve"), np.errstate(all="ignore"):
            if not self.discretisation.is_nonlinear:
                return state_solver.uncontrolled(load)
            state = solve_nonlinear_state(load, load.source, levels)
        return None if state.convergence.has_failed else state_solver.compare(load, state.u)

    def _keeps_control(self, problem: ControlProblem) -> bool:
        """Whether the control stays an unknown. With noisy sensors, that gives its error."""
        is_asked = any(problem.arguments[name] for name in ("smoothness", "time_smoothness"))
        if is_asked or problem.smoothing.prior:
            return True
        return bool(problem.noise and problem.sensors) and not find_obstacle(problem, self.linear)

    def _optimise(
        self,
        load: Load,
        uncontrolled: Uncontrolled | None,
        problem: ControlProblem,
        start: Start | None = None,
    ) -> Optimum:
        guess = start.guess(load) if start else None
        is_rough = bool(start and guess and start.is_rough)

        def optimise(load: Load) -> Optimum:
            idle, is_free = uncontrolled, problem.seeks_least_control and not load.state_bounds
            if is_free and not problem.has_only_actuators:
                return simulate_least_control(problem, load, self.linear)
            if idle and (load.state_bounds or problem.limits.max_spread):  # these may force f
                idle = replace(idle, is_target=idle.is_target and problem.has_target)
            if self.discretisation.is_nonlinear:
                return solve_nonlinear(
                    problem, load, self.linear, idle, guess=guess, is_rough=is_rough
                )
            return self.linear.optimise(problem, load, idle, guess, is_rough)

        return solve_screened(problem, load, uncontrolled, optimise)

    def _reach_misfit(
        self, problem: ControlProblem, load: Load, uncontrolled: Uncontrolled | None, wanted: float
    ) -> tuple[ControlProblem, Optimum, str | None]:
        def solve_for(beta: float) -> Trial:
            optimum = self._optimise(load, uncontrolled, problem.replace(beta=beta))
            misfit = math.sqrt(load.squared_misfit(optimum.u))
            return Trial(beta, misfit, self.discretisation.controls.norm(optimum.f), optimum)

        trial, notice = choose_beta(solve_for, wanted, self.discretisation.typical_gain)
        return _with_chosen(problem, trial.beta), trial.optimum, notice


def _with_chosen(problem: ControlProblem, beta: float) -> ControlProblem:
    """The problem with the β that was found. It remembers the misfit that was asked for."""
    chosen = problem.replace(beta=beta)
    chosen.misfit = problem.misfit
    return chosen
