"""PETSc matrices as operators on NumPy arrays that hold one rank's entries."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Self

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.multigrid.sparse.bands import (
    Triangle,
    add_product,
    add_product_by_entry,
    entries,
    lower_triangle,
    narrow_rows,
)
from bsrcontrol.multigrid.sparse.exchange import (
    Halo,
    create_shell_vector,
    lend,
    own_block,
    pair_fields,
)
from bsrcontrol.multigrid.sparse.fused import add_block_product

type Solve = Callable[[np.ndarray], np.ndarray]


class Operator:
    """Any PETSc matrix. Products apply to each field (row) of their argument."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self.rows, self.columns = matrix.getLocalSize()
        self._left = create_shell_vector(self.rows, matrix.comm)
        self._right = create_shell_vector(self.columns, matrix.comm)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty((*x.shape[:-1], self.rows))
        for source, result in pair_fields(x, y):
            with lend(self._right, source), lend(self._left, result):
                self.matrix.mult(self._right, self._left)
        return y

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """The product with the transpose."""
        y = np.empty((*x.shape[:-1], self.columns))
        for source, result in pair_fields(x, y):
            with lend(self._left, source), lend(self._right, result):
                self.matrix.multTranspose(self._left, self._right)
        return y

    def add_product(self, x: np.ndarray, y: np.ndarray, scale: float = 1.0) -> None:
        """y += scale · (self @ x)."""
        x = x if scale == 1 else scale * x
        for source, result in pair_fields(x, y):
            with lend(self._right, source), lend(self._left, result):
                self.matrix.multAdd(self._right, self._left, self._left)

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """b − self @ x."""
        return b - self @ x


