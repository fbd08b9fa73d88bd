"""Prolongation and restriction between lattices of quadrilaterals or hexahedra."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.exchange import Gather
from bsrcontrol.algebra.kernels.lattices import Tables, prolong, restrict
from bsrcontrol.algebra.kernels.simd import LANES
from bsrcontrol.algebra.operators import Operator
from bsrcontrol.algebra.recycling import work_array
from bsrcontrol.meshes.prolongation import create_prolongation
from bsrcontrol.meshes.unknowns import Unknowns

# A matrix is quicker than lines of fewer cells than this, which matters on so many vertices.
LONG_LINE, MANY = 16, 20_000


def create_transfer(coarse: Unknowns, fine: Unknowns) -> Operator:
    """The interpolation from one level to the next finer."""
    if fine.level.is_simplicial or (fine.level.lattice.divisions < LONG_LINE and fine.size > MANY):
        return Operator(create_prolongation(coarse, fine))
    return LatticeTransfer(coarse, fine)


class LatticeTransfer(Operator):
    """Interpolates line by line in each coarse cell. Only Galerkin products ask for `matrix`."""

    def __init__(self, coarse: Unknowns, fine: Unknowns) -> None:
        self._coarse, self._fine = coarse, fine
        self.rows, self.columns = len(fine.dofs), len(coarse.dofs)

        numbering = fine.level.numbering
        rows = np.full(numbering.numbers.size, -1, np.int32)
        rows[numbering.position[fine.dofs]] = np.arange(self.rows, dtype=np.int32)

        # The unknowns of other ranks follow this one's.
        ghosts = coarse.level.owned + np.flatnonzero(coarse.numbers[coarse.level.owned :] >= 0)
        columns = np.full(len(coarse.numbers), -1, np.int32)
        columns[np.concatenate([coarse.dofs, ghosts])] = np.arange(self.columns + len(ghosts))
        self._tables = _create_tables(_as_grid(rows, fine), columns[coarse.level.numbering.numbers])
        self._width, comm = self.columns + len(ghosts), coarse.level.comm
        self._ghosts = Gather(coarse.numbers[ghosts], self.columns, comm) if comm.size > 1 else None

    @cached_property
    def matrix(self) -> PETSc.Mat:  # type: ignore[override]
        return create_prolongation(self._coarse, self._fine)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = work_array((*x.shape[:-1], self.rows))
        self.add_product(x, y, overwrite=True)
        return y

    def add_product(
        self, x: np.ndarray, y: np.ndarray, scale: float = 1.0, overwrite: bool = False
    ) -> None:
        if overwrite:
            y[...] = 0
        x = np.ascontiguousarray(np.atleast_2d(x), float)
        if self._ghosts is not None:
            x = np.concatenate(
                [x, [self._ghosts(field) for field in x]], 1, out=work_array((len(x), self._width))
            )
        for source, result in zip(x, np.atleast_2d(y), strict=True):
            prolong(self._tables, source, result, float(scale))

    def transposed(self, x: np.ndarray) -> np.ndarray:
        fields = np.ascontiguousarray(np.atleast_2d(x), float)
        y = work_array((len(fields), self._width))
        y[...] = 0
        for result, source in zip(y, fields, strict=True):
            restrict(self._tables, result, source)
        if self._ghosts is not None:
            for field in y:
                self._ghosts.add_back(field[self.columns :], field[: self.columns])
            y = np.ascontiguousarray(y[:, : self.columns])
        return y.reshape(*x.shape[:-1], self.columns)


def _create_tables(rows: np.ndarray, columns: np.ndarray) -> Tables:
    inner = rows[..., 1:-1]
    is_straight = (inner[..., 0] >= 0) & (np.diff(inner) == 1).all(axis=-1)
    # Whole SIMD vectors are read and written, past the ends.
    patch, line = (np.zeros(table.shape[-1] + 3 * LANES) for table in (columns, rows))
    return Tables(rows, is_straight, columns, patch, line)


def _as_grid(table: np.ndarray, unknowns: Unknowns) -> np.ndarray:
    """With the axes (cell, k, j, i), in 2D too."""
    size = unknowns.level.of_nodes.lattice.divisions + 1
    return table.reshape(-1, size if unknowns.level.dim == 3 else 1, size, size)
