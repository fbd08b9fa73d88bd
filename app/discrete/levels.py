"""The matrices of the coarser levels."""

from dataclasses import replace

from bsrcontrol.discrete.assembly import Assembler
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.equation import StateEquation
from bsrcontrol.meshes.prolongation import create_prolongation
from bsrcontrol.multigrid.algebraic import coarsen_algebraically
from bsrcontrol.multigrid.sparse.operators import Operator, SymmetricOperator
from bsrcontrol.multigrid.system import Matrices


def create_levels(discretisation: Discretisation, with_inverse_mass: bool) -> list[Matrices]:
    """The matrices of all levels, coarsest first: algebraic ones, then the meshes with unknowns."""
    assemblers, meshes, level = discretisation.assemblers, [], discretisation.finest
    for fine, coarse in zip(assemblers[::-1], assemblers[-2::-1], strict=False):
        level = replace(level, P=Operator(create_prolongation(coarse.unknowns, fine.unknowns)))
        below = _coarsen(discretisation.equation, coarse, level)
        meshes.insert(0, _finish(discretisation, fine, level, with_inverse_mass))
        level = below
    *algebraic, level = coarsen_algebraically(level, discretisation.level.dim)
    if algebraic:
        level = _finish(discretisation, assemblers[0], level, with_inverse_mass)
    return [*algebraic, level, *meshes]


def _coarsen(equation: StateEquation, assembler: Assembler, fine: Matrices) -> Matrices:
    """Galerkin products carry whatever varies in space; the rest is cheaper to assemble."""
    K = equation.uniform_matrix(assembler) if equation.is_uniform else None
    mass, lumped = assembler.mass()
    return fine.coarsened(K, SymmetricOperator(mass), lumped)


def _finish(
    discretisation: Discretisation, assembler: Assembler, level: Matrices, with_inverse_mass: bool
) -> Matrices:
    """Keep of a mesh only what its smoother needs."""
    level = level.compacted(keep_mass=not discretisation.problem.is_linear)
    if with_inverse_mass:
        level = replace(
            level, A=SymmetricOperator(assembler.inverse_mass(level.lumped)).compacted()
        )
    assembler.release()
    return level
