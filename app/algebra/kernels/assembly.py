"""Find the sparsity pattern of a mesh, and add the tensors of cells into it."""

import numpy as np

from bsrcontrol.algebra.kernels.bands import left_in_run
from bsrcontrol.algebra.kernels.simd import LANES, load, spread, store
from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc

# In place of the row of a vertex that has none here.
FIXED, FOREIGN = -1, -2


@compiled
def find_neighbours(
    cells: np.ndarray,
    row_of: np.ndarray,
    size: int,
    more_rows: np.ndarray,
    more_columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted columns below the diagonal, of the cells' entries and of some more, by row."""
    corners, flat = np.uint32(cells.shape[1]), cells.ravel()
    # For each row, a chain through the corners at which it lies.
    first, following = np.empty(size, np.int32), np.empty(len(flat), np.int32)
    indptr, seen = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    for row in range(size):
        first[row] = seen[row] = -1
    for position in range(len(flat)):
        at = row_of[index(flat[position])]
        if at >= 0:
            following[position], first[index(at)] = first[index(at)], position

    indices = np.empty(len(flat) * (cells.shape[1] - 1) // 2 + len(more_rows), np.int32)
    indptr[0] = end = more = np.int64(0)
    for row in range(size):
        corner = first[row]
        while corner >= 0:
            own = index(np.uint32(corner) % corners)
            for other in range(index(corners)):
                column = row_of[index(flat[index(corner) - own + other])]
                if 0 <= column < row and seen[index(column)] != row:
                    seen[index(column)], end = row, _insert(column, indices, indptr[row], end)
            corner = following[index(corner)]
        while more < len(more_rows) and more_rows[more] == row:
            extra, more = np.int32(more_columns[more]), more + 1
            if extra < row and seen[extra] != row:
                seen[extra], end = row, _insert(extra, indices, indptr[row], end)
        indptr[row + 1] = end
    return indptr, indices[:end]


@inline
def _insert(column: int, indices: np.ndarray, begin: int, end: int) -> int:
    place = end
    while place > begin and indices[index(place - 1)] > column:
        indices[index(place)] = indices[index(place - 1)]
        place -= 1
    indices[index(place)] = column
    return end + 1


@no_alloc
def add_blocks(
    vertices: np.ndarray,
    blocks: np.ndarray,
    repeat: int,
    scales: np.ndarray,
    row_of: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    base: np.ndarray,
    step: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
    places: np.ndarray,
    shared: np.ndarray,
) -> int:
    """List the cells that have a foreign vertex in `shared`, and return their number.

    Cells along a line of a lattice add to consecutive slots, and are taken together.
    """
    corners, cell, count, rows = vertices.shape[1], np.int64(0), 0, places[-1]
    while cell < len(vertices):
        is_shared = False
        for a in range(corners):
            rows[a] = row_of[index(vertices[cell, a])]
            is_shared |= rows[a] == FOREIGN
        end = len(vertices) if repeat == 1 else (cell // repeat + 1) * repeat
        length = _streak(vertices, cell, end, row_of, rows, indptr, base, step)
        block = index(cell if repeat == 1 else cell // repeat)
        for a in range(corners):
            for b in range(a + 1):
                i, column, k = max(rows[a], rows[b]), min(rows[a], rows[b]), places[a, b]
                if column < 0:
                    continue
                target, slot, begin = diagonal, index(i), indptr[index(i)]
                if a != b:
                    # A pair of corners mostly has the same place in its row as in the last cell.
                    if begin + k >= indptr[index(i + 1)] or indices[index(begin + k)] != column:
                        k = 0
                        while indices[index(begin + k)] != column:
                            k += 1
                        places[a, b] = k
                    target, slot = lower, index(base[index(i)] + k * step[index(i)])
                if repeat > 1:
                    _add_to_streak(blocks[block, a, b], scales, i, column, target, slot, length)
                    continue
                for t in range(index(length)):
                    value = blocks[block + t, a, b]
                    if len(scales):
                        value *= scales[index(i) + t] * scales[index(column) + t]
                    target[slot + t] += value
        for t in range(length * is_shared):
            shared[count + t] = cell + t
        cell, count = cell + length, count + length * is_shared
    return count


@inline
def _add_to_streak(
    value: float,
    scales: np.ndarray,
    row: int,
    column: int,
    target: np.ndarray,
    slot: int,
    length: int,
) -> None:
    for t in range(0, length, LANES):
        count, start, term = length - t, np.int64(slot) + t, spread(value)
        if len(scales):
            term *= load(scales, row + t, count) * load(scales, column + t, count)
        store(target, start, count, load(target, start, count) + term)


@inline
def _streak(
    vertices: np.ndarray,
    cell: int,
    end: int,
    row_of: np.ndarray,
    rows: np.ndarray,
    indptr: np.ndarray,
    base: np.ndarray,
    step: np.ndarray,
) -> int:
    """How many cells from this one on have each corner one row further in the same run."""
    length = end - cell
    for a in range(len(rows)):
        row, t = rows[a], 1
        while t < length and row_of[index(vertices[index(cell + t), a])] == row + t * (row >= 0):
            t += 1
        if t == 1:
            return 1
        length = t if row < 0 else min(t, left_in_run(indptr, base, step, row))
    return length


@no_alloc
def add_entries(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    base: np.ndarray,
    step: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
) -> None:
    for row, column, value in zip(rows, columns, values):  # noqa: B905 (numba has no strict)
        if row == column:
            diagonal[row] += value
        else:
            k = 0
            while indices[indptr[row] + k] != column:
                k += 1
            lower[base[row] + k * step[row]] += value


@compiled
def add_rows(vertices: np.ndarray, blocks: np.ndarray, total: np.ndarray) -> None:
    repeat, sums = len(vertices) // max(len(blocks), 1), np.empty(vertices.shape[1])
    for block in range(len(blocks)):
        for corner in range(len(sums)):
            sums[corner] = 0
            for k in range(blocks.shape[2]):
                sums[corner] += blocks[block, corner, k]
        for cell in range(index(block * repeat), index((block + 1) * repeat)):
            for corner in range(len(sums)):
                total[index(vertices[cell, corner])] += sums[corner]


@no_alloc
def split_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    start: int,
    end: int,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill PETSc's two blocks, with sorted rows: the columns in [start, end), and the others."""
    own = other = 0
    for i in range(len(rows)):
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            column = numbers[indices[k]]
            if column < 0:
                continue
            if start <= column < end:
                block, slot, column = 0, own, column - start
                own += 1
            else:
                block, slot = 1, other
                other += 1
            while slot > pointers[block, i] and columns[block, slot - 1] > column:
                columns[block, slot] = columns[block, slot - 1]
                values[block, slot] = values[block, slot - 1]
                slot -= 1
            columns[block, slot], values[block, slot] = column, data[k]
        pointers[0, i + 1], pointers[1, i + 1] = own, other
