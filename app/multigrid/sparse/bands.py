"""The lower triangle of a sparse matrix, stored so that products and substitutions vectorise.

Consecutive rows with the same column offsets form a *run*. Within a run the values are stored
diagonal by diagonal, so the inner loops read memory in order and need no column indices. Any
matrix can be stored this way; on a refined mesh the runs are as long as its lattice lines. On any
other each row is a run of its own, which is CSR, and the kernels take a shorter way.
"""

from typing import NamedTuple

import numba
import numpy as np

compiled = numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")
# Unsigned indices spare numba its test for negative ones, which would stop vectorisation.
index = numba.uint64
# If the runs are shorter than this on average, single rows are faster.
SHORT_RUN = 2
# If single rows are narrower than this on average, one loop over all entries is faster: the
# processor cannot foresee where a row ends.
NARROW_ROW = 9


class Pattern(NamedTuple):
    """Where the entries below the diagonal are, both as CSR and as runs.

    Run r holds the rows starts[r]:starts[r + 1], and its entries occupy the same slots as in CSR.
    Apart from the subdiagonal, no row depends on another row of its run.
    """

    indptr: np.ndarray
    indices: np.ndarray
    starts: np.ndarray


class Triangle(NamedTuple):
    """A symmetric matrix: its diagonal, and the entries below it in the order of the runs."""

    pattern: Pattern
    diagonal: np.ndarray
    lower: np.ndarray


def lower_triangle(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Triangle:
    """Convert a symmetric CSR matrix with sorted rows."""
    lower_indptr = _count_lower(indptr, indices)
    size, rows = lower_indptr[-1], len(indptr) - 1
    lower_indices, diagonal, lower = np.empty(size, np.int32), np.zeros(rows), np.empty(size)
    starts = _find_runs(indptr, indices, lower_indptr)
    triangle = Triangle(Pattern(lower_indptr, lower_indices, starts), diagonal, lower)
    _fill(indptr, indices, data, *triangle.pattern, diagonal, lower)
    return triangle


def narrow_rows(pattern: Pattern) -> np.ndarray | None:
    """The row of each entry, if kernels should go entry by entry."""
    indptr, indices, starts = pattern
    if len(starts) < len(indptr) or len(indices) > NARROW_ROW * len(indptr):
        return None
    return np.arange(len(indptr) - 1, dtype=np.int32).repeat(np.diff(indptr))


def entries(triangle: Triangle) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of the whole matrix."""
    (indptr, columns, starts), diagonal, lower = triangle
    every = np.arange(len(diagonal))
    rows, (base, step) = every.repeat(np.diff(indptr)), slots(indptr, starts)
    values = lower[base[rows] + (np.arange(len(rows)) - indptr[rows]) * step[rows]]
    return (
        np.concatenate([rows, every, columns]),
        np.concatenate([columns, every, rows]),
        np.concatenate([values, diagonal, values]),
    )


@compiled
def _count_lower(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    lower = np.zeros(len(indptr), np.int32)
    total = 0
    for i in range(len(indptr) - 1):
        for k in range(index(indptr[i]), index(indptr[i + 1])):
            total += indices[k] < i
        lower[i + 1] = total
    return lower


@compiled
def _find_runs(indptr: np.ndarray, indices: np.ndarray, lower: np.ndarray) -> np.ndarray:
    starts, runs = np.empty(len(indptr), np.int32), 0
    for i in range(len(indptr) - 1):
        width = lower[i + 1] - lower[i]
        continues = i > 0 and width == lower[i] - lower[i - 1]
        for k in range(width if continues else 0):
            column = indices[index(indptr[i] + k)]
            continues &= column == indices[index(indptr[i - 1] + k)] + 1
            continues &= column < starts[runs - 1] or column == i - 1
        if not continues:
            starts[runs] = i
            runs += 1
    starts[runs] = len(indptr) - 1
    if SHORT_RUN * runs > len(indptr):
        return np.arange(len(indptr), dtype=np.int32)
    return starts[: runs + 1].copy()


@compiled
def _fill(
    csr_indptr: np.ndarray,
    csr_indices: np.ndarray,
    data: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
) -> None:
    for run in range(len(starts) - 1):
        first, length = starts[run], starts[run + 1] - starts[run]
        slot, width = indptr[first], indptr[first + 1] - indptr[first]
        for i in range(length):
            row = csr_indptr[first + i]
            for k in range(width):
                indices[index(slot + i * width + k)] = csr_indices[index(row + k)]
                lower[index(slot + k * length + i)] = data[index(row + k)]
            if row + width < csr_indptr[first + i + 1] and csr_indices[row + width] == first + i:
                diagonal[first + i] = data[row + width]


@compiled
def add_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    y: np.ndarray,
    overwrite: bool,
) -> None:
    """y += scale · T x, or y = scale · T x, for the symmetric matrix T."""
    for run in range(len(starts) - 1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        slot = index(indptr[first])
        if length == 1:
            own, total = scale * x[first], diagonal[first] * x[first]
            for entry in range(slot, index(indptr[first + index(1)])):
                other = index(indices[entry])
                total += lower[entry] * x[other]
                y[other] += lower[entry] * own
            y[first] = scale * total if overwrite else y[first] + scale * total
            continue
        if overwrite:
            for i in range(first, first + length):
                y[i] = scale * diagonal[i] * x[i]
        else:
            for i in range(first, first + length):
                y[i] += scale * diagonal[i] * x[i]
        for k in range(indptr[first], indptr[first + index(1)]):
            column = index(indices[k])
            for i in range(length):
                y[first + i] += scale * lower[slot + i] * x[column + i]
            for i in range(length):
                y[column + i] += scale * lower[slot + i] * x[first + i]
            slot += length


@compiled
def add_product_by_entry(
    rows: np.ndarray,
    columns: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    y: np.ndarray,
    overwrite: bool,
) -> None:
    """Like `add_product`, for `narrow_rows`."""
    for k in range(len(diagonal)):
        y[k] = scale * diagonal[k] * x[k] if overwrite else y[k] + scale * diagonal[k] * x[k]
    for entry in range(len(lower)):
        i, j, value = index(rows[entry]), index(columns[entry]), scale * lower[entry]
        y[i] += value * x[j]
        y[j] += value * x[i]


@compiled
def slots(indptr: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Entry k of row i is stored at base[i] + k·step[i]."""
    base, step = np.empty(len(indptr) - 1, np.int32), np.empty(len(indptr) - 1, np.int32)
    for run in range(len(starts) - 1):
        for i in range(starts[run], starts[run + 1]):
            base[i] = indptr[starts[run]] + i - starts[run]
            step[i] = starts[run + 1] - starts[run]
    return base, step
