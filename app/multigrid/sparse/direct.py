"""Exact solves."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.multigrid.sparse.exchange import create_shell_vector, lend, scale_symmetrically
from bsrcontrol.multigrid.sparse.operators import BlockOperator, Solve

# Pivoting can need more room than MUMPS predicts: per cent of extra workspace to try in turn.
WORKSPACES = (30, 200, 2000)


class _Factors:
    """Factors that a PETSc preconditioner holds, applied to arrays."""

    def __init__(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        self._pc, size = pc, matrix.getLocalSize()[0]
        self._b, self._x = (create_shell_vector(size, matrix.comm) for _ in range(2))

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x = np.empty(b.shape)
        with lend(self._b, b.ravel()), lend(self._x, x.ravel()):
            self._pc.apply(self._b, self._x)
        return x


def factorise_blocks(system: BlockOperator) -> Solve:
    """Factorise a system whose fields have been scaled to diagonal blocks of one size.

    MUMPS's own scaling cannot tell the fields apart, and loses up to all digits at a tiny β.
    """
    scales = np.ones((len(system.fields), len(system.terms[0][3].rows)))
    for i, j, scale, block in system.terms:
        if i == j:
            largest = block.comm.allreduce(block.triangle.diagonal.max(initial=0), MPI.MAX)
            scales[i] = abs(scale * largest or 1) ** -0.5
    matrix = system.assemble()
    scale_symmetrically(matrix, scales.ravel())
    factors = Factorisation(matrix)
    return lambda b: scales * factors(scales * b)


class Factorisation(_Factors):
    """MUMPS's LDLᵀ factorisation of a symmetric matrix, which may be indefinite."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        for workspace in WORKSPACES:
            pc = PETSc.PC().create(matrix.comm)
            pc.setOptionsPrefix("bsrcontrol_direct_")
            pc.setOperators(matrix)
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            pc.getFactorMatrix().setMumpsIcntl(14, workspace)
            pc.setUp()
            status = pc.getFactorMatrix().getMumpsInfog(1)
            if status not in (-8, -9):
                break
        if status < 0:
            cause = {-10: "the matrix is singular", -13: "out of memory"}.get(
                status, "see its manual"
            )
            raise RuntimeError(f"MUMPS failed with INFOG(1) = {status}: {cause}")
        super().__init__(pc, matrix)


class SmallFactorisation(_Factors):
    """PETSc's own LU on every rank, for a small definite matrix: it starts faster than MUMPS."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        pc = PETSc.PC().create(matrix.comm)
        pc.setOperators(matrix)
        pc.setType("redundant")
        pc.setUp()
        super().__init__(pc, matrix)
