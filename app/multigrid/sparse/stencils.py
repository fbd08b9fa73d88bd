"""A symmetric matrix as a few stencils, each for a run of equal rows.

Where a coarse cell is a parallelogram with constant coefficients, a line of its lattice is one run.
A product then reads nothing but its vectors.
"""

from typing import NamedTuple

import numpy as np

from bsrcontrol.multigrid.sparse.bands import Pattern, Triangle, bare, compiled, index
from bsrcontrol.multigrid.sparse.lanes import LANES, load, spread, store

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


def find_stencils(triangle: Triangle) -> Stencils | None:
    """The same matrix, if enough of its rows repeat."""
    (indptr, indices, starts), diagonal, lower = triangle
    if LONG_RUN * len(starts) > len(diagonal):
        return None
    begins = np.zeros(len(diagonal) + 1, bool)
    if not _mark_changes(indptr, starts, diagonal, lower, begins):
        return None
    pieces = np.flatnonzero(begins)
    return Stencils(*_share(*_mirror(indptr, indices, starts, diagonal, lower, pieces, begins)))


def to_triangle(stencils: Stencils, pattern: Pattern) -> Triangle:
    """The matrix with all its values."""
    triangle = Triangle(pattern, np.empty(len(pattern.indptr) - 1), np.empty(len(pattern.indices)))
    _expand(*stencils, pattern.indptr, pattern.starts, triangle.diagonal, triangle.lower)
    return triangle


@compiled
def _mark_changes(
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


@compiled
def _mirror(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    pieces: np.ndarray,
    begins: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Whole rows, from pieces whose lower parts repeat. Their mirror images cut the runs too."""
    for piece in range(len(pieces) - 1):
        first, length = pieces[piece], pieces[piece + 1] - pieces[piece]
        for entry in range(indptr[first], indptr[first + 1]):
            begins[indices[entry]] = begins[indices[entry] + length] = True
    cuts, cut_at = np.flatnonzero(begins), np.empty(len(begins), np.int32)
    for cut, row in enumerate(cuts):
        cut_at[row] = cut

    # Once to count the entries, and once to store them. They arrive in the order of their columns.
    ends, offsets, values = np.zeros(len(cuts), np.int64), np.empty(0, np.int32), np.empty(0)
    for is_storing in (False, True):
        run = 0
        for piece in range(len(pieces) - 1):
            first, length = pieces[piece], pieces[piece + 1] - pieces[piece]
            while starts[run + 1] <= first:
                run += 1
            slot, width = (
                indptr[starts[run]] + first - starts[run],
                indptr[first + 1] - indptr[first],
            )
            for k in range(2 * width + 1):
                band = min(k, 2 * width - k)
                column = first if band == width else indices[indptr[first] + band]
                at = slot + band * (starts[run + 1] - starts[run])
                value = diagonal[first] if band == width else lower[at]
                row, offset = (first, column - first) if k <= width else (column, first - column)
                for cut in range(cut_at[row], cut_at[row + length]):
                    if is_storing:
                        offsets[ends[cut]], values[ends[cut]] = offset, value
                    ends[cut] += 1
        if not is_storing:
            offsets, values = np.empty(ends.sum(), np.int32), np.empty(ends.sum())
            ends = np.cumsum(ends) - ends
    return cuts, ends, offsets, values


@compiled
def _share(
    cuts: np.ndarray, ends: np.ndarray, offsets: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Keep each stencil once, and join neighbours that have the same."""
    known, kept = np.zeros((BUCKETS, 2), np.int64), np.empty((3, len(cuts)), np.int32)
    runs = size = begin = 0
    for cut in range(len(cuts) - 1):
        width, key = ends[cut] - begin, index(0)
        for entry in range(index(begin), index(ends[cut])):
            key = key * index(31) + index(offsets[entry]) + values.view(np.uint64)[entry]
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
    rows, begins, ends_kept = kept[0, : runs + 1], kept[1, :runs], kept[2, :runs]
    return rows.copy(), begins.copy(), ends_kept.copy(), offsets[:size].copy(), values[:size].copy()


@compiled
def _expand(
    rows: np.ndarray,
    begins: np.ndarray,
    ends: np.ndarray,
    offsets: np.ndarray,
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
            lower[slot : slot + count] = values[begins[stencil] + band]
            slot += starts[run + 1] - starts[run]
        diagonal[row : row + count] = values[begins[stencil] + width]
        row += count


@bare
def combine(
    stencils: Stencils,
    begin: int,
    end: int,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = scale · S x + factor · z in the rows begin:end. z may be y; it is not read for 0."""
    starts, begins, ends, offsets, values = stencils
    run, row, zero = np.searchsorted(starts, begin, "right") - 1, begin, values.dtype.type(0)
    while row < end:
        stop, entries = min(starts[run + 1], end), range(index(begins[run]), index(ends[run]))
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
        run, row = run + 1, stop
