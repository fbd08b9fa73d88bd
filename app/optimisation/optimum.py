"""What the iterations hand on."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.iteration import Convergence
from bsrcontrol.multigrid.method import Method
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.problem.statement import ControlProblem

# A state less the offset and an adjoint, at the unknowns of all steps.
type Guess = tuple[np.ndarray, np.ndarray]


class Start(Protocol):
    """Something near the optimum. An iteration asks only for the part that it can use."""

    @property
    def is_rough(self) -> bool:
        """Whether only the change from it is wanted, and that to about one digit."""

    def guess(self, load: Load) -> Guess | None:
        """The state and the adjoint, if it has them."""

    def control(self, load: Load) -> tuple[np.ndarray, np.ndarray | None]:
        """For each interval: the field at the owned and ghost vertices, and the amplitudes."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The work of a solve.

    Attributes:
        method: The method of the last linear solve.
        levels: How many levels it used.
        iterations: All Krylov steps or cycles on the finest level.
        steps: With bounds or sparsity: for each level, the iterations of each outer step.
        longest_solve: The most iterations of one linear solve, if there were several.
        interior_steps: How many of the finest level's steps were the interior point method's.
        solves: With actuators alone: the iterations of each state solve.
        name: What the solver is called, if the method only lends its settings.
        rounds: How often their dense QP was solved.
    """

    method: Method
    levels: int
    iterations: int
    steps: list[list[int]] = field(default_factory=list)
    longest_solve: int = 0
    interior_steps: int = 0
    solves: list[int] = field(default_factory=list)
    rounds: int = 0
    name: str | None = None

    @classmethod
    def of(cls, preconditioner: Preconditioner, convergence: Convergence) -> Self:
        """The work of one linear solve."""
        method, levels = preconditioner.method, len(preconditioner.levels)
        return cls(method=method, levels=levels, iterations=convergence.iterations)

    def describe(self) -> dict[str, Any]:
        """The counts and settings, for the summary."""
        details: dict[str, Any] = self.method.remarks()
        if self.steps:
            details = {
                "newton_steps": len(self.steps[-1]),
                "interior_steps": self.interior_steps,
                "newton_steps_by_level": [len(counts) for counts in self.steps],
                "linear_iterations": self.steps[-1],
                "longest_linear_solve": self.longest_solve,
            }
        if self.solves:
            details = {
                "newton_steps": self.rounds,
                "linear_iterations": self.solves,
                "longest_linear_solve": max(self.solves),
            }
        return details | {"levels": self.levels, "settings": self.method.describe()}


@dataclass(frozen=True, kw_only=True)
class Smooth:
    """What a control with unknowns of its own adds. Arrays have a row for each interval.

    Attributes:
        field: The control at the owned and ghost vertices, a rounding beyond a bound that holds it.
        penalty: What β multiplies in the cost.
        errors: The standard error that the noise gives the field.
        totals: That of its power, and those of the amplitudes, by their keys in the summary.
    """

    field: np.ndarray
    penalty: float
    errors: np.ndarray | None = None
    totals: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The last iterate.

    Attributes:
        u: The state at the unknowns, less offset and lift.
        tau: The adjoint there.
        f: The control at its sites.
        convergence: The residuals, and why the iteration ended.
        error: The estimated relative error of the control.
        effort: The work.
        multiplier: The multiplier of the bounds on the state, as a density at the unknowns.
        gains: For each value of each limit, how fast the cost falls as it is raised.
        smooth: The control's own unknowns, if it does not follow from τ site by site.
    """

    u: np.ndarray
    tau: np.ndarray
    f: np.ndarray
    convergence: Convergence
    error: float
    effort: Effort
    multiplier: np.ndarray | None = None
    gains: dict[str, np.ndarray] = field(default_factory=dict)
    smooth: Smooth | None = None

    @classmethod
    def at_zero(cls, problem: ControlProblem, load: Load, method: Method, levels: int) -> Self:
        """The optimum where u = τ = 0 leave no residual, or where there are no unknowns."""
        zero, controls = np.zeros_like(load.source), load.discretisation.controls
        steps: list[list[int]] = [] if problem.is_unconstrained else [[]]
        effort = Effort(method=method, levels=levels, iterations=0, steps=steps)
        f = controls.law(problem).control(controls.at_sites(zero))
        return cls(u=zero, tau=zero, f=f, convergence=Convergence([0.0]), error=0.0, effort=effort)
