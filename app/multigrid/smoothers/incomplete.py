"""Incomplete Cholesky factorisation without fill: H ≈ (I + L)ᵀ D (I + L).

Unknowns are eliminated from last to first, which needs the lower triangle only. L is kept in single
precision: a smoother needs few digits.
"""

import numpy as np

from bsrcontrol.multigrid.sparse.bands import Pattern, compiled, index, narrow_rows, slots
from bsrcontrol.multigrid.sparse.operators import SymmetricOperator
from bsrcontrol.multigrid.sparse.subdomain import Subdomain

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
        self._subdomain = subdomain
        stiffness, mass = subdomain.restrict(K), subdomain.restrict(M)
        self._pattern, self._narrow_rows = stiffness.pattern, narrow_rows(stiffness.pattern)
        pivots = stiffness.diagonal + shift * mass.diagonal
        self._lower = np.empty(len(stiffness.lower), np.float32)
        _add(stiffness.lower, shift, mass.lower, self._lower)
        _factorise(*self._pattern, pivots, self._lower)
        self._pivots = pivots.astype(np.float32)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(b, b.dtype)
        substitute(self._pattern, self._narrow_rows, self._lower, self._pivots, self._lower, x)
        return x[: len(b)]


def substitute(
    pattern: Pattern,
    rows: np.ndarray | None,
    upper: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
) -> None:
    """Solve with (I + U)ᵀ D (I + L) in place, given D⁻¹ and the pattern's `narrow_rows`."""
    if rows is None:
        _substitute(*pattern, upper, pivots, lower, x)
    else:
        _substitute_by_entry(rows, pattern.indices, upper, pivots, lower, x)


@compiled
def compensation(fill: float, of_positive: float) -> float:
    """What the diagonal gets for dropping the entry −fill, given the share of a positive one."""
    return max(COMPENSATION * fill, -of_positive * fill)


@compiled
def _add(a: np.ndarray, shift: float, b: np.ndarray, result: np.ndarray) -> None:
    for k in range(len(a)):
        result[k] = a[k] + shift * b[k]


@compiled
def _factorise(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Overwrite the lower triangle with L, and the diagonal with D⁻¹."""
    base, step = slots(indptr, starts)
    for row in range(len(pivots) - 1, -1, -1):
        i = index(row)
        pivots[i] = inverse = 1 / pivots[i]
        for p in range(indptr[row + 1] - indptr[i] - 1, -1, -1):
            a, slot = index(indices[index(indptr[i] + p)]), index(base[i] + p * step[i])
            multiplier = lower[slot] * inverse
            pivots[a] -= multiplier * lower[slot]
            k, end = index(indptr[a]), index(indptr[a + index(1)])
            for q in range(p):
                b = indices[index(indptr[i] + q)]
                fill = multiplier * lower[index(base[i] + q * step[i])]
                while k < end and indices[k] < b:
                    k += index(1)
                if k < end and indices[k] == b:
                    lower[index(base[a] + (np.int64(k) - indptr[a]) * step[a])] -= fill
                else:
                    pivots[a] += COMPENSATION * abs(fill)
                    pivots[index(b)] += COMPENSATION * abs(fill)
            lower[slot] = multiplier


@compiled
def _substitute_by_entry(
    rows: np.ndarray,
    columns: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
) -> None:
    for back in range(len(lower) - 1, -1, -1):
        entry = index(back)
        x[index(columns[entry])] -= upper[entry] * x[index(rows[entry])]
    for i in range(len(x)):
        x[i] *= pivots[i]
    for k in range(len(lower)):
        x[index(rows[k])] -= lower[k] * x[index(columns[k])]


@compiled
def _substitute(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
) -> None:
    """Solve in place. Only the subdiagonal is a recurrence; the other diagonals vectorise."""
    for run in range(len(starts) - 2, -1, -1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        begin, width = indptr[first], indptr[first + index(1)] - indptr[first]
        if length == 1:
            own = x[first]
            for entry in range(index(begin), index(begin + width)):
                x[index(indices[entry])] -= upper[entry] * own
            continue
        if width and indices[begin + width - 1] == starts[run] - 1:
            width -= 1
            slot, carried = index(begin + width * np.int64(length)), x[first + length - index(1)]
            for back in range(np.int64(length) - 1, -1, -1):
                i = first + index(back) - index(1)
                x[i] = carried = x[i] - upper[slot + index(back)] * carried
        for k in range(width):
            column, slot = index(indices[begin + k]), index(begin + k * np.int64(length))
            for i in range(length):
                x[column + i] -= upper[slot + i] * x[first + i]

    for run in range(len(starts) - 1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        begin, width = indptr[first], indptr[first + index(1)] - indptr[first]
        if length == 1:
            own = x[first] * pivots[first]
            for entry in range(index(begin), index(begin + width)):
                own -= lower[entry] * x[index(indices[entry])]
            x[first] = own
            continue
        for i in range(first, first + length):
            x[i] *= pivots[i]
        for k in range(width):
            column, slot = index(indices[begin + k]), index(begin + k * np.int64(length))
            if column + index(1) == first:
                carried = x[column]
                for i in range(length):
                    x[first + i] = carried = x[first + i] - lower[slot + i] * carried
            else:
                for i in range(length):
                    x[first + i] -= lower[slot + i] * x[column + i]
