"""Incomplete Cholesky factorisation without fill: H ≈ (I + L)ᵀ D (I + L).

Unknowns are eliminated from last to first, which needs the lower triangle only. L is kept in single
precision: a smoother needs few digits.
"""

import numpy as np

from bsrcontrol.multigrid.smoothers.elimination import Plan, create_plan, follow_plan
from bsrcontrol.multigrid.smoothers.repeats import without_repeats
from bsrcontrol.multigrid.smoothers.substitution import Substitution
from bsrcontrol.multigrid.sparse.subdomain import Subdomain
from bsrcontrol.multigrid.sparse.symmetric import SymmetricOperator
from bsrcontrol.runtime.jit import bare, index, part

# This share of each dropped entry goes to the diagonal. With none the factors can overshoot on
# stretched and skewed cells; with all of it they smooth half as well there.
COMPENSATION = 0.25
# With convection, a dropped entry that is positive goes there wholly. Streamline diffusion has
# many, and they would make the substitutions grow along the lines of the mesh.
FULL_COMPENSATION = 1.0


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
        _factorise(*pattern[:2], create_plan(pattern), pivots, lower)
        factors = without_repeats(pattern, pivots.astype(np.float32), lower)
        self._substitution = Substitution(pattern, factors, factors.lower)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(b, b.dtype)
        self._substitution(x)
        return x[: len(b)]

    def solve_in_place(self, x: np.ndarray) -> None:
        """The same on an array with `size` entries, of which the overlap need not be set."""
        self._subdomain.fill_overlap(x)
        self._substitution(x)


@part
def compensation(fill: float, of_positive: float) -> float:
    """What the diagonal gets for dropping the entry −fill, given the share of a positive one."""
    return max(COMPENSATION * fill, -of_positive * fill)


@bare
def _factorise(
    indptr: np.ndarray,
    indices: np.ndarray,
    plan: Plan,
    pivots: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Overwrite the lower triangle with L, and the diagonal with D⁻¹."""
    for row in range(len(pivots) - 1, -1, -1):
        i, back = index(row), follow_plan(plan, indptr, indices, row)
        pivots[i] = inverse = 1 / pivots[i]
        begin, first, step = index(indptr[i]), plan.base[i], plan.step[i]
        for p in range(indptr[i + index(1)] - indptr[i] - 1, -1, -1):
            a, slot = index(indices[begin + index(p)]), index(first + p * step)
            multiplier = lower[slot] * inverse
            pivot = pivots[a] - multiplier * lower[slot]
            for q in range(index(p)):
                fill, target = (
                    multiplier * lower[index(first) + q * index(step)],
                    plan.targets[index(p), q],
                )
                if target >= 0:
                    lower[index(target - back)] -= fill
                else:
                    pivot += COMPENSATION * abs(fill)
                    pivots[index(indices[begin + q])] += COMPENSATION * abs(fill)
            pivots[a], lower[slot] = pivot, multiplier
