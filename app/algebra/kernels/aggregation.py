"""Smoothed aggregation, after Vaněk, Mandel and Brezina, on CSR arrays."""

import numpy as np

from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc


@compiled
def find_aggregates(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    roots: np.ndarray,
    strength: float,
    share: float,
) -> tuple[np.ndarray, int]:
    """The aggregate of each row or −1, and their number. `roots` are those of the diagonal.

    A row founds one if that `share` of its strong neighbours is still free, and takes those.
    """
    founded, count = np.full(len(roots), -1, np.int32), 0
    for i in range(len(roots)):
        if founded[i] >= 0:
            continue
        strong = free = 0
        for k in range(indptr[i], indptr[i + 1]):
            if -values[k] > strength * roots[i] * roots[indices[k]]:
                strong += 1
                free += founded[indices[k]] < 0
        if strong and free >= share * strong:
            founded[i] = count
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if founded[j] < 0 and -values[k] > strength * roots[i] * roots[j]:
                    founded[j] = count
            count += 1
    joined = founded.copy()
    for i in range(len(roots)):
        best = 0.0
        for k in range(indptr[i], indptr[i + 1] if founded[i] < 0 else 0):
            if founded[indices[k]] >= 0 and -values[k] > best:
                best, joined[i] = -values[k], founded[indices[k]]
    return joined, count


@no_alloc
def add_row_sizes(indptr: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> None:
    """Add up the absolute values in each row."""
    for i in range(len(sizes)):
        for k in range(index(indptr[i]), index(indptr[i + 1])):
            sizes[i] += abs(values[k])


@compiled
def smooth_aggregates(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    outside: tuple[np.ndarray, np.ndarray, np.ndarray],
    own: np.ndarray,
    steps: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(I − diag(steps) K) T, from K's own block and the rows, aggregates and values `outside`.

    Entries below that `least` share of their row's largest go, and the others keep the row's sum.
    """
    starts, end = np.zeros(len(indptr), np.int32), 0
    (far_rows, far_aggregates, far_values), far = outside, 0
    most = len(values) + len(far_values)
    found, weights = np.empty(most, np.int32), np.empty(most)
    for i in range(len(own)):
        first = end
        if own[i] >= 0:
            found[end], weights[end] = own[i], 1.0
            end += 1
        for k in range(index(indptr[i]), index(indptr[i + 1])):
            end = _add(own[index(indices[k])], -steps[i] * values[k], found, weights, first, end)
        while far < len(far_rows) and far_rows[far] == i:
            end = _add(far_aggregates[far], -steps[i] * far_values[far], found, weights, first, end)
            far += 1
        total = kept = largest = 0.0
        for slot in range(first, end):
            total, largest = total + weights[slot], max(largest, weights[slot])
        last, end = end, first
        for slot in range(first, last):
            if abs(weights[slot]) >= least * largest:
                found[end], weights[end], kept = found[slot], weights[slot], kept + weights[slot]
                end += 1
        for slot in range(first, end if kept > 0 else 0):
            weights[slot] *= total / kept
        starts[i + 1] = end
    return starts, found[:end], weights[:end]


@inline
def _add(
    column: int, value: float, columns: np.ndarray, values: np.ndarray, first: int, end: int
) -> int:
    """Add to the row that is stored from `first` to `end`, and return its new end."""
    for slot in range(index(first), index(end)):
        if columns[slot] == column:
            values[slot] += value
            return end
    if column < 0:
        return end
    columns[index(end)], values[index(end)] = column, value
    return end + 1
