"""Incomplete Cholesky factorisation without fill: H ≈ (I + L)ᵀ D (I + L).

Unknowns are eliminated from last to first, which needs the lower triangle only. L is kept in single
precision: a smoother needs few digits.
"""

import numpy as np

from bsrcontrol.algebra.kernels.factors.factorisation import factorise_cholesky
from bsrcontrol.algebra.subdomain import Subdomain
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.multigrid.smoothers.elimination import create_plan
from bsrcontrol.multigrid.smoothers.repeats import without_repeats
from bsrcontrol.multigrid.smoothers.substitution import Substitution


class IncompleteCholesky:
    """An approximate inverse of K + shift·M, on each rank's subdomain."""

    def __init__(
        self, subdomain: Subdomain, K: SymmetricOperator, M: SymmetricOperator, shift: float
    ) -> None:
        self._subdomain, self.size = subdomain, subdomain.size
        pattern = subdomain.pattern
        pivots, lower = np.zeros(self.size), np.zeros(len(pattern.indices), np.float32)
        subdomain.add_matrix(1, K, pivots, lower)
        subdomain.add_matrix(shift, M, pivots, lower)
        factorise_cholesky(*pattern[:2], create_plan(pattern), pivots, lower)
        factors = without_repeats(pattern, pivots.astype(np.float32), lower)
        self._substitution = Substitution(pattern, factors, factors.lower)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(b, b.dtype)
        self._substitution(x)
        return self._subdomain.restrict(x)

    def solve_in_place(self, x: np.ndarray) -> None:
        """Solve in an array with `size` entries, of which the overlap need not be set."""
        self._subdomain.fill_overlap(x)
        self._substitution(x)
        self._subdomain.restrict(x)
