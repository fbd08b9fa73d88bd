"""Incomplete LU factorisation without fill: K + N + shift·M ≈ (I + U)ᵀ D (I + L).

It is `incomplete` with a second triangle, for the skew part N of a transport.
"""

import numpy as np

from bsrcontrol.algebra.kernels.factors.factorisation import factorise_lu
from bsrcontrol.algebra.subdomain import subdomain_of
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.smoothers.repeats import as_they_are
from bsrcontrol.multigrid.smoothers.substitution import Substitution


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
        factorise_lu(*pattern, upper, pivots, lower)
        factors = as_they_are(pattern, pivots.astype(np.float32), lower)
        self._substitution = Substitution(pattern, factors, upper)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(residual, residual.dtype)
        self._substitution(x[0])
        return self._subdomain.restrict(x)
