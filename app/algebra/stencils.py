"""A symmetric matrix as a few stencils, each for a run of equal rows.

Where a coarse cell is a parallelogram with constant coefficients, a line of its lattice is one run.
A product then reads nothing but its vectors.
"""

import numpy as np

from bsrcontrol.algebra.bands import Pattern, Triangle
from bsrcontrol.algebra.kernels.stencils import (
    BUCKETS,
    LONG_RUN,
    Stencils,
    expand_stencils,
    mark_changes,
    share_stencils,
)
from bsrcontrol.algebra.kernels.whole_rows import ON_DIAGONAL
from bsrcontrol.algebra.whole_rows import find_rows

# An entry below this share of the largest in its row is a zero.
NEGLIGIBLE = 1e-13


def find_stencils(triangle: Triangle) -> Stencils | None:
    """The matrix as stencils, if enough of its rows repeat."""
    (indptr, _, starts), diagonal, lower = triangle
    if LONG_RUN * len(starts) > len(diagonal):
        return None
    begins = np.zeros(len(diagonal) + 1, bool)
    if not mark_changes(indptr, starts, diagonal, lower, begins):
        return None
    rows = find_rows(triangle.pattern, np.flatnonzero(begins))
    values = lower.take(rows.slots) if len(lower) else np.empty(len(rows.slots))
    values[rows.slots == ON_DIAGONAL] = diagonal[rows.starts[:-1]]
    known, kept = np.zeros((BUCKETS, 2), np.int64), np.empty((3, len(rows.starts)), np.int32)
    bits = values.view(np.uint64)
    runs, size = share_stencils(rows.starts, rows.begins[1:], rows.offsets, bits, known, kept)
    parts = kept[0, : runs + 1], *kept[1:, :runs], rows.offsets[:size], values[:size]
    return Stencils(*map(np.copy, parts))


def to_triangle(stencils: Stencils, pattern: Pattern) -> Triangle:
    """The matrix with all its values."""
    triangle = Triangle(pattern, np.zeros(len(pattern.indptr) - 1), np.zeros(len(pattern.indices)))
    add_to(stencils, pattern, 1, triangle.diagonal, triangle.lower)
    return triangle


def add_to(
    stencils: Stencils, pattern: Pattern, scale: float, diagonal: np.ndarray, lower: np.ndarray
) -> None:
    """Add a multiple of the matrix to a triangle."""
    values = scale * stencils.values
    expand_stencils(
        stencils.starts, stencils.begins, values, pattern.indptr, pattern.starts, diagonal, lower
    )


def entries(stencils: Stencils, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of some rows, up to the diagonal."""
    begins = stencils.begins[stencils.starts.searchsorted(rows, "right") - 1]
    widths = _on_diagonal(stencils, begins) + 1 - begins
    places = np.arange(widths.sum()) + (begins + widths - widths.cumsum()).repeat(widths)
    rows = rows.repeat(widths)
    return rows, rows + stencils.offsets[places], stencils.values[places]


def diagonal(stencils: Stencils) -> np.ndarray:
    """The diagonal of the matrix."""
    return stencils.values[_on_diagonal(stencils, stencils.begins)].repeat(np.diff(stencils.starts))


def _on_diagonal(stencils: Stencils, begins: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(stencils.offsets == 0)
    return places[places.searchsorted(begins)]


def in_single_precision(stencils: Stencils) -> Stencils:
    """Stencils for a smoother, without the entries that are zero but for rounding."""
    starts, begins, ends, offsets, values = stencils
    firsts = np.unique(begins)
    largest = np.maximum.reduceat(abs(values), firsts).repeat(np.diff(firsts, append=len(values)))
    is_kept = abs(values) > NEGLIGIBLE * largest
    moved = np.append(0, is_kept.cumsum()).astype(np.int32)
    kept = values[is_kept].astype(np.float32)
    return Stencils(starts, moved[begins], moved[ends], offsets[is_kept], kept)