class SymmetricOperator:
    """A symmetric PETSc matrix, with a copy of its triangle on which products are twice as fast."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix: PETSc.Mat | None = matrix
        self.size, self.rows = matrix.getSize()[0], range(*matrix.getOwnershipRange())
        # PETSc frees a communicator with the last object on it.
        self._keeper = PETSc.IS().createStride(0, comm=matrix.comm)
        self.comm = matrix.comm.tompi4py()

    @property
    def matrix(self) -> PETSc.Mat:
        """The PETSc matrix, built again if it has been freed."""
        if self._matrix is None:
            self._matrix = self._rebuild()
        return self._matrix

    def compacted(self) -> Self:
        """Free the PETSc matrix, which products do not need."""
        _ = self.triangle, self.halo
        if self._matrix is not None:
            self._matrix.destroy()  # under MPI, dropping it would only put it on a list
        self._matrix = None
        return self

    @cached_property
    def triangle(self) -> Triangle:
        """The block that couples this rank's unknowns with each other."""
        return lower_triangle(*own_block(self.matrix))

    @property
    def diagonal(self) -> np.ndarray:
        """This rank's diagonal entries."""
        return self.triangle.diagonal

    @cached_property
    def single_triangle(self) -> Triangle:
        """The same in single precision, for products with single-precision vectors."""
        pattern, diagonal, lower = self.triangle
        return Triangle(pattern, diagonal.astype(np.float32), lower.astype(np.float32))

    @cached_property
    def halo(self) -> Halo | None:
        """The couplings to other ranks."""
        return Halo(self.matrix) if self.comm.size > 1 else None

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty_like(x)
        self.add_product(x, y, overwrite=True)
        return y

    def add_product(
        self, x: np.ndarray, y: np.ndarray, scale: float = 1.0, overwrite: bool = False
    ) -> None:
        """y += scale · (self @ x)."""
        pattern, diagonal, lower = self.single_triangle if x.dtype == np.float32 else self.triangle
        arguments = (diagonal, lower, x.dtype.type(scale), x, y, overwrite)
        if self._narrow_rows is None:
            add_product(*pattern, *arguments)
        else:
            add_product_by_entry(self._narrow_rows, pattern.indices, *arguments)
        if self.halo is not None:
            self.halo.add_product(x, y, scale)

    def add_coupled_product(
        self, Q: Self, C: Self, scales: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> None:
        """y += [q Q, k self; k self, c C] x, for blocks of one pattern and the scales q, k, c."""
        add_block_product([Q.triangle, self.triangle, C.triangle], scales, x, y)
        q, k, c = scales
        for i, j, scale, block in ((0, 0, q, Q), (0, 1, k, self), (1, 0, k, self), (1, 1, c, C)):
            if block.halo is not None:
                block.halo.add_product(x[j], y[i], scale)

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """b − self @ x."""
        r = b.copy()
        self.add_product(x, r, -1.0)
        return r

    def energy(self, x: np.ndarray) -> float:
        """xᵀ self x."""
        return self.comm.allreduce(float(x @ (self @ x)))

    def plus_diagonal(self, diagonal: np.ndarray) -> "SymmetricOperator":
        """self + diag(diagonal)."""
        matrix = self.matrix.copy()
        matrix.setDiagonal(PETSc.Vec().createWithArray(diagonal, comm=matrix.comm), addv=True)
        return SymmetricOperator(matrix)

    def galerkin(self, P: Operator) -> "SymmetricOperator":
        """Pᵀ self P."""
        with quick_galerkin_products(self.matrix):
            return SymmetricOperator(self.matrix.PtAP(P.matrix))

    @cached_property
    def _narrow_rows(self) -> np.ndarray | None:
        return narrow_rows(self.triangle.pattern)

    def _rebuild(self) -> PETSc.Mat:
        from scipy.sparse import coo_array  # slow to import and seldom needed

        rows, columns, values = entries(self.triangle)
        columns += self.rows.start
        if (halo := self.halo) is not None:
            parts = (rows, halo.rows), (columns, halo.columns), (values, halo.values)
            rows, columns, values = map(np.concatenate, parts)
        sizes = (len(self.rows), self.size)
        csr = coo_array((values, (rows, columns)), sizes).tocsr()
        indptr, indices = (a.astype(PETSc.IntType) for a in (csr.indptr, csr.indices))
        return PETSc.Mat().createAIJ(
            (sizes, sizes), csr=(indptr, indices, csr.data), comm=self.comm
        )


@contextmanager
def default_options(options: dict[str, object]) -> Iterator[None]:
    """Set these PETSc options for a while. Those on the command line win."""
    database = PETSc.Options()
    ours = [name for name in options if name not in database]
    for name in ours:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in ours:
            del database[name]


def quick_galerkin_products(matrix: PETSc.Mat) -> AbstractContextManager[None]:
    """Two plain products take half the time of PETSc's default, but exist on one rank only."""
    return default_options({"matptap_via": "rap"} if matrix.getType() == "seqaij" else {})


def add_up(matrices: Iterable[PETSc.Mat]) -> SymmetricOperator:
    """The sum of matrices with one pattern, in the memory of the first."""
    total, *others = matrices
    for other in others:
        total.axpy(1, other, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    return SymmetricOperator(total)


class BlockOperator:
    """A matrix of scaled symmetric blocks, acting on arrays with one row per field.

    Args:
        rows: The blocks in each field's row, by the field's name. None is a zero block.
    """

    def __init__(self, **rows: Sequence[tuple[float, SymmetricOperator] | None]) -> None:
        self.fields, blocks = tuple(rows), rows.values()
        self.terms = [
            (i, j, *block) for i, row in enumerate(blocks) for j, block in enumerate(row) if block
        ]

    def pack(self, **given: np.ndarray) -> np.ndarray:
        """An array with the given fields, and zero for the others."""
        zero = np.zeros_like(next(iter(given.values())))
        return np.array([given.get(name, zero) for name in self.fields])

    def unpack(self, x: np.ndarray, *names: str) -> list[np.ndarray]:
        """The named fields of an array."""
        return [x[self.fields.index(name)] for name in names]

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y, previous = np.empty_like(x), -1
        for i, j, scale, block in self.terms:
            block.add_product(x[j], y[i], scale, overwrite=i != previous)
            previous = i
        return y

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """b − self @ x."""
        r = b.copy()
        for i, j, scale, block in self.terms:
            block.add_product(x[j], r[i], -scale)
        return r

    def assemble(self) -> PETSc.Mat:
        """One AIJ matrix, in which each rank holds its fields one after the other."""
        blocks = [[None for _ in self.fields] for _ in self.fields]
        for i, j, scale, block in self.terms:
            blocks[i][j] = block.matrix if scale == 1 else block.matrix * scale
        return PETSc.Mat().createNest(blocks, comm=self.terms[0][3].matrix.comm).convert("aij")


class ReducedOperator(BlockOperator):
    """[Q, K; K, −scale·C] in (u, τ), whose blocks have one pattern and are multiplied together."""

    def __init__(
        self, Q: SymmetricOperator, K: SymmetricOperator, C: SymmetricOperator, scale: float
    ) -> None:
        super().__init__(u=[(1, Q), (1, K)], tau=[(1, K), (-scale, C)])
        self._blocks, self._scales = (Q, K, C), np.array([1, 1, -scale])

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self._add_product(x, np.zeros_like(x), 1)

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._add_product(x, b.copy(), -1)

    def _add_product(self, x: np.ndarray, y: np.ndarray, sign: int) -> np.ndarray:
        Q, K, C = self._blocks
        K.add_coupled_product(Q, C, sign * self._scales, x, y)
        return y
