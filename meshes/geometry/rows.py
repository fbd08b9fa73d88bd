"""Match the edges, sides and cells that have the same vertices, by one sort of integers."""

import itertools

import numpy as np


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct sets of vertices. Gives the first row of each, and each row's number."""
    return _number(*group_rows(rows))


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that puts rows with the same vertices together, and where each set begins."""
    if not len(rows):
        return np.empty(0, int), np.empty(0, int)
    base = int(rows.max()) + 1
    columns = list(np.array(rows.T, np.int32 if base < 2**31 else np.int64, order="C"))
    for a, b in itertools.combinations(range(len(columns)), 2):  # np.sort is slow on short rows
        least = np.minimum(columns[a], columns[b])
        np.maximum(columns[a], columns[b], out=columns[b])
        columns[a] = least
    key = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(key.max()) + 1) * base >= 2**63:
            key = _number(*_group_keys(key))[1]
        key *= base
        key += column
    return _group_keys(key)


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where the vertices of each row stand in the table, in any order, or -1."""
    # The table often holds a boundary only, which rules out most rows at a glance.
    listed = np.zeros(max(table.max(initial=0), rows.max(initial=0)) + 1, bool)
    listed[table] = True
    likely = np.flatnonzero(listed[rows[:, 0]])
    likely = likely[listed[rows[likely]].all(axis=1)]
    first, number = number_rows(np.vstack([table, rows[likely]]))
    found = np.full(len(rows), -1)
    found[likely] = np.where(first < len(table), first, -1)[number[len(table) :]]
    return found


def renumber(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices that occur, and the array with those numbered from 0 in the same order."""
    used = np.zeros(vertices.max(initial=-1) + 1, bool)
    used[vertices] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[vertices]


def _group_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys are overwritten."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits < 64:  # sorting is several times faster than argsort
        keys <<= bits
        keys |= (order := np.arange(len(keys)))
        keys.sort()
        np.bitwise_and(keys, (1 << bits) - 1, out=order)
        keys >>= bits
    else:
        keys = keys[order := np.argsort(keys)]
    return order, np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))


def _number(order: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    number = np.empty_like(order)
    number[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
    return np.minimum.reduceat(order, starts), number
