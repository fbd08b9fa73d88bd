"""What one solve tells of the continuous solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bsrcontrol.algebra.norm import inner
from bsrcontrol.discrete.load import Load
from bsrcontrol.optimisation.optimiser import Found
from bsrcontrol.optimisation.optimum import Guess
from bsrcontrol.optimisation.state.forward import Forward
from bsrcontrol.problem.statement import ControlProblem


@dataclass(frozen=True, eq=False)
class Approximation:
    """Arrays with a row for each interval of time. A steady problem has one.

    It is the `Start` of the next solve of an estimate, whose steps may be halved.

    Attributes:
        beta: That of the control law.
        states: u at the end of each interval, at the owned and ghost vertices.
        adjoints: The mean of τ over each, if the control was optimised. For a smooth control,
            the τ from which the control law gives it.
        amplitudes: Those of the actuators, on every rank.
        defects: What the next solve adds to the loads of a steady state and of its adjoint.
    """

    beta: float
    states: np.ndarray
    cost: float | None
    adjoints: np.ndarray | None = None
    amplitudes: np.ndarray | None = None
    defects: np.ndarray | None = None
    is_rough = True

    @classmethod
    def of_optimum(cls, found: Found) -> Self:
        """From the vectors of a solve."""
        load, optimum, discretisation = found.load, found.optimum, found.load.discretisation
        scheme, actuators = discretisation.scheme, discretisation.actuators
        means, amplitudes = scheme.means(scheme.by_step(optimum.tau)), None
        if actuators:
            amplitudes = discretisation.at_actuators(optimum.f)[scheme.ends] / actuators.scales
        adjoints = np.array([discretisation.assembler.unknowns.extend(tau) for tau in means])
        if smooth := optimum.smooth:
            adjoints = 2 * found.solved.beta * smooth.field
            cost = load.squared_misfit(optimum.u) / 2 + found.solved.beta * smooth.penalty
        else:
            cost = _cost(found.problem, load, optimum.u, optimum.f)
        if discretisation.is_one_system and not (smooth or discretisation.is_nonlinear):
            # A rough iterate misses the state equation. The Lagrangian hardly feels that.
            supplied = load.source + discretisation.controls.load(optimum.f)
            missed = discretisation.finest.state_product(optimum.u) - supplied
            cost += inner(optimum.tau, missed, discretisation.level.comm)
        return cls(found.solved.beta, _states(load, optimum.u), cost, adjoints, amplitudes)

    @classmethod
    def of_state(cls, forward: Forward, u: np.ndarray) -> Self:
        """From the vectors of a simulation."""
        load, is_observed = forward.load, forward.discretisation.observations
        cost = _cost(forward.problem, load, u, forward.f) if is_observed else None
        return cls(forward.problem.beta, _states(load, u), cost)

    def with_defects(self, load: Load) -> Load:
        """The load of the next solve."""
        if self.defects is None:
            return load
        source, *tracking = self.defects[:, load.discretisation.assembler.unknowns.dofs]
        return replace(load, source=load.source + source, tracking=load.tracking + sum(tracking))

    def guess(self, load: Load) -> Guess | None:
        """In time there is none: the stages that it lacks would differ by more than the error."""
        if self.adjoints is None or not load.discretisation.scheme.is_steady:
            return None
        dofs = load.discretisation.assembler.unknowns.dofs
        return self.states[0, dofs] - load.offset, self.adjoints[0, dofs]

    def control(self, load: Load) -> tuple[np.ndarray, np.ndarray | None]:
        """The field and the amplitudes in each interval of the load."""
        assert self.adjoints is not None
        count = len(load.discretisation.scheme.ends)
        rows = np.arange(count) * len(self.adjoints) // count
        amplitudes = None if self.amplitudes is None else self.amplitudes[rows]
        return self.adjoints[rows] / (2 * self.beta), amplitudes


# Solves on other meshes or with other steps, perhaps from a start. A solve that fails gives None.
type Approximate = Callable[[ControlProblem, Approximation | None], Approximation | None]


def _states(load: Load, u: np.ndarray) -> np.ndarray:
    ends, rows = load.discretisation.scheme.ends, load.by_step(u)
    return np.array([load.steps[end].state(rows[end]).x.array for end in ends])


def _cost(problem: ControlProblem, load: Load, u: np.ndarray, f: np.ndarray) -> float:
    controls = load.discretisation.controls
    sparse = problem.sparsity and problem.sparsity * controls.integral(abs(f))
    return load.squared_misfit(u) / 2 + problem.beta * controls.norm(f) ** 2 + sparse
