"""The lower triangle of a sparse matrix, stored so that products and substitutions vectorise.

Consecutive rows with the same column offsets form a *run*. Within a run the values are stored
diagonal by diagonal, so the inner loops read memory in order and need no column indices. Any
matrix can be stored this way; on a refined mesh the runs are as long as its lattice lines. On any
other each row is a run of its own, which is CSR, and the kernels take a shorter way.
"""

from typing import NamedTuple

import numpy as np

from bsrcontrol.algebra.kernels.bands import count_lower, fill_bands, find_runs, mirror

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

    @property
    def has_runs(self) -> bool:
        """Whether any is longer than one row."""
        return len(self.starts) < len(self.indptr)


class Triangle(NamedTuple):
    """A symmetric matrix: its diagonal, and the entries below it in the order of the runs."""

    pattern: Pattern
    diagonal: np.ndarray
    lower: np.ndarray


def lower_triangle(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Triangle:
    """Convert a symmetric CSR matrix with sorted rows."""
    lower_indptr = count_lower(indptr, indices)
    size, rows = lower_indptr[-1], len(indptr) - 1
    lower_indices, diagonal, lower = np.empty(size, np.int32), np.zeros(rows), np.empty(size)
    starts = find_runs(indptr, indices, lower_indptr).copy()
    triangle = Triangle(Pattern(lower_indptr, lower_indices, starts), diagonal, lower)
    fill_bands(indptr, indices, data, *triangle.pattern, diagonal, lower)
    return triangle


def create_pattern(indptr: np.ndarray, indices: np.ndarray) -> Pattern:
    """The pattern with its runs, from the sorted columns below the diagonal."""
    return Pattern(indptr, indices, find_runs(indptr, indices, indptr).copy())


def narrow_rows(pattern: Pattern) -> np.ndarray | None:
    """The row of each entry, if kernels should go entry by entry."""
    indptr, indices, _ = pattern
    if pattern.has_runs or len(indices) > NARROW_ROW * len(indptr):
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
    mirror(*triangle.pattern, triangle.diagonal, triangle.lower, *csr)
    return csr
