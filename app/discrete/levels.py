"""The matrices of the coarser levels."""

from dataclasses import replace

from bsrcontrol.discrete.assembly import Assembler
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.equation import StateEquation
from bsrcontrol.meshes.prolongation import create_prolongation
from bsrcontrol.multigrid.sparse.operators import Operator, SymmetricOperator
from bsrcontrol.multigrid.system import Matrices


def create_levels(discretisation: Discretisation, with_inverse_mass: bool) -> list[Matrices]:
    """The matrices of all levels that have unknowns, coarsest first."""
    levels, assemblers = [discretisation.finest], discretisation.assemblers
    for fine, coarse in zip(assemblers[::-1], assemblers[-2::-1], strict=False):
        P = Operator(create_prolongation(coarse.unknowns, fine.unknowns))
        below = _coarsen(discretisation.equation, coarse, levels[0], P)
        level = levels[0].compacted(keep_mass=not discretisation.problem.is_linear)
        A = SymmetricOperator(fine.inverse_mass(level.lumped)) if with_inverse_mass else None
        levels[:1] = [below, replace(level, A=A and A.compacted(), P=P)]
        fine.release()
    return levels


def _coarsen(
    equation: StateEquation, assembler: Assembler, fine: Matrices, P: Operator
) -> Matrices:
    """Galerkin products carry whatever varies in space; the rest is cheaper to assemble."""
    K = equation.uniform_matrix(assembler) if equation.is_uniform else fine.K.galerkin(P)
    mass, lumped = assembler.mass()
    M = SymmetricOperator(mass)
    M_control, M_observed = (
        M if weighted is fine.M else weighted.galerkin(P)
        for weighted in (fine.M_control, fine.M_observed)
    )
    return Matrices(K, M, M_control, M_observed, lumped)
