"""Find the points in many small boxes. SciPy's trees take longer to import than this to run."""

import itertools
from collections.abc import Iterator

import numpy as np

# Large primes, which turn the place of a bin into one number. A collision only adds a candidate.
_PRIMES = np.array([73_856_093, 19_349_663_017, 83_492_791_000_033])


def points_near_boxes(
    points: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of boxes and points, among which are all pairs with the point in the box.

    Each box is looked up in a grid of bins that are so large that it meets two on an axis at most.
    """
    dim, origin = points.shape[1], low.min(axis=0, initial=np.inf)
    sizes = 2 ** np.ceil(np.log2((high - low).max(axis=1)))
    for size in np.unique(sizes):
        boxes = np.flatnonzero(sizes == size)
        bins, first, last = (
            ((x - origin) / size).astype(np.int64) for x in (points, low[boxes], high[boxes])
        )
        order = np.argsort(keys := bins @ _PRIMES[:dim])
        for step in itertools.product((0, 1), repeat=dim):
            reaches = (first + step <= last).all(axis=1)
            wanted = (first[reaches] + step) @ _PRIMES[:dim]
            begin, end = (keys.searchsorted(wanted, side, order) for side in ("left", "right"))
            counts = end - begin
            places = np.arange(counts.sum()) + (end - counts.cumsum()).repeat(counts)
            yield boxes[reaches].repeat(counts), order[places]
