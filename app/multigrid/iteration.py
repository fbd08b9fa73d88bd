"""The outer iteration: FGMRES or plain cycles, judged by the true residual."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from bsrcontrol.multigrid.krylov import run_fgmres
from bsrcontrol.multigrid.norm import Norm
from bsrcontrol.multigrid.sparse.operators import BlockOperator

# Progress is judged over this many steps, and is poor if each gains less than this factor.
WINDOW, POOR_RATE = 3, 0.4

type Monitor = Callable[[int, float], None]


class Outcome(enum.Enum):
    """Why an iteration ended."""

    CONVERGED = "converged"
    ROUNDING = "rounding"
    DIVERGED = "diverged"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"


class Preconditioner(Protocol):
    """An approximate inverse that may be able to improve itself."""

    def __call__(self, residual: np.ndarray) -> np.ndarray: ...

    def start(self, b: np.ndarray) -> np.ndarray: ...

    @property
    def can_strengthen(self) -> bool: ...

    def strengthen(self) -> None: ...


@dataclass
class Convergence:
    """The relative residual at the start and after each step. The last is a true residual."""

    history: list[float] = field(default_factory=list)
    outcome: Outcome = Outcome.CONVERGED

    @classmethod
    def judged(cls, history: list[float], rtol: float, outcome: Outcome) -> Self:
        """Reaching rtol is convergence, even if the steps beyond it ended otherwise."""
        return cls(history, Outcome.CONVERGED if history[-1] <= rtol else outcome)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


@dataclass(frozen=True)
class Iteration:
    """Solves `operator @ x = b`."""

    operator: BlockOperator
    preconditioner: Preconditioner
    norm: Norm
    krylov: bool
    max_iterations: int

    def solve(
        self, b: np.ndarray, rtol: float, monitor: Monitor, *, is_correction: bool = False
    ) -> tuple[np.ndarray, Convergence]:
        """Iterate until the residual, relative to b, is at most rtol, or cannot get there.

        A correction, such as a Newton step, gains nothing from a full-multigrid start or from
        steps beyond rtol, and goes without them.
        """
        x, scale = np.zeros_like(b), self.norm(b)
        if scale == 0:
            return x, Convergence([0.0])
        r, goal, history, outcome = b, rtol, [1.0], None

        def precondition(v: np.ndarray) -> np.ndarray:
            is_first = len(history) == 1 and not is_correction
            return self.preconditioner.start(v) if is_first else self.preconditioner(v)

        def is_done(residual: float) -> bool:
            history.append(residual / scale)
            monitor(len(history) - 1, history[-1])
            exhausted = len(history) > self.max_iterations
            return not history[-1] > goal or exhausted or self._should_strengthen(history[start:])

        while outcome is None:
            start = len(history) - 1
            if self.krylov:
                x += run_fgmres(self.operator, precondition, self.norm, r, is_done)
            else:
                size = history[-1] * scale  # unit size keeps within single precision's range
                x += size * self.preconditioner(r / size)
            r = self.operator.residual(b, x)
            if len(history) - 1 == start:
                is_done(self.norm(r))
            else:
                history[-1] = self.norm(r) / scale  # in place of FGMRES's estimate
            goal = rtol if is_correction else self.norm.tighten(rtol, x, scale)
            outcome = self._judge(history, start, goal, x, scale)
            if outcome is None and self._should_strengthen(history[start if self.krylov else 0 :]):
                self.preconditioner.strengthen()
        return x, Convergence.judged(history, rtol, outcome)

    def rounding_level(self, x: np.ndarray) -> float:
        """The residual that changing x in its last few bits would cause."""
        noise = np.random.default_rng(self.norm.comm.rank).choice([-1.0, 1.0], x.shape)
        return 10 * np.finfo(float).eps * self.norm(self.operator @ (noise * x))

    def _judge(
        self, history: list[float], start: int, goal: float, x: np.ndarray, scale: float
    ) -> Outcome | None:
        now = history[-1]
        if now <= goal:
            return Outcome.CONVERGED
        if not math.isfinite(now):
            return Outcome.DIVERGED
        if now > 0.7 * history[start]:
            if now < min(self.rounding_level(x) / scale, 1e-3):
                return Outcome.ROUNDING
            # A convergent method may raise the residual in its first cycle, but not for long.
            recent = history[1:][-WINDOW - 1 :]
            if not self.krylov and len(recent) > WINDOW and min(np.diff(recent)) > 0:
                return Outcome.DIVERGED
            is_flat = now > 0.99 * history[start]
            if self.krylov and is_flat and not self.preconditioner.can_strengthen:
                return Outcome.STALLED
        return Outcome.ITERATION_LIMIT if len(history) > self.max_iterations else None

    def _should_strengthen(self, history: list[float]) -> bool:
        return (
            self.preconditioner.can_strengthen
            and len(history) > WINDOW + 1
            and history[-1] > POOR_RATE**WINDOW * history[-1 - WINDOW]
        )
