"""Interpolation between consecutive levels, from topology alone."""

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.meshes.geometry.reference import linear_weights
from bsrcontrol.meshes.lattices import create_lattice
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.unknowns import Unknowns


def create_prolongation(coarse: Unknowns, fine: Unknowns) -> PETSc.Mat:
    """The matrix that interpolates from the unknowns of a level to those of the next finer."""
    level = fine.level.of_nodes
    positions = level.numbering.position[: level.owned]
    rows = level.lattice.interpolation(positions, coarse.level.numbering.numbers)
    return fine.create_matrix(rows, coarse.numbers, coarse)


class Interpolation:
    """From all vertices of a level to those of its refinement, which has the same order."""

    def __init__(self, coarse: MeshLevel, fine: MeshLevel) -> None:
        self.coarse, place = coarse, np.empty(len(fine.points), np.int32)
        place[fine.cells.ravel()] = np.arange(fine.cells.size, dtype=np.int32)
        cell, node = np.divmod(place, fine.cells.shape[1])
        halves = create_lattice(fine.shape, 2).child_corners()
        nodes = linear_weights(fine.shape, fine.reference_nodes) @ halves
        table = coarse.shape_functions(nodes.reshape(-1, fine.dim))
        halves = fine.lattice.places_in_parents().astype(np.int32)[cell % fine.children]
        self._weights = table.take(halves * fine.cells.shape[1] + node, axis=0)
        self._columns = coarse.cells.take(fine.parents(coarse)[cell], axis=0)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nk->n", self._weights, values.take(self._columns))
