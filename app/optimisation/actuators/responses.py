"""How the state follows the amplitudes of the actuators.

The state is u₀ + Rᵀx, where x has the value at each actuator's site in each interval, and the
constant of each floating piece. R and R M_o Rᵀ serve every β, target and bound.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, kron

from bsrcontrol.discrete.controls.actuators import Actuators
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.multigrid.iteration import Convergence
from bsrcontrol.optimisation.actuators.segments import Segment, SegmentedMatrix
from bsrcontrol.optimisation.state.linear import StateSolver
from bsrcontrol.runtime.progress import report_progress


class Responses(ABC):
    """The response matrix R, known by its products.

    Attributes:
        H: R M_o Rᵀ.
        gram: The control f at the sites costs β fᵀ gram f.
        bounds: Its lower and upper bounds, without the limit on power.
        shapes: The state of each step is a mix of these rows, at this rank's unknowns.
        zones: For each unknown, the actuator that acts most on it.
        convergence: The convergence of each solve that has not been counted yet.
    """

    H: SegmentedMatrix
    shapes: np.ndarray
    zones: np.ndarray

    def __init__(self, discretisation: Discretisation, state_solver: StateSolver) -> None:
        assert discretisation.actuators is not None
        self.actuators, self.state_solver = discretisation.actuators, state_solver
        self.comm = discretisation.level.comm
        self.convergence: list[Convergence] = []
        self.scheme = scheme = discretisation.scheme
        self.gram = csr_array(kron(diags_array(scheme.durations), self.actuators.gram))
        parts = (discretisation.steps[end].controls.find(Actuators) for end in scheme.ends)
        self.bounds = np.hstack([part.bounds for part in parts if part])

    @abstractmethod
    def state(self, x: np.ndarray) -> np.ndarray:
        """The state Rᵀx that the amplitudes x cause."""

    @abstractmethod
    def product(self, rows: np.ndarray) -> np.ndarray:
        """R times a vector at the unknowns."""

    @abstractmethod
    def rows(self, steps: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """How some readings follow x. Each has a step, and a row of its values for the shapes.

        For each segment: which of them lie in it, and their rows on its vector.
        """

    @abstractmethod
    def load(self, f: np.ndarray) -> np.ndarray:
        """The load Eᵀ W f."""

    @abstractmethod
    def load_transposed(self, tau: np.ndarray) -> np.ndarray:
        """W E τ, the gradient by the amplitudes that an adjoint gives."""

    def learn(self, missed: np.ndarray) -> bool:
        """Improve R by a state that it has missed. Return whether it has changed."""
        return False

    def observing(self, state_solver: StateSolver) -> Self | None:
        """Those of the same state equation with another M_o, if that needs no new solves."""
        return None

    def by_step(self, f: np.ndarray) -> np.ndarray:
        """A row of amplitudes for each step, from those of the intervals."""
        return f.reshape(-1, self.actuators.count).repeat(self.scheme.stages, axis=0)

    def hessian(self, beta: float) -> SegmentedMatrix:
        """H with the cost of the control."""
        segments, count = [], self.gram.shape[0]
        for segment in self.H.segments:
            own, H = slice(segment.own.start, min(segment.own.stop, count)), segment.H.copy()
            block = slice(segment.past, segment.past + own.stop - own.start)
            H[block, block] += 2 * beta * self.gram[own, own].toarray()
            segments.append(Segment(H, segment.T, segment.own))
        return SegmentedMatrix(segments)

    def is_convex(self, beta: float) -> bool:
        """Whether the cost is strictly convex in x, which a nonlinear term can spoil."""
        return self.hessian(beta).is_definite()

    def _find_zones(self, states: np.ndarray) -> np.ndarray:
        """From a state for each actuator."""
        peaks = np.max(self.comm.allgather(abs(states).max(axis=1, initial=0)), axis=0)
        return (abs(states) / np.where(peaks > 0, peaks, 1)[:, None]).argmax(axis=0)


class SteadyResponses(Responses):
    """One state solve for each actuator. The shapes are R itself."""

    def __init__(self, discretisation: Discretisation, state_solver: StateSolver) -> None:
        super().__init__(discretisation, state_solver)
        actuators, floating = self.actuators, discretisation.floating
        loads = actuators.unit_loads
        pieces = floating.count if floating else 0
        self.shapes = R = np.empty((actuators.count + pieces, loads.shape[1]))
        for index in range(actuators.count):
            R[index], convergence = state_solver.invert(loads[[index]].toarray()[0])
            self.convergence.append(convergence)
            report_progress("response to actuator %d of %d", index + 1, actuators.count)
        if floating:
            R[actuators.count :] = [floating.spread(unit) for unit in np.eye(pieces)]
        self.zones = self._find_zones(R[: actuators.count])
        self._observe()

    def observing(self, state_solver: StateSolver) -> Self:
        other = copy.copy(self)
        other.state_solver = state_solver
        other._observe()
        return other

    def _observe(self) -> None:
        R, observed = self.shapes, self.state_solver.finest.M_observed
        # In blocks, so that the products are fast and need little memory.
        blocks = np.array_split(R, math.ceil(len(R) / 16))
        H = np.vstack([np.array([observed @ row for row in rows]) @ R.T for rows in blocks])
        H = self.comm.allreduce(H + H.T) / 2
        self.H = SegmentedMatrix([Segment(H, np.empty((0, len(H))), slice(0, len(H)))])

    def state(self, x: np.ndarray) -> np.ndarray:
        return x @ self.shapes

    def product(self, rows: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(self.shapes @ rows)

    def rows(self, steps: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(np.arange(len(steps)), values)]

    def load(self, f: np.ndarray) -> np.ndarray:
        return f @ self.actuators.unit_loads

    def load_transposed(self, tau: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(self.actuators.unit_loads @ tau)
