"""Algebraic levels below a mesh that is too large to factorise, by smoothed aggregation."""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.bands import to_csr
from bsrcontrol.algebra.exchange import CSR
from bsrcontrol.algebra.operators import Operator, default_options, quick_galerkin_products
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.aggregation import interpolate_aggregates
from bsrcontrol.multigrid.galerkin import galerkin_product
from bsrcontrol.multigrid.linear_fit import Coarsening, fit_to_linears

# A mesh of up to so many vertices is factorised faster than it is coarsened, by dimension.
LARGEST_COARSE_MESH = {2: 4000, 3: 2000}

# All time steps of the coarsest level are factorised together, so it must be smaller.
LARGEST_COARSE_STEP = 40

_PREFIX = "bsrcontrol_coarse_"
_COARSEST = 400
_TINY_WEIGHT = 1e-3
_OPTIONS = {
    "pc_gamg_coarse_eq_limit": _COARSEST,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.01,
    "pc_gamg_esteig_ksp_type": "cg",
    # Only the prolongations are used, so GAMG's own smoothers should cost nothing.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def coarsen_algebraically(
    mesh_level: Matrices, points: np.ndarray, largest: int, keeps_constants: bool
) -> list[Matrices]:
    """This level and, if it has more vertices than `largest`, those below it, coarsest first.

    Smoothed aggregation sees only K and the unknowns' `points`, so that the levels serve every β
    and every outer step. If it `keeps_constants`, a vector of ones stands for 1 on every level.
    """
    levels = [mesh_level]
    if mesh_level.K.size <= largest:
        return levels
    while (K := levels[0].K).size > min(largest, _COARSEST):
        block = to_csr(K.triangle)
        found = (
            _interpolate_constants(K.matrix, points)
            if keeps_constants
            else interpolate_aggregates(K, block, points, len(levels) - 1)
        )
        if found is None:
            break
        fine, points = replace(levels[0], P=Operator(found.P)), found.points
        K = galerkin_product(K, block, found.P, found.rows)
        levels[:1] = [fine.coarsened(K) if keeps_constants else _with_lumped_mass(fine, K), fine]
    return levels


def _with_lumped_mass(fine: Matrices, K: SymmetricOperator) -> Matrices:
    """The level below, with this K. Lumping spares a Galerkin product, and costs no iteration."""
    lumped = fine.prolongation.transposed(fine.M @ np.ones(len(fine.lumped)))
    least = fine.prolongation.transposed(fine.M.diagonal)
    triangle = K.triangle._replace(
        diagonal=np.maximum(lumped, abs(least)), lower=0 * K.triangle.lower
    )
    outside = K.outside._replace(values=0 * K.outside.values)
    return fine.coarsened(
        K, SymmetricOperator.from_parts(triangle, outside, K.rows, K.size, K.comm)
    )


def aggregate(K: PETSc.Mat, **changes: int) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
    """By PETSc's GAMG: each prolongation P with its PᵀKP, finest first."""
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


def _interpolate_constants(K: PETSc.Mat, points: np.ndarray) -> Coarsening | None:
    """One prolongation, whose coarse functions add up to 1, if there are any aggregates.

    They also carry the values of a Dirichlet control. GAMG's smoothing would damp those away, as K
    alone holds them at zero.
    """
    unsmoothed = aggregate(K, pc_gamg_agg_nsmooths=0, pc_gamg_coarse_eq_limit=K.getSize()[0] - 1)
    if not unsmoothed:
        return None
    T = unsmoothed[0][0]
    T.diagonalScale(None, T.transpose(PETSc.Mat()).getRowSum())  # its entries become 1
    members = Operator(T)
    centres = members.transposed(points.T.copy()) / members.transposed(np.ones(len(points)))
    rows = _truncated(*(_smoothing(K) @ T).getValuesCSR())
    return fit_to_linears(rows, points, centres.T.copy(), K.comm.tompi4py())


def _truncated(indptr: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> CSR:
    """Without tiny weights, but with the same sum in each row.

    A side with a Dirichlet control must take nothing from the inside: its penalty amplifies that.
    """
    count = len(indptr) - 1
    rows, is_kept = np.arange(count).repeat(np.diff(indptr)), abs(weights) > _TINY_WEIGHT
    before, after = (np.bincount(rows, w, count) for w in (weights, weights * is_kept))
    factors = np.divide(before, after, out=np.ones(count), where=after > 0)
    kept = (weights * factors[rows])[is_kept]
    return np.append(0, is_kept.cumsum())[indptr], columns[is_kept], kept


def _smoothing(K: PETSc.Mat) -> PETSc.Mat:
    """A Jacobi step, but a mean of the neighbours in rows without negative entries.

    There a penalty, a transfer or a reaction outweighs diffusion, and Jacobi would damp constants.
    """
    indptr, _, values = K.getValuesCSR()
    sums, sizes = (np.add.reduceat(v, indptr[:-1]) if len(v) else v for v in (values, abs(values)))
    is_mass_like = sums > 0.99 * sizes
    S, factors = K.copy(), K.createVecLeft()
    factors.array[:] = np.where(is_mass_like, 1, -4 / 3) / sizes
    S.diagonalScale(factors)
    factors.array[:] = ~is_mass_like
    S.setDiagonal(factors, addv=True)
    return S
