"""Where the entries of a symmetric matrix lie, so that cells can add straight into its bands."""

from collections.abc import Iterable

import numpy as np

from bsrcontrol.discrete.kernels import as_vertices
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.sparse.bands import Triangle, create_pattern, left_in_run, slots
from bsrcontrol.multigrid.sparse.exchange import Entries
from bsrcontrol.multigrid.sparse.symmetric import SymmetricOperator
from bsrcontrol.runtime.jit import bare, compiled, index, part

# Some vertices of each of several cells, and a matrix on them: one for each cell, or for each few.
type Blocks = tuple[np.ndarray, np.ndarray]

# In place of the row of a vertex that has none here.
FIXED, FOREIGN = -1, -2


class Layout:
    """The pattern of all matrices on some unknowns.

    An entry between two of this rank's unknowns goes to its triangle. Any other goes to the rank
    that owns its row.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        level, count = unknowns.level, len(unknowns.vertices)
        self._unknowns, self._comm = unknowns, level.comm
        self._own = range(unknowns.start, unknowns.start + count)
        self._starts = np.array(self._comm.allgather(unknowns.start))
        self._rows = np.where(unknowns.fixed, np.int32(FIXED), np.int32(FOREIGN))
        self._rows[unknowns.vertices] = np.arange(count, dtype=np.int32)

        corners, is_foreign = level.cells.shape[1], self._rows == FOREIGN
        touched = np.flatnonzero(is_foreign[level.cells]) // corners if is_foreign.any() else []
        cells = level.cells[np.unique(touched).astype(int)]
        ones = np.ones((len(cells), corners, corners))
        (rows, columns, _), outside = self._exchange([self._shared(cells, ones)])
        self._keys = np.unique(self._key(outside))
        order = np.argsort(rows)
        indptr, indices = _find_neighbours(
            as_vertices(level.cells), self._rows, count, rows[order], columns[order]
        )
        self.pattern = create_pattern(indptr, indices)
        self._slots = slots(self.pattern.indptr, self.pattern.starts)

    def add_up(
        self, parts: Iterable[Blocks], scales: np.ndarray | None = None
    ) -> SymmetricOperator:
        """The sum of symmetric blocks, with rows and columns scaled by a value at each vertex."""
        pattern, shared = self.pattern, []
        triangle = Triangle(pattern, np.zeros(len(self._own)), np.zeros(len(pattern.indices)))
        target = (pattern.indptr, pattern.indices, *self._slots, triangle.diagonal, triangle.lower)
        factors = np.empty(0) if scales is None else scales[self._unknowns.vertices]
        for vertices, blocks in parts:
            vertices = as_vertices(vertices)
            blocks, repeat = np.ascontiguousarray(blocks), len(vertices) // max(len(blocks), 1)
            places = np.zeros((vertices.shape[1] + 1, vertices.shape[1]), np.int32)
            cells = np.empty(len(vertices), np.int32)
            count = _add_blocks(
                vertices, blocks, repeat, factors, self._rows, *target, places, cells
            )
            if len(cells := cells[:count]):
                shared.append(self._shared(vertices[cells], blocks[cells // repeat], scales))
        inside, outside = self._exchange(shared)
        if len(inside.rows):
            _add_entries(*inside, *target)
        values = np.bincount(
            self._keys.searchsorted(self._key(outside)), outside.values, len(self._keys)
        )
        outside = Entries(*np.divmod(self._keys, max(self._unknowns.size, 1)), values.astype(float))
        return SymmetricOperator.from_parts(
            triangle, outside, self._own, self._unknowns.size, self._comm
        )

    def _key(self, entries: Entries) -> np.ndarray:
        return entries.rows * self._unknowns.size + entries.columns

    def _shared(
        self, vertices: np.ndarray, blocks: np.ndarray, scales: np.ndarray | None = None
    ) -> Entries:
        """The entries with a row or a column of another rank, by their global numbers."""
        corners = vertices.shape[1]
        row, column = vertices.repeat(corners, axis=1), np.tile(vertices, corners)
        values = blocks.reshape(row.shape)
        values = values if scales is None else values * scales[row] * scales[column]
        rows, columns = (self._unknowns.numbers[v].astype(np.int64) for v in (row, column))
        has_foreign = (self._rows[row] == FOREIGN) | (self._rows[column] == FOREIGN)
        is_shared = has_foreign & (rows >= 0) & (columns >= 0)
        return Entries(rows, columns, values).select(is_shared)

    def _exchange(self, parts: list[Entries]) -> tuple[Entries, Entries]:
        """What all ranks have for this one's rows: in its triangle, and in others' columns."""
        if self._comm.size == 1:
            return Entries.none(), Entries.none()
        mine, start = Entries.join(parts), self._own.start
        owners = np.searchsorted(self._starts, mine.rows, "right") - 1
        sent = [mine.select(owners == rank) for rank in range(self._comm.size)]
        rows, columns, values = Entries.join(self._comm.alltoall(sent))
        is_outside = (columns < start) | (columns >= self._own.stop)
        inside = Entries(rows - start, columns - start, values).select(
            ~is_outside & (columns <= rows)
        )
        return inside, Entries(rows - start, columns, values).select(is_outside)


@compiled
def _find_neighbours(
    cells: np.ndarray,
    row_of: np.ndarray,
    size: int,
    more_rows: np.ndarray,
    more_columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted columns below the diagonal, of the cells' entries and of some more, by row."""
    corners, flat = np.uint32(cells.shape[1]), cells.ravel()
    # For each row, a chain through the corners at which it lies.
    first, following = np.full(size, -1, np.int32), np.empty(len(flat), np.int32)
    for position in range(len(flat)):
        at = row_of[index(flat[position])]
        if at >= 0:
            following[position], first[index(at)] = first[index(at)], position

    indptr, seen = np.zeros(size + 1, np.int32), np.full(size, -1, np.int32)
    indices = np.empty(len(flat) * (cells.shape[1] - 1) // 2 + len(more_rows), np.int32)
    end = more = 0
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
            extra, more = more_columns[more], more + 1
            if extra < row and seen[extra] != row:
                seen[extra], end = row, _insert(extra, indices, indptr[row], end)
        indptr[row + 1] = end
    return indptr, indices[:end]


@part
def _insert(column: int, indices: np.ndarray, begin: int, end: int) -> int:
    place = end
    while place > begin and indices[index(place - 1)] > column:
        indices[index(place)] = indices[index(place - 1)]
        place -= 1
    indices[index(place)] = column
    return end + 1


@bare
def _add_blocks(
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
    corners, cell, count, rows = vertices.shape[1], 0, 0, places[-1]
    while cell < len(vertices):
        is_shared = False
        for a in range(corners):
            rows[a] = row_of[index(vertices[cell, a])]
            is_shared |= rows[a] == FOREIGN
        end = len(vertices) if repeat == 1 else (cell // repeat + 1) * repeat
        length = _streak(vertices, cell, end, row_of, rows, indptr, base, step)
        block, stride = index(cell if repeat == 1 else cell // repeat), index(repeat == 1)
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
                for t in range(index(length)):
                    value = blocks[block + stride * t, a, b]
                    if len(scales):
                        value *= scales[index(i) + t] * scales[index(column) + t]
                    target[slot + t] += value
        for t in range(length * is_shared):
            shared[count + t] = cell + t
        cell, count = cell + length, count + length * is_shared
    return count


@part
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


@compiled
def _add_entries(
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
