"""Loops that find, expand and apply the stencils of a matrix whose rows repeat."""

from typing import NamedTuple

import numpy as np

from bsrcontrol.algebra.kernels.simd import LANES, load, spread, store
from bsrcontrol.runtime.jit import index, no_alloc

# Stencils pay if their runs are this long on average.
LONG_RUN = 4
# The size of the table in which equal stencils find each other.
BUCKETS = 4093


class Stencils(NamedTuple):
    """Run r has the rows starts[r]:starts[r + 1], and the entries begins[r]:ends[r].

    An entry lies `offsets` columns from the diagonal. Runs with equal stencils share their entries.
    """

    starts: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    offsets: np.ndarray
    values: np.ndarray


@no_alloc
def mark_changes(
    indptr: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    begins: np.ndarray,
) -> bool:
    """Mark each row whose lower part differs from the last one's. Give up if there are many."""
    count, begins[-1] = 0, True
    for run in range(len(starts) - 1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        begins[first], slot, one = True, index(indptr[first]), index(1)
        for i in range(first + one, first + length):
            begins[i] = diagonal[i] != diagonal[i - one]
        for _ in range(indptr[first], indptr[first + one]):
            for i in range(one, length):
                begins[first + i] |= lower[slot + i] != lower[slot + i - one]
            slot += length
        for i in range(first, first + length):
            count += begins[i]
        if LONG_RUN * count > len(diagonal):
            return False
    return True


@no_alloc
def share_stencils(
    cuts: np.ndarray,
    ends: np.ndarray,
    offsets: np.ndarray,
    values: np.ndarray,
    known: np.ndarray,
    kept: np.ndarray,
) -> tuple[int, int]:
    """Move each new stencil to the front, and join neighbours that have the same.

    `values` are given by their bits. `kept` gets the rows, begins and ends of the runs. The results
    are how many runs and entries are left.
    """
    runs = size = begin = 0
    for cut in range(len(cuts) - 1):
        width, key = ends[cut] - begin, index(0)
        for entry in range(index(begin), index(ends[cut])):
            key = key * index(31) + index(offsets[entry]) + values[entry]
        bucket = key % index(BUCKETS)
        first, is_known = known[bucket, 0], known[bucket, 1] == width
        for k in range(width if is_known else 0):
            is_known &= offsets[index(begin + k)] == offsets[index(first + k)]
            is_known &= values[index(begin + k)] == values[index(first + k)]
        if not is_known:
            for k in range(width):
                offsets[size + k], values[size + k] = offsets[begin + k], values[begin + k]
            first, size = size, size + width
            known[bucket, 0], known[bucket, 1] = first, width
        if runs == 0 or kept[1, runs - 1] != first:
            kept[0, runs], kept[1, runs], kept[2, runs] = cuts[cut], first, first + width
            runs += 1
        begin = ends[cut]
    kept[0, runs] = cuts[-1]
    return runs, size


@no_alloc
def expand_stencils(
    rows: np.ndarray,
    begins: np.ndarray,
    values: np.ndarray,
    indptr: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
) -> None:
    run = stencil = row = 0
    while row < len(diagonal):
        run, stencil = run + (starts[run + 1] == row), stencil + (rows[stencil + 1] == row)
        count = min(starts[run + 1], rows[stencil + 1]) - row
        slot, width = indptr[starts[run]] + row - starts[run], indptr[row + 1] - indptr[row]
        for band in range(width):
            value = values[begins[stencil] + band]
            for k in range(index(slot), index(slot + count)):
                lower[k] += value
            slot += starts[run + 1] - starts[run]
        value = values[begins[stencil] + width]
        for k in range(index(row), index(row + count)):
            diagonal[k] += value
        row += count


@no_alloc
def combine_stencil(
    stencils: Stencils,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = scale · S x + factor · z. z may be y; it is not read for 0."""
    starts, begins, ends, offsets, values = stencils
    zero = values.dtype.type(0)
    for run in range(len(begins)):
        row, stop, entries = (
            starts[run],
            starts[run + 1],
            range(index(begins[run]), index(ends[run])),
        )
        if stop == row + 1:
            single = zero
            for entry in entries:
                single += values[entry] * x[index(row + offsets[entry])]
            y[index(row)] = scale * single + factor * z[index(row)] if factor else scale * single
        else:
            for i in range(row, stop, LANES):
                total = spread(zero)
                for entry in entries:
                    total += values[entry] * load(x, i + offsets[entry], stop - i)
                total *= scale
                store(y, i, stop - i, total + factor * load(z, i, stop - i) if factor else total)
