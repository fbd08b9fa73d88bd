"""Algebraic levels below a mesh that is too large to factorise, from PETSc's GAMG."""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

from bsrcontrol.multigrid.sparse.operators import (
    Operator,
    SymmetricOperator,
    default_options,
    quick_galerkin_products,
)
from bsrcontrol.multigrid.system import Matrices

# A mesh of up to so many vertices is factorised faster than it is coarsened, by dimension.
LARGEST_COARSE_MESH = {2: 4000, 3: 2000}

_PREFIX = "bsrcontrol_coarse_"
_OPTIONS = {
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.01,
    "pc_gamg_esteig_ksp_type": "cg",
    # Only the prolongations are used, so GAMG's own smoothers should cost nothing.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def coarsen_algebraically(mesh_level: Matrices, dim: int) -> list[Matrices]:
    """This level and those below it, coarsest first.

    Smoothed aggregation sees K alone, so that the levels serve every β and every outer step.
    """
    levels = [mesh_level]
    if mesh_level.K.size > LARGEST_COARSE_MESH[dim]:
        for P, K in _aggregate(mesh_level.K.matrix):
            fine = replace(levels[0], P=Operator(P))
            levels[:1] = [fine.coarsened(SymmetricOperator(K)), fine]
    return levels


def _aggregate(K: PETSc.Mat) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
    """Each prolongation P with its PᵀKP, finest first."""
    K.setOption(PETSc.Mat.Option.SPD, True)
    gamg = PETSc.PC().create(K.comm)
    gamg.setOptionsPrefix(_PREFIX)
    gamg.setOperators(K)
    gamg.setType("gamg")
    options = {_PREFIX + name: value for name, value in _OPTIONS.items()}
    with default_options(options), quick_galerkin_products(K):
        gamg.setFromOptions()
        gamg.setUp()
    levels = [
        (gamg.getMGInterpolation(k), gamg.getMGSmoother(k - 1).getOperators()[0])
        for k in range(gamg.getMGLevels() - 1, 0, -1)
    ]
    gamg.destroy()
    return levels
