"""Products with a symmetric matrix by whole rows, which only read and never scatter."""

from typing import Any, NamedTuple

import numpy as np

from bsrcontrol.algebra.kernels.simd import LANES, load, prefetch, store
from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc

ON_DIAGONAL = -1


class Rows(NamedTuple):
    """Run r has the rows starts[r]:starts[r + 1], and the entries begins[r]:begins[r + 1].

    An entry lies `offsets` columns from the diagonal. Its values in the run are consecutive in the
    triangle, from its slot on.
    """

    starts: np.ndarray
    begins: np.ndarray
    offsets: np.ndarray
    slots: np.ndarray


@compiled
def mirror_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    pieces: np.ndarray,
    cut_at: np.ndarray,
    cuts: np.ndarray,
    ends: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Fill three arrays of zeros. Gives the number of cuts, and the offsets and then the slots."""
    cut_at[-1], count = 1, 0
    for piece in range(len(pieces) - 1):
        first, length = pieces[piece], pieces[piece + 1] - pieces[piece]
        cut_at[first] = 1
        for entry in range(indptr[first], indptr[first + 1]):
            cut_at[indices[entry]] = cut_at[indices[entry] + length] = 1
    for row in range(len(indptr)):
        if cut_at[row]:
            cuts[count], cut_at[row], count = row, count, count + 1

    # Once to count the entries, and once to store them. They arrive in the order of their columns.
    found, size = cuts, 0
    for is_storing in range(2):
        run = 0
        for piece in range(len(pieces) - 1):
            first, length = pieces[piece], pieces[piece + 1] - pieces[piece]
            while starts[run + 1] <= first:
                run += 1
            width = indptr[first + 1] - indptr[first]
            for k in range(2 * width + 1):
                band = min(k, 2 * width - k)
                column = first if band == width else indices[indptr[first] + band]
                slot = indptr[starts[run]] + first - starts[run]
                slot += band * (starts[run + 1] - starts[run])
                row, offset = (first, column - first) if k <= width else (column, first - column)
                for cut in range(cut_at[row], cut_at[row + length]):
                    if is_storing:
                        place = ends[cut + 1]
                        found[place] = offset
                        found[size + place] = slot + cuts[cut] - row if offset else ON_DIAGONAL
                    ends[cut + 2 - is_storing] += 1  # counted one place further on
        if not is_storing:
            for cut in range(count):
                ends[cut + 1] += ends[cut]
            size = int(ends[count])
            found = np.empty(2 * size, np.int32)
    return count, found


@no_alloc
def combine_rows(
    rows: Rows,
    diagonal: np.ndarray,
    lower: np.ndarray,
    scale: float,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = scale · T x + factor · z, from the `off_diagonal` rows. z is not read for a factor 0."""
    starts, begins, offsets, slots = rows
    given = diagonal, lower, scale, x, factor, z
    for run in range(len(starts) - 1):
        first, stop = starts[run], starts[run + 1]
        if stop - first < LANES:
            for i in range(first, stop):
                total = diagonal[i] * x[i]
                for entry in range(index(begins[run]), index(begins[run + 1])):
                    total += lower[index(slots[entry] + i - first)] * x[index(i + offsets[entry])]
                y[i] = scale * total + factor * z[i] if factor else scale * total
        else:
            # The last lanes overlap others, and z may be y: so they are read first and stored last.
            last = _combine_lanes(rows, given, run, stop - LANES)
            for i in range(first, stop - LANES, LANES):
                store(y, i, LANES, _combine_lanes(rows, given, run, i))
            store(y, stop - LANES, LANES, last)


@inline
def _combine_lanes(rows: Rows, given: tuple, run: int, i: int) -> Any:
    (starts, begins, offsets, slots), (diagonal, lower, scale, x, factor, z) = rows, given
    total = load(diagonal, i, LANES) * load(x, i, LANES)
    for entry in range(index(begins[run]), index(begins[run + 1])):
        slot = slots[entry] + i - starts[run]
        prefetch(lower, slot, 1)
        total += load(lower, slot, LANES) * load(x, i + offsets[entry], LANES)
    return scale * total + factor * load(z, i, LANES) if factor else scale * total
