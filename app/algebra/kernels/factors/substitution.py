"""Forward and backward substitution with scalar incomplete factors."""

from typing import Any

import numpy as np

from bsrcontrol.algebra.kernels.simd import LANES, lane, load, prefetch, shifted, store
from bsrcontrol.runtime.jit import index, inline, no_alloc


@no_alloc
def substitute_by_entry(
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


@no_alloc
def substitute(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    slots: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    x: np.ndarray,
) -> None:
    """Solve in place. Only the subdiagonal is a recurrence; the other diagonals vectorise."""
    minus = x.dtype.type(-1)
    for run in range(len(starts) - 2, -1, -1):
        first, end = starts[run], starts[run + 1]
        begin, width = indptr[index(first)], indptr[index(first + 1)] - indptr[index(first)]
        if end == first + 1:
            own = x[index(first)]
            for band in range(width):
                x[index(indices[index(begin + band)])] -= upper[index(slots[run] + band)] * own
            continue
        if width and indices[index(begin + width - 1)] == first - 1:
            width -= 1
            slot, carried = slots[run] + width * (end - first) - first + 1, x.dtype.type(0)
            for i in range(end - 1 - (end - first) % LANES, first - 2, -LANES):
                prefetch(upper, slot + i, -1)
                factors = minus * load(upper, slot + i, end - 1 - i)
                solved = _run_down(load(x, i, end - i), factors, carried)
                store(x, i, end - i, solved)
                carried = lane(solved, 0)
        _scatter(indices[begin : begin + width], first, end, upper, slots[run], minus, x, x)

    for run in range(len(starts) - 1):
        first, end = starts[run], starts[run + 1]
        begin, width = indptr[index(first)], indptr[index(first + 1)] - indptr[index(first)]
        if end == first + 1:
            own = x[index(first)] * pivots[index(rows[run])]
            for band in range(width):
                own -= lower[index(slots[run] + band)] * x[index(indices[index(begin + band)])]
            x[index(first)] = own
            continue
        recurs = width > 0 and indices[index(begin + width - 1)] == first - 1
        carried = x[index(first - recurs)]
        for i in range(first, end, LANES):
            total = load(x, i, end - i) * load(pivots, rows[run] + i - first, end - i)
            slot = slots[run] + i - first
            for entry in range(index(begin), index(begin + width - recurs)):
                prefetch(lower, slot, 1)
                total -= load(lower, slot, end - i) * load(x, indices[entry] + i - first, end - i)
                slot += end - first
            if recurs:
                prefetch(lower, slot, 1)
                total = _run_up(total, minus * load(lower, slot, end - i), carried)
                carried = lane(total, LANES - 1)
            store(x, i, end - i, total)


@inline
def _scatter(
    columns: np.ndarray,
    first: int,
    end: int,
    values: np.ndarray,
    begin: int,
    scale: float,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    """y += scale · Tᵀ x, for the bands of one run that start in these columns, and at `begin`.

    Every third band in turn, since a load must wait for a store that it overlaps.
    """
    length = end - first
    for phase in range(3):
        for k in range(phase, len(columns), 3):
            column, slot = columns[index(k)], begin + k * length
            for i in range(0, length, LANES):
                prefetch(values, slot + i, -1)
                term = scale * load(values, slot + i, length - i) * load(x, first + i, length - i)
                store(y, column + i, length - i, load(y, column + i, length - i) + term)


@inline
def _run_up(b: Any, a: Any, carried: float) -> Any:
    """The lanes xᵢ = bᵢ + aᵢ xᵢ₋₁, by doubling the reach four times."""
    b, a = b + a * shifted(b, 1, 0), a * shifted(a, 1, 1)
    b, a = b + a * shifted(b, 2, 0), a * shifted(a, 2, 1)
    b, a = b + a * shifted(b, 4, 0), a * shifted(a, 4, 1)
    return b + a * shifted(b, 8, 0) + a * shifted(a, 8, 1) * carried


@inline
def _run_down(b: Any, a: Any, carried: float) -> Any:
    """Solve the recurrence xᵢ = bᵢ + aᵢ xᵢ₊₁ in SIMD vectors."""
    b, a = b + a * shifted(b, -1, 0), a * shifted(a, -1, 1)
    b, a = b + a * shifted(b, -2, 0), a * shifted(a, -2, 1)
    b, a = b + a * shifted(b, -4, 0), a * shifted(a, -4, 1)
    return b + a * shifted(b, -8, 0) + a * shifted(a, -8, 1) * carried
