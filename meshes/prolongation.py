"""Bilinear and trilinear interpolation between consecutive levels, from topology alone."""

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numba
import numpy as np

from bsrcontrol.meshes.unknowns import Unknowns


def create_prolongation(coarse: Unknowns, fine: Unknowns) -> PETSc.Mat:
    """The matrix that interpolates from the unknowns of a level to those of the next finer."""
    level = fine.level
    positions = level.numbering.position[: level.owned]
    most = len(positions) << level.dim
    parents = np.zeros(len(positions) + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    lattice = coarse.level.numbering.lattice.ravel()
    _find_parents(positions, lattice, level.divisions, level.dim, *parents)
    return fine.create_matrix(parents, coarse.numbers, coarse)


@numba.njit(cache=True)
def _find_parents(
    positions: np.ndarray,
    coarse_lattice: np.ndarray,
    divisions: int,
    dim: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
) -> None:
    """A lattice point lies midway between two coarse ones on each axis where its index is odd."""
    fine_size, coarse_size = np.uint32(divisions + 1), divisions // 2 + 1
    offsets = np.zeros(1 << dim, np.int64)
    for row in range(len(positions)):
        rest, first, stride, count = np.uint32(positions[row]), 0, 1, 1
        for _ in range(dim):
            index, rest = int(rest % fine_size), np.uint32(rest // fine_size)
            first += (index >> 1) * stride
            if index & 1:
                for k in range(count):
                    offsets[count + k] = offsets[k] + stride
                count *= 2
            stride *= coarse_size
        first += int(rest) * stride
        for k in range(count):
            indices[indptr[row] + k] = coarse_lattice[first + offsets[k]]
            weights[indptr[row] + k] = 1 / count
        indptr[row + 1] = indptr[row] + count
