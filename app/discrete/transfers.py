"""Prolongation and restriction between lattices of quadrilaterals or hexahedra."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.meshes.prolongation import create_prolongation
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.sparse.exchange import Gather
from bsrcontrol.multigrid.sparse.operators import Operator
from bsrcontrol.multigrid.sparse.recycling import work_array
from bsrcontrol.runtime.jit import compiled, index


def create_transfer(coarse: Unknowns, fine: Unknowns) -> Operator:
    """The interpolation from one level to the next finer."""
    if fine.level.is_simplicial:
        return Operator(create_prolongation(coarse, fine))
    return LatticeTransfer(coarse, fine)


class LatticeTransfer(Operator):
    """Interpolates line by line in each coarse cell. Only Galerkin products ask for `matrix`."""

    def __init__(self, coarse: Unknowns, fine: Unknowns) -> None:
        self._coarse, self._fine = coarse, fine
        self.rows, self.columns = len(fine.vertices), len(coarse.vertices)

        numbering = fine.level.numbering
        rows = np.full(numbering.numbers.size, -1, np.int32)
        rows[numbering.position[fine.vertices]] = np.arange(self.rows, dtype=np.int32)

        # The unknowns of other ranks follow this one's.
        ghosts = coarse.level.owned + np.flatnonzero(coarse.numbers[coarse.level.owned :] >= 0)
        columns = np.full(len(coarse.numbers), -1, np.int32)
        columns[np.concatenate([coarse.vertices, ghosts])] = np.arange(self.columns + len(ghosts))
        self._tables = (
            _as_grid(rows, fine),
            _as_grid(columns[coarse.level.numbering.numbers], coarse),
        )
        self._width, comm = self.columns + len(ghosts), coarse.level.comm
        self._ghosts = Gather(coarse.numbers[ghosts], self.columns, comm) if comm.size > 1 else None

    @cached_property
    def matrix(self) -> PETSc.Mat:  # type: ignore[override]
        return create_prolongation(self._coarse, self._fine)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = work_array((*x.shape[:-1], self.rows))
        y[...] = 0
        self.add_product(x, y)
        return y

    def add_product(self, x: np.ndarray, y: np.ndarray, scale: float = 1.0) -> None:
        x = np.ascontiguousarray(np.atleast_2d(x), float)
        if self._ghosts is not None:
            x = np.concatenate(
                [x, [self._ghosts(field) for field in x]], 1, out=work_array((len(x), self._width))
            )
        _transfer(*self._tables, x, np.atleast_2d(y), float(scale), False)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        fields = np.ascontiguousarray(np.atleast_2d(x), float)
        y = work_array((len(fields), self._width))
        y[...] = 0
        _transfer(*self._tables, y, fields, 1.0, True)
        if self._ghosts is not None:
            for field in y:
                self._ghosts.add_back(field[self.columns :], field[: self.columns])
            y = np.ascontiguousarray(y[:, : self.columns])
        return y.reshape(*x.shape[:-1], self.columns)


def _as_grid(table: np.ndarray, unknowns: Unknowns) -> np.ndarray:
    """With the axes (cell, k, j, i), in 2D too."""
    size = unknowns.level.lattice.divisions + 1
    return table.reshape(-1, size if unknowns.level.dim == 3 else 1, size, size)


@compiled
def _transfer(
    rows: np.ndarray,
    columns: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    scale: float,
    is_restriction: bool,
) -> None:
    """fine += scale · P coarse, or coarse += scale · Pᵀ fine. The tables have −1 for no unknown."""
    size, one = index(columns.shape[3]), index(1)
    patch, line = np.empty(columns.shape[1:]), np.empty(size)
    values, places = patch.ravel(), columns.reshape(len(columns), patch.size)
    for field in range(len(fine)):
        for cell in range(len(rows)):
            for n in range(index(patch.size)):
                is_read = places[cell, n] >= 0 and not is_restriction
                values[n] = coarse[field, index(places[cell, n])] if is_read else 0.0
            for k in range(rows.shape[1]):
                for j in range(rows.shape[2]):
                    # A fine line lies midway between these four, which may coincide.
                    low, high, left, right = k >> 1, k + 1 >> 1, j >> 1, j + 1 >> 1
                    if is_restriction:
                        before = 0.0
                        for i in range(size):
                            own = rows[cell, k, j, i + i]
                            next_one = rows[cell, k, j, i + i + one] if i + one < size else -1
                            after = fine[field, index(next_one)] if next_one >= 0 else 0.0
                            middle = fine[field, index(own)] if own >= 0 else 0.0
                            line[i], before = middle + (before + after) / 2, after
                        weight = scale / ((1 + high - low) * (1 + right - left))
                        for plane in range(low, high + 1):
                            for near in range(left, right + 1):
                                for i in range(size):
                                    patch[plane, near, i] += weight * line[i]
                        continue
                    for i in range(size):
                        below = patch[low, left, i] + patch[low, right, i]
                        line[i] = (below + patch[high, left, i] + patch[high, right, i]) * scale / 8
                    for i in range(index(rows.shape[3])):
                        if rows[cell, k, j, i] >= 0:
                            fine[field, index(rows[cell, k, j, i])] += (
                                line[i >> one] + line[i + one >> one]
                            )
            for n in range(index(patch.size if is_restriction else 0)):
                if places[cell, n] >= 0:
                    coarse[field, index(places[cell, n])] += values[n]
