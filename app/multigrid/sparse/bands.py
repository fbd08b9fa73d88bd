"""The lower triangle of a sparse matrix, stored so that products and substitutions vectorise.

Consecutive rows with the same column offsets form a *run*. Within a run the values are stored
diagonal by diagonal, so the inner loops read memory in order and need no column indices. Any
matrix can be stored this way; on a refined mesh the runs are as long as its lattice lines. On any
other each row is a run of its own, which is CSR, and the kernels take a shorter way.
"""

from typing import NamedTuple

import numba
import numpy as np

from bsrcontrol.multigrid.sparse.lanes import LANES, load, store

compiled = numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")
# For loops that allocate nothing. Without reference counts, passing an array on is free.
bare = numba.njit(cache=True, fastmath={"contract"}, error_model="numpy", _nrt=False)
inlined = numba.njit(inline="always")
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


def create_pattern(indptr: np.ndarray, indices: np.ndarray) -> Pattern:
    """From the sorted columns below the diagonal."""
    return Pattern(indptr, indices, _find_runs(indptr, indices, indptr))


def narrow_rows(pattern: Pattern) -> np.ndarray | None:
    """The row of each entry, if kernels should go entry by entry."""
    indptr, indices, starts = pattern
    if len(starts) < len(indptr) or len(indices) > NARROW_ROW * len(indptr):
        return None
    return np.arange(len(indptr) - 1, dtype=np.int32).repeat(np.diff(indptr))


def entries(triangle: Triangle, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of some rows, up to the diagonal."""
    (indptr, indices, starts), diagonal, lower = triangle
    widths, run = indptr[rows + 1] - indptr[rows], starts.searchsorted(rows, "right") - 1
    band = np.arange(widths.sum()) - (widths.cumsum() - widths).repeat(widths)
    row, first, length = (
        a.repeat(widths) for a in (rows, starts[run], starts[run + 1] - starts[run])
    )
    return (
        np.concatenate([row, rows]),
        np.concatenate([indices[indptr[row] + band], rows]),
        np.concatenate([lower[indptr[first] + row - first + band * length], diagonal[rows]]),
    )


def to_csr(triangle: Triangle) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The whole matrix, with sorted rows."""
    rows, size = len(triangle.diagonal), len(triangle.diagonal) + 2 * len(triangle.lower)
    csr = np.zeros(rows + 1, np.int32), np.empty(size, np.int32), np.empty(size)
    _mirror(*triangle.pattern, triangle.diagonal, triangle.lower, *csr)
    return csr


@compiled
def _mirror(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for column in indices:
        pointers[index(column + 1)] += 1
    ends = np.empty(len(diagonal), np.int32)
    for run in range(len(starts) - 1):
        first, length = starts[run], starts[run + 1] - starts[run]
        width = indptr[first + 1] - indptr[first]
        for row in range(first, first + length):
            begin = pointers[row]
            ends[row] = begin + width + 1
            pointers[row + 1] += ends[row]
            columns[begin + width], values[begin + width] = row, diagonal[row]
            for k in range(width):
                column = index(indices[index(indptr[row] + k)])
                value, mirrored = (
                    lower[index(indptr[first] + row - first + k * length)],
                    index(ends[column]),
                )
                columns[index(begin + k)], values[index(begin + k)] = column, value
                columns[mirrored], values[mirrored] = row, value
                ends[column] += 1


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


@bare
def combine(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = scale · T x + factor · z, for the symmetric matrix T. z is not read for a factor of 0."""
    for run in range(len(starts) - 1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        slot = index(indptr[first])
        if length == 1:
            own, total = scale * x[first], diagonal[first] * x[first]
            for entry in range(slot, index(indptr[first + index(1)])):
                other = index(indices[entry])
                total += lower[entry] * x[other]
                y[other] += lower[entry] * own
            y[first] = scale * total + factor * z[first] if factor else scale * total
            continue
        own_rows, end = range(np.int64(first), starts[run + 1], LANES), starts[run + 1]
        entries = range(indptr[first], indptr[first + index(1)])
        for i in own_rows:
            total, band = (
                load(diagonal, i, end - i) * load(x, i, end - i),
                np.int64(slot) + i - starts[run],
            )
            for k in entries:
                total += load(lower, band, end - i) * load(x, indices[k] + i - starts[run], end - i)
                band += np.int64(length)
            total *= scale
            store(y, i, end - i, total + factor * load(z, i, end - i) if factor else total)
        scatter(indptr, indices, starts[run], end, len(entries), lower, scale, x, y)


@inlined
def scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    first: int,
    end: int,
    width: int,
    values: np.ndarray,
    scale: float,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    """y += scale · Tᵀ x, for the first bands of one run of a triangle T.

    Every third band in turn, since a load must wait for a store that it overlaps.
    """
    length = end - first
    for phase in range(3):
        for k in range(phase, width, 3):
            column, slot = indices[index(indptr[first] + k)], indptr[first] + k * length
            for i in range(0, length, LANES):
                term = scale * load(values, slot + i, length - i) * load(x, first + i, length - i)
                store(y, column + i, length - i, load(y, column + i, length - i) + term)


@compiled
def combine_by_entry(
    rows: np.ndarray,
    columns: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """Like `combine`, for `narrow_rows`."""
    for k in range(len(x)):
        y[k] = scale * diagonal[k] * x[k] + (factor * z[k] if factor else factor)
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
