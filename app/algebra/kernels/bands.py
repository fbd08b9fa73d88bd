"""Loops over a lower triangle that is stored in bands, as `algebra/bands.py` describes."""

import numpy as np

from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc

# If the runs are shorter than this on average, single rows are faster.
SHORT_RUN = 4


@compiled
def mirror(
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
def count_lower(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    lower = np.empty(len(indptr), np.int32)
    lower[0] = total = 0
    for i in range(len(indptr) - 1):
        for k in range(index(indptr[i]), index(indptr[i + 1])):
            total += indices[k] < i
        lower[i + 1] = total
    return lower


@compiled
def find_runs(indptr: np.ndarray, indices: np.ndarray, lower: np.ndarray) -> np.ndarray:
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
        for i in range(len(indptr)):
            starts[i] = i
        return starts
    return starts[: runs + 1]


@no_alloc
def fill_bands(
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


@no_alloc
def combine_single_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = scale · T x + factor · z, if each row is a run. z is not read for a factor of 0."""
    for row in range(len(x)):
        own, total = scale * x[row], diagonal[row] * x[row]
        for entry in range(index(indptr[row]), index(indptr[row + 1])):
            other = index(indices[entry])
            total += lower[entry] * x[other]
            y[other] += lower[entry] * own
        y[row] = scale * total + factor * z[row] if factor else scale * total


@no_alloc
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
    """The product of `combine_single_rows`, entry by entry, for `narrow_rows`."""
    for k in range(len(x)):
        y[k] = scale * diagonal[k] * x[k] + (factor * z[k] if factor else factor)
    for entry in range(len(lower)):
        i, j, value = index(rows[entry]), index(columns[entry]), scale * lower[entry]
        y[i] += value * x[j]
        y[j] += value * x[i]


@no_alloc
def add_multiple(scale: float, x: np.ndarray, y: np.ndarray) -> None:
    """y += scale · x, in any two precisions."""
    for k in range(len(x)):
        y[k] += scale * x[k]


@compiled
def slots(indptr: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Entry k of row i is stored at base[i] + k·step[i]."""
    base, step = np.empty(len(indptr) - 1, np.int32), np.empty(len(indptr) - 1, np.int32)
    for run in range(len(starts) - 1):
        for i in range(starts[run], starts[run + 1]):
            base[i] = indptr[starts[run]] + i - starts[run]
            step[i] = starts[run + 1] - starts[run]
    return base, step


@inline
def place_in_run(indptr: np.ndarray, base: np.ndarray, row: int) -> int:
    """How many rows of its run come before a row, or 0 for a run of one band."""
    # Its CSR entries begin `width` slots after those of the row before, and its bands one.
    width = indptr[index(row + 1)] - indptr[index(row)]
    return (indptr[index(row)] - base[index(row)]) // (width - 1) if width > 1 else 0


@inline
def left_in_run(indptr: np.ndarray, base: np.ndarray, step: np.ndarray, row: int) -> int:
    """How many rows its run has from a row on, or 1 for a run of one band."""
    has_bands = indptr[index(row + 1)] - indptr[index(row)] > 1
    return step[index(row)] - place_in_run(indptr, base, row) if has_bands else 1


@no_alloc
def spread_distances(indptr: np.ndarray, indices: np.ndarray, distances: np.ndarray) -> None:
    """Make each row's distance at most one more than that of any column below its diagonal."""
    for row in range(len(distances)):
        least = distances[row]
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            least = min(least, distances[index(indices[k])] + 1)
        distances[row] = least
