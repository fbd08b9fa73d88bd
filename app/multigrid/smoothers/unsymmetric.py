"""Incomplete LU factorisation without fill: K + N + shift·M ≈ (I + U)ᵀ D (I + L).

It is `incomplete` with a second triangle, for the skew part N of a transport.
"""

import numpy as np

from bsrcontrol.multigrid.smoothers.incomplete import FULL_COMPENSATION, compensation
from bsrcontrol.multigrid.smoothers.repeats import as_they_are
from bsrcontrol.multigrid.smoothers.substitution import Substitution
from bsrcontrol.multigrid.sparse.bands import slots
from bsrcontrol.multigrid.sparse.subdomain import subdomain_of
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.runtime.jit import compiled, index


class IncompleteLU:
    """An approximate inverse of the state equation or of its transpose, on each subdomain."""

    def __init__(self, level: Matrices, shift: float = 0.0, transposed: bool = False) -> None:
        assert level.transport is not None
        self._subdomain = subdomain = subdomain_of(level.K)
        pattern = subdomain.pattern
        pivots, lower = np.zeros(subdomain.size), np.zeros(len(pattern.indices), np.float32)
        subdomain.add_matrix(1, level.K, pivots, lower)
        if shift:
            subdomain.add_matrix(shift, level.M, pivots, lower)
        upper, sign = lower.copy(), -1 if transposed else 1
        for triangle, scale in ((upper, -sign), (lower, sign)):
            subdomain.add_matrix(scale, level.transport.skew, np.zeros_like(pivots), triangle)
        _factorise(*pattern, upper, pivots, lower)
        factors = as_they_are(pattern, pivots.astype(np.float32), lower)
        self._substitution = Substitution(pattern, factors, upper)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(residual, residual.dtype)
        self._substitution(x[0])
        return x[:, : residual.shape[1]]


@compiled
def _factorise(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Overwrite the transposed upper triangle with U, the diagonal with D⁻¹, the lower with L."""
    base, step = slots(indptr, starts)
    for row in range(len(pivots) - 1, -1, -1):
        i = index(row)
        pivots[i] = inverse = 1 / pivots[i]
        for p in range(indptr[row + 1] - indptr[i] - 1, -1, -1):
            a, slot = index(indices[index(indptr[i] + p)]), index(base[i] + p * step[i])
            above, below = upper[slot] * inverse, lower[slot] * inverse
            pivots[a] -= above * lower[slot]
            k, end = index(indptr[a]), index(indptr[a + index(1)])
            for q in range(p):
                b, other = indices[index(indptr[i] + q)], index(base[i] + q * step[i])
                fill_below, fill_above = above * lower[other], below * upper[other]
                while k < end and indices[k] < b:
                    k += index(1)
                if k < end and indices[k] == b:
                    target = index(base[a] + (np.int64(k) - indptr[a]) * step[a])
                    lower[target] -= fill_below
                    upper[target] -= fill_above
                else:
                    size = compensation(fill_below, FULL_COMPENSATION) / 2
                    size += compensation(fill_above, FULL_COMPENSATION) / 2
                    pivots[a] += size
                    pivots[index(b)] += size
            upper[slot], lower[slot] = above, below
