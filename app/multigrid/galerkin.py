"""Pᵀ K P for a prolongation from aggregates, in half the time of PETSc's product."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.bands import lower_triangle
from bsrcontrol.algebra.exchange import CSR, Entries
from bsrcontrol.algebra.kernels.galerkin import multiply, transpose
from bsrcontrol.algebra.symmetric import SymmetricOperator


def galerkin_product(
    K: SymmetricOperator, block: CSR, P: PETSc.Mat, rows: CSR
) -> SymmetricOperator:
    """From this rank's own `block` of K and its `rows` of P. Zeros stay, as they do in PETSc."""
    comm, own, size = K.comm, range(*P.getOwnershipRangeColumn()), len(K.rows)
    ghosts, places = np.unique(K.outside.columns, return_inverse=True)
    outside = _as_rows(K.outside._replace(columns=size + places), size)
    indptr, columns, weights = _with_ghost_rows(P, rows, ghosts)
    numbering = _Numbering(own)
    extended = indptr, numbering.to_local(columns), weights
    factors = transpose(extended, size, numbering.size), block, outside, extended

    # What this rank's rows add to the aggregates of others goes to those first.
    none = _as_rows(Entries.none(), numbering.size - len(own))
    foreign = _as_entries(multiply(*factors, none, len(own), numbering.size, 0, numbering.size))
    foreign = Entries(
        numbering.far[foreign.rows], numbering.to_global(foreign.columns), foreign.values
    )
    owners = np.searchsorted(comm.allgather(own.start), foreign.rows, "right") - 1
    given = Entries.join(comm.alltoall([foreign.select(owners == k) for k in range(comm.size)]))
    given = Entries(given.rows - own.start, numbering.to_local(given.columns), given.values)
    extra = _as_rows(given.select(given.rows.argsort(kind="stable")), len(own))
    indptr, columns, values = multiply(*factors, extra, 0, len(own), len(own), numbering.size)

    far = np.flatnonzero(columns >= len(own))
    coupled = Entries(
        indptr.searchsorted(far, "right") - 1, numbering.to_global(columns[far]), values[far]
    )
    coupled = coupled.select(np.lexsort((coupled.columns, coupled.rows)))
    triangle = lower_triangle(indptr, columns, values)
    return SymmetricOperator.from_parts(triangle, coupled, own, P.getSize()[1], comm)


class _Numbering:
    """This rank's coarse unknowns, followed by those of others in the order that they are met."""

    def __init__(self, own: range) -> None:
        self._own, self.far = own, np.empty(0, np.int64)

    @property
    def size(self) -> int:
        return len(self._own) + len(self.far)

    def to_local(self, numbers: np.ndarray) -> np.ndarray:
        local = (numbers - self._own.start).astype(np.int32, copy=False)
        foreign = np.flatnonzero((local < 0) | (local >= len(self._own)))
        self.far = np.append(self.far, np.setdiff1d(numbers[foreign], self.far))
        order = self.far.argsort()
        local[foreign] = (
            len(self._own) + order[self.far.searchsorted(numbers[foreign], sorter=order)]
        )
        return local

    def to_global(self, local: np.ndarray) -> np.ndarray:
        return np.append(np.arange(self._own.start, self._own.stop), self.far)[local]


def _with_ghost_rows(P: PETSc.Mat, rows: CSR, ghosts: np.ndarray) -> CSR:
    if P.comm.size == 1:
        return rows
    wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=MPI.COMM_SELF)
    every = PETSc.IS().createStride(P.getSize()[1], 0, 1, comm=MPI.COMM_SELF)
    indptr, columns, weights = P.createSubMatrices([wanted], [every])[0].getValuesCSR()
    more = indptr[1:] + rows[0][-1], columns, weights
    return np.append(rows[0], more[0]), np.append(rows[1], more[1]), np.append(rows[2], more[2])


def _as_rows(entries: Entries, count: int) -> CSR:
    """From entries that are sorted by their rows."""
    indptr = np.bincount(entries.rows + 1, minlength=count + 1).cumsum(dtype=np.int32)
    return indptr, entries.columns.astype(np.int32), entries.values


def _as_entries(rows: CSR) -> Entries:
    indptr, columns, values = rows
    return Entries(np.arange(len(indptr) - 1).repeat(np.diff(indptr)), columns, values)
