"""Interpolation between consecutive levels, from topology alone."""

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

from bsrcontrol.meshes.unknowns import Unknowns


def create_prolongation(coarse: Unknowns, fine: Unknowns) -> PETSc.Mat:
    """The matrix that interpolates from the unknowns of a level to those of the next finer."""
    level = fine.level
    positions = level.numbering.position[: level.owned]
    rows = level.lattice.interpolation(positions, coarse.level.numbering.numbers)
    return fine.create_matrix(rows, coarse.numbers, coarse)
