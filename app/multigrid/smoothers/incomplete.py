"""Incomplete Cholesky factorisation without fill: H ≈ (I + L)ᵀ D (I + L).

Unknowns are eliminated from last to first, which needs the lower triangle only. L is kept in single
precision: a smoother needs few digits.
"""

from typing import Any

import numpy as np

from bsrcontrol.multigrid.smoothers.elimination import Plan, create_plan, follow_plan
from bsrcontrol.multigrid.sparse.bands import (
    Pattern,
    bare,
    compiled,
    index,
    inlined,
    narrow_rows,
    scatter,
)
from bsrcontrol.multigrid.sparse.lanes import LANES, lane, load, shifted, store
from bsrcontrol.multigrid.sparse.subdomain import Subdomain
from bsrcontrol.multigrid.sparse.symmetric import SymmetricOperator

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
        _factorise(*self._pattern[:2], create_plan(self._pattern), pivots, self._lower)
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


@bare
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
    minus = x.dtype.type(-1)
    for run in range(len(starts) - 2, -1, -1):
        first, end = starts[run], starts[run + 1]
        begin, width = indptr[index(first)], indptr[index(first + 1)] - indptr[index(first)]
        if end == first + 1:
            own = x[index(first)]
            for entry in range(index(begin), index(begin + width)):
                x[index(indices[entry])] -= upper[entry] * own
            continue
        if width and indices[index(begin + width - 1)] == first - 1:
            width -= 1
            slot, carried = begin + width * (end - first) - first + 1, x.dtype.type(0)
            for i in range(end - 1 - (end - first) % LANES, first - 2, -LANES):
                factors = minus * load(upper, slot + i, end - 1 - i)
                solved = _run_down(load(x, i, end - i), factors, carried)
                store(x, i, end - i, solved)
                carried = lane(solved, 0)
        scatter(indptr, indices, first, end, width, upper, minus, x, x)

    for run in range(len(starts) - 1):
        first, end = starts[run], starts[run + 1]
        begin, width = indptr[index(first)], indptr[index(first + 1)] - indptr[index(first)]
        if end == first + 1:
            own = x[index(first)] * pivots[index(first)]
            for entry in range(index(begin), index(begin + width)):
                own -= lower[entry] * x[index(indices[entry])]
            x[index(first)] = own
            continue
        recurs = width > 0 and indices[index(begin + width - 1)] == first - 1
        carried = x[index(first - recurs)]
        for i in range(first, end, LANES):
            total, slot = load(x, i, end - i) * load(pivots, i, end - i), begin + i - first
            for entry in range(index(begin), index(begin + width - recurs)):
                total -= load(lower, slot, end - i) * load(x, indices[entry] + i - first, end - i)
                slot += end - first
            if recurs:
                total = _run_up(total, minus * load(lower, slot, end - i), carried)
                carried = lane(total, LANES - 1)
            store(x, i, end - i, total)


@inlined
def _run_up(b: Any, a: Any, carried: float) -> Any:
    """The lanes xᵢ = bᵢ + aᵢ xᵢ₋₁, by doubling the reach four times."""
    b, a = b + a * shifted(b, 1, 0), a * shifted(a, 1, 1)
    b, a = b + a * shifted(b, 2, 0), a * shifted(a, 2, 1)
    b, a = b + a * shifted(b, 4, 0), a * shifted(a, 4, 1)
    return b + a * shifted(b, 8, 0) + a * shifted(a, 8, 1) * carried


@inlined
def _run_down(b: Any, a: Any, carried: float) -> Any:
    """Likewise xᵢ = bᵢ + aᵢ xᵢ₊₁."""
    b, a = b + a * shifted(b, -1, 0), a * shifted(a, -1, 1)
    b, a = b + a * shifted(b, -2, 0), a * shifted(a, -2, 1)
    b, a = b + a * shifted(b, -4, 0), a * shifted(a, -4, 1)
    return b + a * shifted(b, -8, 0) + a * shifted(a, -8, 1) * carried
