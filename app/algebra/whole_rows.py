"""The whole rows of a triangle, run by run. With them a product only reads, and never scatters."""

import numpy as np

from bsrcontrol.algebra.bands import Pattern
from bsrcontrol.algebra.kernels.whole_rows import ON_DIAGONAL, Rows, mirror_rows


def find_rows(pattern: Pattern, pieces: np.ndarray) -> Rows:
    """From the starts of some pieces of the runs. Their mirror images cut the runs further."""
    cut_at, cuts, ends = (np.zeros(len(pattern.indptr) + more, np.int32) for more in (0, 0, 1))
    count, found = mirror_rows(*pattern, pieces.astype(np.int32), cut_at, cuts, ends)
    return Rows(cuts[:count], ends[:count], *found.reshape(2, -1))


def off_diagonal(rows: Rows) -> Rows:
    """Without the diagonal."""
    starts, begins, offsets, slots = rows
    is_kept, earlier_runs = slots != ON_DIAGONAL, np.arange(len(begins), dtype=np.int32)
    return Rows(starts, begins - earlier_runs, offsets[is_kept], slots[is_kept])
