"""The rows of Pᵀ K P, one at a time, so that no product of two of them is stored."""

import numpy as np

from bsrcontrol.runtime.jit import compiled, index, inline

type CSR = tuple[np.ndarray, np.ndarray, np.ndarray]


@compiled
def transpose(P: CSR, rows: int, columns: int) -> CSR:
    """The transpose of the first rows."""
    indptr, indices, weights = P
    starts = np.zeros(columns + 2, np.int32)
    for k in range(indptr[rows]):
        starts[index(indices[k] + 2)] += 1
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    sources, values = np.empty(indptr[rows], np.int32), np.empty(indptr[rows])
    for row in range(rows):
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            slot = index(starts[index(indices[k] + 1)])
            sources[slot], values[slot] = row, weights[k]
            starts[index(indices[k] + 1)] += 1
    return starts, sources, values


@compiled
def multiply(
    R: CSR, K: CSR, outside: CSR, P: CSR, extra: CSR, first: int, end: int, owned: int, width: int
) -> CSR:
    """Some sorted rows of R (K + outside) P + extra, which has so many columns.

    Among the first `owned` rows and columns, only the lower triangle is kept.
    """
    fine, coarse = _create_sum(len(P[0])), _create_sum(width)
    indptr = np.zeros(end - first + 1, np.int32)
    columns, values = np.empty(len(K[1]) + width, np.int32), np.empty(len(K[1]) + width)
    for row in range(first, end):
        count = found = 0
        for k in range(index(R[0][row]), index(R[0][row + 1])):
            count = _add_row(K, R[1][k], R[2][k], fine, count)
            count = _add_row(outside, R[1][k], R[2][k], fine, count)
        for k in range(count):
            found = _add_row(P, fine[1][k], fine[2][k], coarse, found)
        found = _add_row(extra, row - first, 1.0, coarse, found)

        begin = stop = np.int64(indptr[row - first])
        if begin + found > len(columns):
            columns, values = _doubled(columns), _doubled(values)
        for k in range(found):
            if not row < coarse[1][k] < owned:
                place, stop = stop, stop + 1
                while place > begin and columns[index(place - 1)] > coarse[1][k]:
                    columns[place], values[place] = columns[place - 1], values[place - 1]
                    place -= 1
                columns[index(place)], values[index(place)] = coarse[1][k], coarse[2][k]
        indptr[row - first + 1] = stop
    return indptr, columns[: indptr[-1]], values[: indptr[-1]]


@compiled
def _create_sum(size: int) -> CSR:
    """A sparse row: where each column was last listed, the columns in that list, their values."""
    return np.zeros(size, np.int32), np.empty(size + 1, np.int32), np.empty(size + 1)


@compiled
def _doubled(array: np.ndarray) -> np.ndarray:
    longer = np.empty(2 * len(array), array.dtype)
    for k in range(len(array)):
        longer[k] = array[k]
    return longer


@inline
def _add_row(matrix: CSR, row: int, factor: float, total: CSR, count: int) -> int:
    """Add a multiple of a row to a sum of so many entries, and return how many it then has."""
    (indptr, indices, values), (places, columns, sums) = matrix, total
    for k in range(index(indptr[index(row)]), index(indptr[index(row + 1)])):
        column = indices[k]
        place = places[index(column)]
        is_new = (place >= count) | (columns[index(place)] != column)
        columns[index(count)], sums[index(count)] = column, 0.0  # a branch would be unforeseeable
        place = count if is_new else place
        places[index(column)], count = place, count + is_new
        sums[index(place)] += factor * values[k]
    return count
