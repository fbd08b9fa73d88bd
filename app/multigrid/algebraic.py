"""Algebraic levels below a mesh that is too large to factorise, from PETSc's GAMG."""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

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


def coarsen_algebraically(mesh_level: Matrices, dim: int, is_penalised: bool) -> list[Matrices]:
    """This level and those below it, coarsest first.

    Smoothed aggregation sees K alone, so that the levels serve every β and every outer step.
    K `is_penalised` if it has a Dirichlet control.
    """
    levels = [mesh_level]
    if mesh_level.K.size > LARGEST_COARSE_MESH[dim]:
        aggregate = _aggregate_penalised if is_penalised else _aggregate
        for P, K in aggregate(mesh_level.K.matrix):
            fine = replace(levels[0], P=Operator(P))
            levels[:1] = [fine.coarsened(SymmetricOperator(K)), fine]
    return levels


def _aggregate(K: PETSc.Mat, **changes: int) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
    """Each prolongation P with its PᵀKP, finest first."""
    K.setOption(PETSc.Mat.Option.SPD, True)
    gamg = PETSc.PC().create(K.comm)
    gamg.setOptionsPrefix(_PREFIX)
    gamg.setOperators(K)
    gamg.setType("gamg")
    options = {_PREFIX + name: value for name, value in (_OPTIONS | changes).items()}
    with default_options(options), quick_galerkin_products(K):
        gamg.setFromOptions()
        gamg.setUp()
    levels = [
        (gamg.getMGInterpolation(k), gamg.getMGSmoother(k - 1).getOperators()[0])
        for k in range(gamg.getMGLevels() - 1, 0, -1)
    ]
    gamg.destroy()
    return levels


def _aggregate_penalised(K: PETSc.Mat) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
    """Like `_aggregate`, with coarse functions that carry the values of a Dirichlet control.

    GAMG's smoothing would damp them away, as K alone holds those vertices at zero.
    """
    levels: list[tuple[PETSc.Mat, PETSc.Mat]] = []
    while (size := K.getSize()[0]) > _OPTIONS["pc_gamg_coarse_eq_limit"]:
        if not (
            unsmoothed := _aggregate(K, pc_gamg_agg_nsmooths=0, pc_gamg_coarse_eq_limit=size - 1)
        ):
            break
        T = unsmoothed[0][0]
        T.diagonalScale(None, T.transpose(PETSc.Mat()).getRowSum())  # its entries become 1
        P = _smoothing(K) @ T
        with quick_galerkin_products(K):
            K = K.PtAP(P)
        levels.append((P, K))
    return levels


def _smoothing(K: PETSc.Mat) -> PETSc.Mat:
    """A Jacobi step, but a mean of the neighbours in the rows that the penalty dominates."""
    indptr, _, values = K.getValuesCSR()
    sums, sizes = (np.add.reduceat(v, indptr[:-1]) if len(v) else v for v in (values, abs(values)))
    is_held = sums > 0.99 * sizes
    S, factors = K.copy(), K.createVecLeft()
    factors.array[:] = np.where(is_held, 1, -4 / 3) / sizes
    S.diagonalScale(factors)
    factors.array[:] = ~is_held
    S.setDiagonal(factors, addv=True)
    return S
