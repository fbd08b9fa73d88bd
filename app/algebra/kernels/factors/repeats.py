"""Find the runs of an incomplete factorisation that repeat, and store each once."""

import numpy as np

from bsrcontrol.runtime.jit import index, inline, no_alloc

# The size of the table in which equal runs find each other, and the values that say where.
BUCKETS, SAMPLES = 65521, 16
# Rounding can keep the last bits astir, so values count as equal up to so many units there.
LAST_PLACES = 32


@no_alloc
def compact(
    starts: np.ndarray,
    begins: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    rows: np.ndarray,
    slots: np.ndarray,
    known: np.ndarray,
) -> None:
    """Move each new run to the front. The last of `rows` and of `slots` is what that takes."""
    row = slot = np.int64(0)
    for run in range(len(starts) - 1):
        length, size = starts[run + 1] - starts[run], begins[run + 1] - begins[run]
        key = index(size)
        for k in range(begins[run], begins[run + 1], size // SAMPLES + 1):
            key = key * index(1000003) + index(lower[0, k] >> 14)
        other = known[key % index(BUCKETS)]
        if (
            other >= 0
            and (length, size)
            == (starts[other + 1] - starts[other], begins[other + 1] - begins[other])
            and _are_equal(pivots, starts[run], rows[other], length)
            and _are_equal(lower, begins[run], slots[other], size)
        ):
            rows[run], slots[run] = rows[other], slots[other]
            continue
        _move(pivots, starts[run], row, length)
        _move(lower, begins[run], slot, size)
        known[key % index(BUCKETS)], rows[run], slots[run] = run, row, slot
        row, slot = row + length, slot + size
    rows[-1], slots[-1] = row, slot


@inline
def _are_equal(bits: np.ndarray, one: int, other: int, count: int) -> bool:
    are_equal = True
    for plane in range(len(bits)):
        for k in range(index(count)):
            are_equal &= (
                abs(bits[plane, index(one) + k] - bits[plane, index(other) + k]) <= LAST_PLACES
            )
    return are_equal


@inline
def _move(bits: np.ndarray, source: int, target: int, count: int) -> None:
    for plane in range(len(bits) if source != target else 0):
        for k in range(index(count)):
            bits[plane, index(target) + k] = bits[plane, index(source) + k]
