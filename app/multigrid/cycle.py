"""The multigrid cycle, for any operator and any smoother."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.operators import Operator, Solve
from bsrcontrol.algebra.recycling import work_copy

# The cycles that each shape runs in turn on the next coarser level.
SHAPES = {"V": ["V"], "W": ["W", "W"], "F": ["F", "V"]}

_SMOOTH, _TRANSFER, _COARSE = (
    PETSc.Log.Event(f"BSR{name}") for name in ("Smooth", "ResidTransfer", "CoarseSolve")
)


class System(Protocol):
    """What a cycle needs of a matrix."""

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Level:
    """A level above the coarsest.

    Attributes:
        operator: The system on this level.
        P: The prolongation from the level below. Its transpose restricts.
        smoother: Turns a residual into a correction, which may be in single precision.
        finish: Improves an iterate in place, given its residual, after the last smoothing step.
    """

    operator: System
    P: Operator
    smoother: Solve
    finish: Callable[[np.ndarray, np.ndarray], None] | None = None


@dataclass(frozen=True)
class Multigrid:
    """One cycle from a zero guess: an approximate inverse of the finest operator.

    Attributes:
        coarse_solve: Solves on the coarsest level.
        levels: The other levels, finest last.
        shape: V, W or F.
        pre: Smoothing steps before the coarse correction.
        post: Smoothing steps after it.
    """

    coarse_solve: Solve
    levels: Sequence[Level]
    shape: str = "V"
    pre: int = 1
    post: int = 1

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self._cycle(len(self.levels), self.shape, b)

    def full(self, b: np.ndarray) -> np.ndarray:
        """Full multigrid: one cycle on each level, starting from the result on the one below."""
        loads = [b]
        for level in reversed(self.levels):
            loads.insert(0, level.P.transposed(loads[0]))
        x = self.coarse_solve(loads[0])
        for depth, level in enumerate(self.levels, start=1):
            x = level.P @ x
            with _SMOOTH:
                _relax(level, loads[depth], x, self.pre)
            self._correct(depth, self.shape, loads[depth], x)
        return x

    def _cycle(self, depth: int, shape: str, b: np.ndarray) -> np.ndarray:
        if depth == 0:
            with _COARSE:
                return self.coarse_solve(b)
        level = self.levels[depth - 1]
        with _SMOOTH:
            x = work_copy(level.smoother(b)) if self.pre else np.zeros_like(b)
            _relax(level, b, x, self.pre - 1)
        self._correct(depth, shape, b, x)
        return x

    def _correct(self, depth: int, shape: str, b: np.ndarray, x: np.ndarray) -> None:
        """The rest of a cycle after its first smoothing."""
        level = self.levels[depth - 1]
        with _TRANSFER:
            coarse_b = level.P.transposed(level.operator.residual(b, x))
        first, *others = SHAPES[shape]
        coarse_x = self._cycle(depth - 1, first, coarse_b)
        for other in others if depth > 1 else ():
            remainder = self.levels[depth - 2].operator.residual(coarse_b, coarse_x)
            coarse_x += self._cycle(depth - 1, other, remainder)
        with _TRANSFER:
            level.P.add_product(coarse_x, x)

        with _SMOOTH:
            _relax(level, b, x, self.post)
            if level.finish:
                level.finish(level.operator.residual(b, x), x)


def _relax(level: Level, b: np.ndarray, x: np.ndarray, steps: int) -> None:
    for _ in range(steps):
        x += level.smoother(level.operator.residual(b, x))


def repeat(operator: System, approximate: Solve, times: int) -> Solve:
    """The approximate inverse given by so many steps of stationary iteration."""

    def solve(b: np.ndarray) -> np.ndarray:
        x = approximate(b)
        for _ in range(times - 1):
            x += approximate(operator.residual(b, x))
        return x

    return solve
