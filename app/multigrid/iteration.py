"""The outer iteration: PETSc's FGMRES or plain cycles, judged by the true residual."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.multigrid.exchange import create_shell_vector, lend
from bsrcontrol.multigrid.operators import BlockOperator, Solve

RESTART = 30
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

    @property
    def can_strengthen(self) -> bool: ...

    def strengthen(self) -> None: ...


@dataclass
class Convergence:
    """The relative residual at the start and after each step. The last is a true residual."""

    history: list[float] = field(default_factory=list)
    outcome: Outcome = Outcome.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


@dataclass(frozen=True)
class Iteration:
    """Solves `operator @ x = b` in the norm ‖weights · r‖."""

    operator: BlockOperator
    preconditioner: Preconditioner
    weights: np.ndarray
    comm: MPI.Comm
    krylov: bool
    max_iterations: int

    def norm(self, residual: np.ndarray) -> float:
        """The weighted norm."""
        weighted = (self.weights * residual).ravel()
        return math.sqrt(self.comm.allreduce(float(weighted @ weighted)))

    def solve(
        self, b: np.ndarray, rtol: float, monitor: Monitor, guess: np.ndarray | None = None
    ) -> tuple[np.ndarray, Convergence]:
        """Iterate until the residual, relative to b, is at most rtol, or cannot get there."""
        scale = self.norm(b)
        if scale == 0:
            return np.zeros_like(b), Convergence([0.0])
        x = np.zeros_like(b) if guess is None else guess.copy()
        r = b if guess is None else self.operator.residual(b, x)
        history = [self.norm(r) / scale]

        def record(residual: float) -> None:
            history.append(residual)
            monitor(len(history) - 1, residual)

        outcome = Outcome.CONVERGED if history[0] <= rtol else None
        while outcome is None:
            start = len(history) - 1
            if self.krylov:
                step = self._run_fgmres(r, scale, rtol, history, record)
            else:
                step = self.preconditioner(r)
            x += step
            r = self.operator.residual(b, x)
            if not self.krylov or len(history) - 1 == start:
                record(self.norm(r) / scale)
            else:
                history[-1] = self.norm(r) / scale
            outcome = self._judge(history, start, rtol, x, scale)
            if (
                outcome is None
                and self.preconditioner.can_strengthen
                and _is_poor(history[start if self.krylov else 0 :])
            ):
                self.preconditioner.strengthen()
        return x, Convergence(history, outcome)

    def _judge(
        self, history: list[float], start: int, rtol: float, x: np.ndarray, scale: float
    ) -> Outcome | None:
        now = history[-1]
        if now <= rtol:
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
            if (
                self.krylov
                and now > 0.99 * history[start]
                and not self.preconditioner.can_strengthen
            ):
                return Outcome.STALLED
        return Outcome.ITERATION_LIMIT if len(history) > self.max_iterations else None

    def rounding_level(self, x: np.ndarray) -> float:
        """The residual that changing x in its last few bits would cause."""
        noise = np.random.default_rng(self.comm.rank).choice([-1.0, 1.0], x.shape)
        return 10 * np.finfo(float).eps * self.norm(self.operator @ (noise * x))

    def _run_fgmres(
        self,
        r: np.ndarray,
        scale: float,
        rtol: float,
        history: list[float],
        record: Callable[[float], None],
    ) -> np.ndarray:
        """One run from a zero guess. It ends early if a stronger preconditioner would pay."""
        start, weights = len(history) - 1, self.weights
        reasons = PETSc.KSP.ConvergedReason

        def test(ksp: PETSc.KSP, step: int, norm: float) -> int:
            if step == 0:
                return reasons.ITERATING
            record(norm / scale)
            if not history[-1] > rtol:
                return reasons.CONVERGED_RTOL
            exhausted = step == RESTART or len(history) > self.max_iterations
            if exhausted or (self.preconditioner.can_strengthen and _is_poor(history[start:])):
                return reasons.CONVERGED_ITS
            return reasons.ITERATING

        def weighted(x: np.ndarray) -> np.ndarray:
            return weights * (self.operator @ x)

        ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix("bsrcontrol_")
        sizes = (r.size, PETSc.DECIDE)
        ksp.setOperators(
            PETSc.Mat().createPython((sizes, sizes), Shell(weighted, r.shape), self.comm)
        )
        ksp.setType("fgmres")
        ksp.setGMRESRestart(RESTART)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(Shell(lambda v: self.preconditioner(v / weights), r.shape))
        ksp.setFromOptions()
        ksp.setConvergenceTest(test)

        x, b = np.empty(r.shape), weights * r
        left, right = (create_shell_vector(r.size, self.comm) for _ in range(2))
        with lend(left, b.ravel()), lend(right, x.ravel()):
            ksp.solve(left, right)
        ksp.destroy()
        return x


def _is_poor(history: list[float]) -> bool:
    return len(history) > WINDOW + 1 and history[-1] > POOR_RATE**WINDOW * history[-1 - WINDOW]


class Shell:
    """Presents a function of arrays to PETSc, as a Python matrix or preconditioner."""

    def __init__(self, function: Solve, shape: tuple[int, ...]) -> None:
        self._function, self._shape = function, shape

    def apply(self, _: PETSc.PC | PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r.reshape(self._shape).copy()).ravel()

    mult = apply
