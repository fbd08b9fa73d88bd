"""Multigrid for the state equation alone, which a flow makes unsymmetric."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.direct import Factorisation, SmallFactorisation, factorise_blocks
from bsrcontrol.algebra.operators import Solve
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.method import CHEAP_TO_FACTORISE, Method
from bsrcontrol.multigrid.smoothers.shifted import Shifted
from bsrcontrol.multigrid.smoothers.unsymmetric import IncompleteLU

# Up to so many vertices in 2D, factors that serve many steps are quicker than cycles.
MOST_TO_REUSE = 20_000


class ConvectedOperator(BlockOperator):
    """K + T + shift·M, or its transpose."""

    def __init__(self, level: Matrices, shift: float, transposed: bool) -> None:
        super().__init__(u=[(1, level.K)])
        self._level, self._shift, self._transposed = level, shift, transposed

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = self._level.state_product(x[0], self._transposed)
        if self._shift:
            self._level.M.add_product(x[0], y, self._shift)
        return y[None]

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        return b - self @ x

    def assemble(self) -> PETSc.Mat:
        assert self._level.transport is not None
        A = self._level.transport.assemble()
        A.axpy(1, self._level.K.matrix)
        if self._shift:
            A.axpy(self._shift, self._level.M.matrix)
        return A.transpose(PETSc.Mat()) if self._transposed else A

    def factorise(self, dim: int) -> Solve:
        """The exact inverse. A large A goes to MUMPS as the symmetric [0, Aᵀ; A, 0]."""
        A = self.assemble()
        if self._level.K.size <= CHEAP_TO_FACTORISE[dim]:
            return SmallFactorisation(A)
        zero = A.duplicate()
        blocks = [[zero, A.transpose(PETSc.Mat())], [A, zero]]
        factors = Factorisation(PETSc.Mat().createNest(blocks, comm=A.comm).convert("aij"))
        return lambda b: factors(np.concatenate([np.zeros_like(b), b]))[:1]


@dataclass(frozen=True, kw_only=True)
class ConvectedMultigrid(Method):
    """Incomplete LU smoothing of K + T + shift·M, or of its transpose."""

    name = "multigrid"

    shift: float = 0.0
    transposed: bool = False

    def create_system(self, level: Matrices, beta: float) -> ConvectedOperator:
        return ConvectedOperator(level, self.shift, self.transposed)

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        return [IncompleteLU(level, self.shift, self.transposed) for level in levels[1:]]

    def factorise(self, level: Matrices, beta: float) -> Solve:
        return self.create_system(level, beta).factorise(self.dim)


@dataclass(frozen=True, kw_only=True)
class StateMultigrid(Method):
    """Incomplete Cholesky smoothing of K + shift·M.

    If it `is_reused` for many steps in 2D, PETSc's LU pays: it substitutes much faster than MUMPS.
    """

    name = "multigrid"

    shift: float = 0.0
    is_reused: bool = False

    def factorise(self, level: Matrices, beta: float) -> Solve:
        if self.is_reused and level.K.size <= MOST_TO_REUSE:
            return factorise_blocks(self.create_system(level, beta), is_small=True)
        return super().factorise(level, beta)

    def create_system(self, level: Matrices, beta: float) -> BlockOperator:
        shifted = Shifted(level.K, level.M, self.shift)
        return BlockOperator(
            u=[(1, SymmetricOperator.from_petsc(shifted.assemble()) if self.shift else level.K)]
        )

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        def on_one_field(solve: Solve) -> Solve:
            return lambda residual: solve(*residual)[None]

        shifted = [Shifted(level.K, level.M, self.shift) for level in levels[1:]]
        return [on_one_field(H.factorise_incompletely()) for H in shifted]
