"""Exact solves."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.exchange import create_shell_vector, lend, scale_symmetrically
from bsrcontrol.algebra.operators import Solve
from bsrcontrol.runtime.threads import one_thread

PREFIX = "bsrcontrol_direct_"
# Pivoting can need more room than MUMPS predicts: per cent of extra workspace to try in turn.
WORKSPACES = (30, 200, 2000)
# The errors for which MUMPS's manual advises more of it: work arrays and message buffers.
_NEEDS_WORKSPACE = (-8, -9, -14, -15, -17, -20)
_CAUSES = {
    _NEEDS_WORKSPACE: f"its workspace is too small; raise -{PREFIX}mat_mumps_icntl_14 (per cent)",
    (-5, -7, -13): "out of memory; give a coarser mesh, and refine it for a multigrid method",
    (-6, -10): "the matrix is singular",
    (-19,): f"it needs more memory than -{PREFIX}mat_mumps_icntl_23 allows",
}


class MumpsError(RuntimeError):
    """MUMPS could not factorise or solve."""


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

    def transposed(self, b: np.ndarray) -> np.ndarray:
        """The solution of the transposed system."""
        x = np.empty(b.shape)
        with lend(self._b, b), lend(self._x, x):
            self._pc.applyTranspose(self._b, self._x)
        return x


def factorise_blocks(
    system: BlockOperator,
    row_weights: np.ndarray | float = 1.0,
    rows: np.ndarray | None = None,
    is_small: bool = False,
) -> Solve:
    """Factorise a system whose fields have been scaled to diagonal blocks of one size.

    MUMPS's own scaling cannot tell the fields apart, and loses up to all digits at a tiny β.
    `row_weights` first bring the rows of the last field to one scale. With `rows`, only these
    unknowns of each field count, and the solve takes and gives only them. A definite system that
    `is_small` may go without MUMPS.
    """
    scales = np.ones((len(system.fields), len(system.terms[0][3].diagonal)))
    scales[-1] = row_weights
    for i, j, scale, block in system.terms:
        if i == j:
            diagonal = abs(block.diagonal) * scales[i] ** 2
            largest = system.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
            scales[i] *= abs(scale * largest or 1) ** -0.5
    matrix = system.assemble()
    if rows is not None:
        own = np.add.outer(scales.shape[1] * np.arange(len(scales)), rows).ravel()
        own = (own + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        chosen = PETSc.IS().createGeneral(own, comm=matrix.comm)
        matrix, scales = matrix.createSubMatrix(chosen, chosen), scales.take(rows, axis=1)
    scale_symmetrically(matrix, scales.ravel())
    factors = (SmallFactorisation if is_small else Factorisation)(matrix)
    return lambda b: scales * factors(scales * b)


class Factorisation(_Factors):
    """MUMPS's LDLᵀ factorisation of a symmetric matrix, which may be indefinite."""

    kind = "cholesky"

    def __init__(self, matrix: PETSc.Mat) -> None:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.kind == "cholesky")
        is_given = PETSc.Options(PREFIX).hasName("mat_mumps_icntl_14")  # and overrides ours
        self._workspaces = list(WORKSPACES[: 1 if is_given else None])
        super().__init__(self._factorise(matrix), matrix)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        try:
            with one_thread():
                return super().__call__(b)
        except PETSc.Error:
            if not self._wants_more_room(self._pc):
                raise
        self._pc = self._factorise(self._pc.getOperators()[0])
        return self(b)

    def _factorise(self, matrix: PETSc.Mat) -> PETSc.PC:
        PETSc.garbage_cleanup(matrix.comm)  # under MPI, dropped factors still hold their memory
        pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix(PREFIX)
        pc.setOperators(matrix)
        pc.setType(self.kind)
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        factor.setOptionsPrefix(PREFIX)  # it is made before `setUp` would hand the prefix on
        factor.setMumpsIcntl(14, self._workspaces.pop(0))
        try:
            with one_thread():
                pc.setUp()
        except PETSc.Error:
            if factor.getMumpsInfog(1) >= 0:
                raise
        if not self._wants_more_room(pc):
            return pc
        factor.destroy()
        pc.destroy()
        return self._factorise(matrix)

    def _wants_more_room(self, pc: PETSc.PC) -> bool:
        """Whether to try again. Raises `MumpsError` if MUMPS has failed for good."""
        factor = pc.getFactorMatrix()
        if (status := factor.getMumpsInfog(1)) >= 0:
            return False
        if status in _NEEDS_WORKSPACE and self._workspaces:
            return True
        cause = next((text for codes, text in _CAUSES.items() if status in codes), "see its manual")
        raise MumpsError(
            f"MUMPS failed on {factor.getSize()[0]:,} unknowns with INFOG(1) = {status}, "
            f"INFOG(2) = {factor.getMumpsInfog(2)}: {cause}"
        )


class GeneralFactorisation(Factorisation):
    """MUMPS's LU factorisation of any matrix."""

    kind = "lu"


class SmallFactorisation:
    """PETSc's own LU on every rank, for a small definite matrix: it starts faster than MUMPS.

    Unlike MUMPS and PCREDUNDANT it takes none of MPICH's 2,048 communicators, so every time step
    may keep one.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        every = PETSc.IS().createStride(matrix.getSize()[0], 0, 1, comm=PETSc.COMM_SELF)
        (whole,) = matrix.createSubMatrices([every], [every])
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setOperators(whole)
        self._pc.setType("lu")
        self._pc.setUp()
        # PETSc frees a communicator with the last object on it.
        self._keeper = PETSc.IS().createStride(0, comm=matrix.comm)
        self._comm, self._own = self._keeper.comm.tompi4py(), slice(*matrix.getOwnershipRange())
        self._counts = np.diff(matrix.getOwnershipRanges()).tolist()
        self._arrays = np.empty((2, every.size))
        self._vectors = [PETSc.Vec().createWithArray(a, comm=whole.comm) for a in self._arrays]

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self._solve(self._pc.apply, b)

    def transposed(self, b: np.ndarray) -> np.ndarray:
        """The solution of the transposed system."""
        return self._solve(self._pc.applyTranspose, b)

    def _solve(self, apply: Callable[..., None], b: np.ndarray) -> np.ndarray:
        self._comm.Allgatherv(np.ascontiguousarray(b, float), (self._arrays[0], self._counts))
        apply(*self._vectors)
        return self._arrays[1, self._own].reshape(b.shape).copy()


class IncompleteBlocks(_Factors):
    """ILU(0) with the matrix's blocks as pivots, on subdomains that overlap by one layer."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        pc = PETSc.PC().create(matrix.comm)
        pc.setOperators(matrix)
        pc.setType("asm" if matrix.comm.size > 1 else "ilu")
        pc.setUp()
        super().__init__(pc, matrix)
