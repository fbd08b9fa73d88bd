"""Optimise under a linear state equation, by the iteration that suits controls and bounds."""

import logging
from functools import cached_property
from typing import TYPE_CHECKING

from bsrcontrol.algebra.systems.matrices import Matrices, coarsen_like
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.levels import create_levels
from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.method import Method
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.optimisation.bounds.constrained import solve_constrained
from bsrcontrol.optimisation.bounds.state_constrained import solve_state_constrained
from bsrcontrol.optimisation.optimum import Guess, Optimum
from bsrcontrol.optimisation.state.linear import StateSolver, Uncontrolled
from bsrcontrol.optimisation.state.marching import create_state_solver
from bsrcontrol.optimisation.unconstrained import solve_unconstrained
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.runtime.stopwatch import Stopwatch

if TYPE_CHECKING:  # the actuators' modules need SciPy, which is slow to import
    from bsrcontrol.optimisation.actuators.responses import Responses

logger = logging.getLogger(__name__)


class LinearQuadratic:
    """Sets up what a solve needs, and keeps it for the next target or β."""

    def __init__(
        self, discretisation: Discretisation, method: Method, stopwatch: Stopwatch
    ) -> None:
        self.discretisation, self.method, self.stopwatch = discretisation, method, stopwatch
        self._preconditioner: Preconditioner | None = None

    @cached_property
    def levels(self) -> list[Matrices]:
        """The matrices, coarsest first."""
        with self.stopwatch("setup"):
            is_smoothed = not self.discretisation.has_only_actuators
            return create_levels(
                self.discretisation, is_smoothed and self.method.needs_inverse_mass
            )

    @cached_property
    def state_solver(self) -> StateSolver:
        """It has the method's settings if it does the main work."""
        names = ("rtol", "max_iterations", "direct_size")
        is_main = self.discretisation.has_only_actuators
        settings = {name: getattr(self.method, name) for name in names if is_main}
        return create_state_solver(self.discretisation, self.levels, **settings)

    @cached_property
    def responses(self) -> "Responses | None":
        """The state's responses to the actuators, if there is no other control."""
        discretisation = self.discretisation
        if not discretisation.has_only_actuators:
            return None
        solver = self.state_solver
        with self.stopwatch("setup"):
            from bsrcontrol.optimisation.actuators.responses import SteadyResponses
            from bsrcontrol.optimisation.actuators.schedules import ScheduleResponses

            kind = SteadyResponses if discretisation.scheme.is_steady else ScheduleResponses
            return kind(discretisation, solver)

    def prepare(self, beta: float) -> Preconditioner:
        """The cycle for the system without bounds."""
        if self._preconditioner is None or self._preconditioner.beta != beta:
            self._preconditioner, levels = None, self.levels  # free the old factors first
            logger.info("setting up %s for beta = %g", self.method.name, beta)
            with self.stopwatch("setup"):
                self._preconditioner = Preconditioner(levels, beta, self.method)
        return self._preconditioner

    def with_matrices(self, finest: Matrices) -> "LinearQuadratic":
        """The same controls, bounds and meshes, with another K or M_o."""
        other = LinearQuadratic(self.discretisation, self.method, self.stopwatch)
        levels = self.levels
        with self.stopwatch("setup"):
            other.levels = coarsen_like(finest, levels)
        return other

    def optimise(
        self,
        problem: ControlProblem,
        load: Load,
        uncontrolled: Uncontrolled | None,
        start: Guess | None = None,
        is_rough: bool = False,
    ) -> Optimum:
        """The optimum. `start` is a state and an adjoint near it, if one is known."""
        discretisation, method = self.discretisation, self.method
        idle = uncontrolled.u if uncontrolled and uncontrolled.is_target else None
        if discretisation.assembler.unknowns.size == 0:
            return Optimum.at_zero(problem, load, method, levels=1)
        responses, levels = self.responses, self.levels
        preconditioner = self.prepare(problem.beta) if discretisation.is_one_system else None
        with self.stopwatch("solve"):
            if responses:
                from bsrcontrol.optimisation.actuators.amplitudes import solve_amplitudes

                return solve_amplitudes(problem, load, responses, uncontrolled)
            if preconditioner:
                is_idle = idle is not None
                return solve_unconstrained(problem, load, preconditioner, is_idle, start, is_rough)
            if bounds := load.state_bounds:
                return solve_state_constrained(problem, load, bounds, levels, method)
            return solve_constrained(problem, load, levels, method, idle, start)
