"""Store the runs of an incomplete factorisation that repeat only once.

With constant coefficients on a lattice, its lines are equal after a few dozen, in single
precision. What is left of the factors then stays in the cache.
"""

from typing import NamedTuple

import numpy as np

from bsrcontrol.algebra.bands import Pattern
from bsrcontrol.algebra.kernels.factors.repeats import BUCKETS, compact

# Runs that are shorter than this on average are not worth comparing.
LONG_RUN = 4


class Factors(NamedTuple):
    """The values of run r begin at pivots[..., rows[r]] and lower[..., slots[r]]."""

    rows: np.ndarray
    slots: np.ndarray
    pivots: np.ndarray
    lower: np.ndarray


def as_they_are(pattern: Pattern, pivots: np.ndarray, lower: np.ndarray) -> Factors:
    """Each run with its own values."""
    indptr, _, starts = pattern
    return Factors(starts, indptr if len(starts) == len(indptr) else indptr[starts], pivots, lower)


def without_repeats(pattern: Pattern, pivots: np.ndarray, lower: np.ndarray) -> Factors:
    """The given arrays are overwritten. They may have a first axis for the entries of a block."""
    whole = as_they_are(pattern, pivots, lower)
    if LONG_RUN * len(whole.rows) > pivots.shape[-1]:
        return whole
    rows, slots = whole.rows.copy(), whole.slots.copy()
    bits = (np.atleast_2d(values).view(np.int32) for values in (pivots, lower))
    compact(*whole[:2], *bits, rows, slots, np.full(BUCKETS, -1, np.int32))
    if 2 * slots[-1] > lower.shape[-1]:
        return Factors(rows, slots, pivots, lower)
    return Factors(rows, slots, pivots[..., : rows[-1]].copy(), lower[..., : slots[-1]].copy())
