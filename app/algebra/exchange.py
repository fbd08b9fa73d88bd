"""Move entries and rows between PETSc's distributed objects and one rank's arrays."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, Self

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.kernels.assembly import split_columns

type CSR = tuple[np.ndarray, np.ndarray, np.ndarray]


class Entries(NamedTuple):
    """Some entries of a matrix."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def join(cls, parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Self:
        return cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))

    def select(self, which: np.ndarray) -> Self:
        return type(self)(*(part[which] for part in self))


# A class, because the overhead of @contextmanager shows on coarse levels.
class lend:
    """Let a PETSc vector use an array's memory for a while."""

    def __init__(self, vector: PETSc.Vec, array: np.ndarray) -> None:
        self._vector, self._array = vector, array

    def __enter__(self) -> None:
        self._vector.placeArray(self._array)

    def __exit__(self, *_: object) -> None:
        self._vector.resetArray()


def pair_fields(x: np.ndarray, y: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """The rows of x beside those of y. A one-dimensional array is a single field."""
    return zip(x, y, strict=True) if x.ndim > 1 else [(x, y)]


def create_shell_vector(size: int, comm: PETSc.Comm) -> PETSc.Vec:
    """A vector to lend arrays to. Its own memory is never touched, and so costs nothing."""
    return PETSc.Vec().createWithArray(np.empty(size), (size, PETSc.DECIDE), comm=comm)


def scale_symmetrically(matrix: PETSc.Mat, factors: np.ndarray) -> None:
    """Multiply each row and each column by its factor, in place."""
    vector = PETSc.Vec().createWithArray(factors, matrix.getSizes()[0], comm=matrix.comm)
    matrix.diagonalScale(vector, vector)


def matrix_from_rows(
    csr: CSR, rows: np.ndarray, numbers: np.ndarray, own: range, comm: MPI.Comm
) -> PETSc.Mat:
    """The matrix to which this rank gives these rows of `csr`, and whose `own` columns it has.

    `numbers` holds the global number of each column of `csr`, or −1 to leave it out.
    """
    # Pages that are never written cost nothing, so both blocks may claim the full size.
    # NumPy allocates them because it asks for huge pages, which numba does not.
    blocks = (
        np.zeros((2, len(rows) + 1), PETSc.IntType),
        np.empty((2, len(csr[2])), PETSc.IntType),
        np.empty((2, len(csr[2]))),
    )
    split_columns(*csr, rows, numbers, own.start, own.stop, *blocks)
    near, far = ((p, c[: p[-1]], v[: p[-1]]) for p, c, v in zip(*blocks, strict=True))
    sizes = tuple((count, comm.allreduce(count)) for count in (len(rows), len(own)))
    return PETSc.Mat().createAIJWithArrays(
        sizes, near if comm.size == 1 else (near, far), comm=comm
    )


def own_block(matrix: PETSc.Mat) -> CSR:
    """The CSR arrays of this rank's diagonal block."""
    # petsc4py keeps the arrays of createAIJWithArrays here, which saves a slow copy.
    if (given := matrix.getAttr("__csr__")) is not None:
        return given if matrix.comm.size == 1 else given[0]
    return matrix.getDiagonalBlock().getValuesCSR()


def outside_entries(matrix: PETSc.Mat) -> Entries:
    """The entries in other ranks' columns, with local rows and global columns."""
    (start, end), given = matrix.getOwnershipRange(), matrix.getAttr("__csr__")
    rows = np.arange(end - start) if given is None else np.flatnonzero(np.diff(given[1][0]))
    wanted = PETSc.IS().createGeneral((start + rows).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    others = np.r_[:start, end : matrix.getSize()[1]]
    beyond = PETSc.IS().createGeneral(others.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    indptr, places, values = matrix.createSubMatrices([wanted], [beyond])[0].getValuesCSR()
    return Entries(rows.repeat(np.diff(indptr)), others[places], values)


class Gather:
    """Fetch the entries with given global numbers from a distributed array."""

    def __init__(self, numbers: np.ndarray, local_size: int, comm: MPI.Comm) -> None:
        starts = np.cumsum([0, *comm.allgather(local_size)])
        owners = np.searchsorted(starts, numbers, side="right") - 1
        remote = np.column_stack([owners, numbers - starts[owners]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(local_size, None, remote.ravel())
        self._count = len(numbers)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The entries of a vector, or the rows of a matrix."""
        fetched, unit = np.empty((self._count, *x.shape[1:]), x.dtype), _unit(x.dtype, *x.shape[1:])
        x = np.ascontiguousarray(x)  # PETSc would read a strided view as if it were not
        self._forest.bcastBegin(unit, x, fetched, MPI.REPLACE)
        self._forest.bcastEnd(unit, x, fetched, MPI.REPLACE)
        return fetched

    def add_back(self, values: np.ndarray, x: np.ndarray) -> None:
        """Add to those entries of a vector."""
        self._forest.reduceBegin(_unit(x.dtype), values, x, MPI.SUM)
        self._forest.reduceEnd(_unit(x.dtype), values, x, MPI.SUM)


@cache
def _unit(kind: np.dtype, width: int = 1) -> MPI.Datatype:
    number = MPI.Datatype.fromcode(kind.char)
    return number if width == 1 else number.Create_contiguous(width).Commit()


class Halo:
    """The product with the entries of a matrix that lie in other ranks' columns."""

    def __init__(self, entries: Entries, local_size: int, comm: MPI.Comm) -> None:
        self._entries, self._gather = entries, Gather(entries.columns, local_size, comm)
        self._rows, self._firsts = np.unique(entries.rows, return_index=True)

    def add_product(self, x: np.ndarray, y: np.ndarray, scale: float) -> None:
        """y += scale · (these entries) x."""
        terms = self._entries.values * self._gather(x)
        if len(terms):
            y[self._rows] += scale * np.add.reduceat(terms, self._firsts)
