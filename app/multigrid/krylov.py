"""FGMRES on arrays. Its basis grows by one vector at a time, where PETSc's grows by ten."""

import math
from collections.abc import Callable

import numpy as np

from bsrcontrol.multigrid.norm import Norm, inner
from bsrcontrol.multigrid.petsc_krylov import RESTART, is_petsc_asked_for, run_petsc_fgmres
from bsrcontrol.multigrid.sparse.bands import compiled
from bsrcontrol.multigrid.sparse.blocks import BlockOperator
from bsrcontrol.multigrid.sparse.operators import Solve


def run_fgmres(
    operator: BlockOperator,
    precondition: Solve,
    norm: Norm,
    b: np.ndarray,
    is_done: Callable[[float], bool],
) -> np.ndarray:
    """One run from a zero guess, without a restart. `is_done` gets each step's residual norm."""
    if is_petsc_asked_for():
        return run_petsc_fgmres(operator, precondition, norm, b, is_done)
    # The basis is of weighted rows, so that the norm that FGMRES minimises is ours.
    v, basis, directions = norm.weights * b, [], []
    size = first = math.sqrt(inner(v, v, norm.comm))
    hessenberg = np.zeros((RESTART + 1, RESTART))
    for step in range(RESTART):
        v *= 1 / size
        basis.append(v)
        directions.append(precondition(v / norm.weights))
        v = operator @ directions[-1]
        v *= norm.weights
        products = norm.comm.allreduce(np.array([np.vdot(v, other) for other in basis]))
        for product, other in zip(products, basis, strict=True):
            _add_multiple(-product, other.ravel(), v.ravel())
        size = math.sqrt(inner(v, v, norm.comm))
        hessenberg[: step + 2, step] = [*products, size]
        mix, residual = _fit(hessenberg[: step + 2, : step + 1])
        if is_done(first * residual) or not size > 0:
            break
    v[:] = 0
    for share, direction in zip(first * mix, directions, strict=True):
        _add_multiple(share, direction.ravel(), v.ravel())
    return v


def _fit(hessenberg: np.ndarray) -> tuple[np.ndarray, float]:
    """The mix of columns that comes nearest to the first unit vector, and its distance."""
    Q, R = np.linalg.qr(hessenberg, "complete")
    if not np.isfinite(R).all():
        return np.full(R.shape[1], np.nan), math.nan
    if not R.diagonal().all():  # the last direction added nothing
        return np.linalg.lstsq(R, Q[0])[0], float(np.linalg.norm(Q[0, -2:]))
    return np.linalg.solve(R[:-1], Q[0, :-1]), abs(Q[0, -1])


@compiled
def _add_multiple(factor: float, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(len(y)):
        y[i] += factor * x[i]
