"""The matrices of the coarser levels."""

from dataclasses import replace

from bsrcontrol.algebra.operators import Operator
from bsrcontrol.algebra.systems.evolution import stack_levels
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.transfers import create_transfer
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.equation.state_equation import StateEquation
from bsrcontrol.multigrid.algebraic import (
    LARGEST_COARSE_MESH,
    LARGEST_COARSE_STEP,
    coarsen_algebraically,
)


def create_levels(
    discretisation: Discretisation, with_inverse_mass: bool = False
) -> list[Matrices]:
    """The matrices of all levels, coarsest first: algebraic ones, then the meshes with unknowns."""
    assemblers, level = discretisation.assemblers, discretisation.steps[0].finest
    meshes: list[Matrices] = []
    for fine, coarse in zip(assemblers[::-1], assemblers[-2::-1], strict=False):
        level = replace(level, P=create_transfer(coarse.unknowns, fine.unknowns))
        below = _coarsen(discretisation.equation, coarse, level)
        meshes.insert(0, _finish(fine, level, with_inverse_mass))
        level = below
    *algebraic, level = _below_the_meshes(discretisation, level)
    if algebraic:
        level = _finish(assemblers[0], level, with_inverse_mass)
    return stack_levels(discretisation.finest, [*algebraic, level, *meshes])


def _below_the_meshes(discretisation: Discretisation, coarsest: Matrices) -> list[Matrices]:
    """The algebraic levels, and the coarsest mesh with its prolongation from them.

    Aggregation fails on the skewed cells of a split mesh. The mesh before the split does not.
    """
    problem, assembler = discretisation.problem, discretisation.assemblers[0]
    largest = LARGEST_COARSE_STEP if problem.period else LARGEST_COARSE_MESH[assembler.level.dim]
    keeps_constants = bool(discretisation.finest.is_penalised or problem.velocity or problem.period)
    if coarsest.K.size <= largest:
        return [coarsest]
    is_given = assembler.level is problem.hierarchy.levels[0]
    corners = discretisation.corners_before_split if is_given else None
    dofs = assembler.unknowns.dofs
    points = assembler.level.points.take(dofs, axis=0)
    if corners is not None and (P := assembler.interpolation_from(corners)).getSize()[1]:
        split, points = replace(coarsest, P=Operator(P)), points[corners[dofs]]
        return [*coarsen_algebraically(split.coarsened(), points, largest, keeps_constants), split]
    return coarsen_algebraically(coarsest, points, largest, keeps_constants)


def _coarsen(equation: StateEquation, assembler: Assembler, fine: Matrices) -> Matrices:
    """Galerkin products carry whatever varies in space; the rest is cheaper to assemble."""
    K = equation.uniform_matrix(assembler) if equation.is_uniform else None
    return fine.coarsened(K, *assembler.mass())


def _finish(assembler: Assembler, level: Matrices, with_inverse_mass: bool) -> Matrices:
    """Keep of a mesh only what its smoother needs."""
    A = assembler.inverse_mass(level.lumped).slimmed() if with_inverse_mass else None
    return replace(level.compacted(), A=A)
