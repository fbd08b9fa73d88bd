"""The optimality system of one level, with bounds or sparsity:

    M_o u + Kᵀ τ      = b_u
    K u − Eᵀ W f(E τ) = b_τ

Every step towards its solution is the reduced system, with M_c = Eᵀ W diag(share) E. The share is
how freely f moves with τ at each site, between 0 and 1. Bounds on the state add a diagonal to M_o.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.discrete.controls.control import Controls
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.multigrid.escalation import for_next_step
from bsrcontrol.multigrid.iteration import Convergence
from bsrcontrol.multigrid.method import Method
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.optimisation.accuracy import StateGauge, relative, solve_roughly
from bsrcontrol.optimisation.bounds.low_rank import ActuatorFeedback, Feedback, create_feedback
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.runtime.progress import announce

# Keeps the system regular while no site of a floating piece is free, relative to K.
FLOATING_SHARE = 1e-4


@dataclass(frozen=True)
class Step:
    """A change of u and τ at the unknowns, with that of τ at the vertices and at the sites."""

    u: np.ndarray
    tau: np.ndarray
    at_vertices: np.ndarray
    at_sites: np.ndarray
    convergence: Convergence

    def __add__(self, other: "Step") -> "Step":
        names = ("u", "tau", "at_vertices", "at_sites")
        return replace(other, **{n: getattr(self, n) + getattr(other, n) for n in names})


@dataclass(frozen=True)
class Point:
    """An iterate.

    Attributes:
        u: The state at the unknowns.
        tau: The adjoint there.
        excess: τ less the threshold of each branch of the law, at the vertices, for each control.
            It is updated apart from τ: at a tiny β, f lies in digits that τ ≈ γ has lost.
    """

    u: np.ndarray
    tau: np.ndarray
    excess: np.ndarray

    def moved(self, step: Step, length: float = 1.0) -> "Point":
        """The point so far along a step."""
        u, tau = self.u + length * step.u, self.tau + length * step.tau
        return Point(u, tau, self.excess + length * step.at_vertices)


class Optimality:
    """The equations of one level, and the count of the steps taken on them.

    Attributes:
        levels: This level and those below it.
        offset: The offset of the data, whose rounding limits the accuracy.
        method: The method of the last linear solve.
        steps: The iterations of each outer step so far.
        longest_solve: The most iterations of one linear solve.
        history: The relative residual at the start and after each step.
    """

    def __init__(
        self,
        problem: ControlProblem,
        controls: Controls,
        levels: Sequence[Matrices],
        b: np.ndarray,
        method: Method,
        discretisation: Discretisation,
        offset: float = 0.0,
    ) -> None:
        self.offset = offset
        self.controls, self.levels, self.b, self.method = controls, levels, b, method
        self.matrices, self.beta, self.discretisation = levels[-1], problem.beta, discretisation
        self._floating = discretisation.floating
        self._feedback: Feedback = ActuatorFeedback()
        self.comm = self.matrices.K.comm
        self.branches = controls.law(problem).branches()
        self.gauge = StateGauge.create(self.matrices, b[0])
        self.preconditioner: Preconditioner | None = None
        self.steps: list[int] = []
        self.longest_solve = 0
        self.history: list[float] = []
        self._norm = self.matrices.norm(self.beta)
        origin = self.point(*np.zeros_like(b))
        self.scale = self._norm(self.residual(origin, self.control(self.excess(origin))))

    def point(self, u: np.ndarray, tau: np.ndarray) -> Point:
        """The iterate with these unknowns."""
        nodal = self.controls.extend(tau)
        excess = [nodal - branch.threshold / self.controls.gains for branch in self.branches]
        return Point(u, tau, np.array(excess))

    def excess(self, point: Point) -> list[np.ndarray]:
        """The argument of each branch of the law, at the sites."""
        return [self.controls.evaluate(nodal) for nodal in point.excess]

    def control(self, excess: Sequence[np.ndarray]) -> np.ndarray:
        """f at the sites."""
        first, *others = (b.control(e) for b, e in zip(self.branches, excess, strict=True))
        return sum(others, first)

    def free_share(self, excess: Sequence[np.ndarray]) -> np.ndarray:
        """1 where f moves with τ, and 0 elsewhere."""
        free = (b.is_free(e) for b, e in zip(self.branches, excess, strict=True))
        return functools.reduce(np.maximum, free)

    def residual(self, point: Point, f: np.ndarray) -> np.ndarray:
        """Right-hand side less left, for a given control."""
        level, u = self.matrices, point.u
        return self.b - [
            level.M_observed @ u + level.state_product(point.tau, transposed=True),
            level.state_product(u) - self.controls.load(f),
        ]

    def record(self, residual: np.ndarray) -> float:
        """Add a residual to the history."""
        self.history.append(self._norm(residual) / self.scale)
        if self.matrices.is_finest:
            announce(self.history[-1])
        return self.history[-1]

    def imbalance(self, f: np.ndarray) -> float:
        """The largest share of its power that a floating piece fails to balance."""
        if self._floating is None:
            return 0.0
        source, control_load = self.b[1], self.controls.load(f)
        net, gross = map(
            self._floating.totals, (source + control_load, abs(source) + abs(control_load))
        )
        return max(map(relative, abs(net), gross))

    def describe_step(self, kind: str) -> str:
        """The last step, for the progress."""
        return (
            f"{self.matrices.K.size:,} vertices, step {len(self.steps):2} ({kind}, "
            f"{self.steps[-1]} iterations)   residual {self.history[-1]:.1e}"
        )

    def share_for_whole_domain(self) -> float:
        """The share at which the smoothing length is about the size of the domain."""
        return min(1.0, 2 * self.beta / self.discretisation.typical_gain)

    def linearise(self, share: np.ndarray | float, stiffening: np.ndarray | None = None) -> None:
        """Set up the linear solves for this share, and this addition to M_o's diagonal."""
        self.preconditioner, self._feedback = None, ActuatorFeedback()  # free the old factors first
        masses = {"M_control": self.controls.mass(share)}
        if self._floating and not self._floating.totals(masses["M_control"].diagonal).all():
            least = FLOATING_SHARE * self.share_for_whole_domain()
            masses["M_control"] = self.controls.mass(share + least)
        *coarser, finest = self.method.select(self.levels)
        if stiffening is not None:
            masses["M_observed"] = finest.M_observed.plus_diagonal(stiffening)
            # Where a bound holds u, its multiplier takes up the residual of the adjoint equation.
            Q, K = finest.M_observed.diagonal, finest.K.diagonal
            usual = Q + (2 * self.beta) ** 0.5 * K * finest.row_weights
            finest = replace(finest, adjoint_weights=usual / (usual + stiffening))
            self._norm = finest.norm(self.beta)
        levels = [replace(finest, **masses)]  # type: ignore[arg-type]
        for coarse in reversed(coarser):
            masses = {name: mass.galerkin(levels[0].prolongation) for name, mass in masses.items()}
            levels.insert(0, replace(coarse, **masses))  # type: ignore[arg-type]
        self.preconditioner = Preconditioner(levels, self.beta, self.method)
        if actuators := self.discretisation.actuators:
            shares = self.discretisation.at_actuators(share)
            self._feedback = create_feedback(actuators, shares, self.preconditioner)

    def ease_if_laborious(self) -> None:
        """Take a stronger method if the last step needed many iterations."""
        if self.discretisation.actuators is None:
            self.method = for_next_step(self.method, self.levels, self.steps[-1])

    def estimate(self, residual: np.ndarray) -> np.ndarray | None:
        """The correction for a residual, to about one digit. It is not counted."""
        assert self.preconditioner is not None
        x, self.method = solve_roughly(self.preconditioner, residual), self.preconditioner.method
        return None if x is None else self._feedback.correct(x)

    def solve(self, residual: np.ndarray, accuracy: float) -> Step:
        """One linear solve, counted to the present step."""
        assert self.preconditioner is not None
        iteration, most = self.preconditioner.create_iteration(), self.method.max_iterations
        x, convergence = iteration.solve(residual, accuracy, most, is_correction=True)
        u, tau = self._feedback.correct(x)
        self.method = self.preconditioner.method
        self.steps[-1] += convergence.iterations + self._feedback.claim_iterations()
        self.longest_solve = max(self.longest_solve, convergence.iterations)
        nodal = self.controls.extend(tau)
        return Step(u, tau, nodal, self.controls.evaluate(nodal), convergence)
