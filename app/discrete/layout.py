"""Where the entries of a symmetric matrix lie, so that cells can add straight into its bands."""

from collections.abc import Iterable

import numpy as np

from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.sparse.bands import (
    Triangle,
    compiled,
    create_pattern,
    index,
    inlined,
    slots,
)
from bsrcontrol.multigrid.sparse.exchange import Entries
from bsrcontrol.multigrid.sparse.symmetric import SymmetricOperator

# Some vertices of each of several cells, and a matrix on them.
type Blocks = tuple[np.ndarray, np.ndarray]


class Layout:
    """The pattern of all matrices that couple the same corners of each cell.

    An entry between two of this rank's unknowns goes to its triangle. Any other goes to the rank
    that owns its row.

    Args:
        unknowns: The rows and columns.
        couples: Which corners of a cell are coupled, as a matrix. None means all.
    """

    def __init__(self, unknowns: Unknowns, couples: np.ndarray | None = None) -> None:
        level, count = unknowns.level, len(unknowns.vertices)
        self._unknowns, self._comm, self._couples = unknowns, level.comm, couples
        self._own = range(unknowns.start, unknowns.start + count)
        self._starts = np.array(self._comm.allgather(unknowns.start))
        self._rows = np.full(len(level.points), -1, np.int32)
        self._rows[unknowns.vertices] = np.arange(count, dtype=np.int32)
        self._is_foreign = (unknowns.numbers >= 0) & (self._rows < 0)
        self._has_foreign = bool(self._is_foreign.any())

        corners = level.cells.shape[1]
        ones = np.broadcast_to(1.0, (len(level.cells), corners, corners))
        (rows, columns, _), outside = self._exchange([self._shared(level.cells, ones)])
        self._keys = np.unique(self._key(outside))
        order, coupled = np.argsort(rows), self._coupled(corners)
        indptr, indices = _find_neighbours(
            level.cells, self._rows, count, coupled, rows[order], columns[order]
        )
        self.pattern = create_pattern(indptr, indices)
        self._slots = slots(self.pattern.indptr, self.pattern.starts)

    def add_up(
        self, parts: Iterable[Blocks], scales: np.ndarray | None = None
    ) -> SymmetricOperator:
        """The sum of symmetric blocks, with rows and columns scaled by a value at each vertex."""
        pattern, shared, pairs = self.pattern, [], None
        triangle = Triangle(pattern, np.zeros(len(self._own)), np.zeros(len(pattern.indices)))
        target = (pattern.indptr, pattern.indices, *self._slots, triangle.diagonal, triangle.lower)
        factors = np.empty(0) if scales is None else scales
        for vertices, blocks in parts:
            vertices = np.require(vertices, np.int32, "CW")
            if pairs is None:
                pairs = np.argwhere(np.tril(self._coupled(vertices.shape[1]), -1)).copy()
            _add_blocks(vertices, np.ascontiguousarray(blocks), pairs, factors, self._rows, *target)
            shared.append(self._shared(vertices, blocks, scales))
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

    def _coupled(self, corners: int) -> np.ndarray:
        return np.ones((corners, corners), bool) if self._couples is None else self._couples

    def _key(self, entries: Entries) -> np.ndarray:
        return entries.rows * self._unknowns.size + entries.columns

    def _shared(
        self, vertices: np.ndarray, blocks: np.ndarray, scales: np.ndarray | None = None
    ) -> Entries:
        """The entries with a row or a column of another rank, by their global numbers."""
        if not self._has_foreign:
            return Entries.none()
        cells = np.unique(np.flatnonzero(self._is_foreign[vertices]) // vertices.shape[1])
        one, other = np.nonzero(self._coupled(vertices.shape[1]))
        row, column, values = (
            vertices[cells][:, one],
            vertices[cells][:, other],
            blocks[cells][:, one, other],
        )
        values = values if scales is None else values * scales[row] * scales[column]
        rows, columns = (self._unknowns.numbers[v].astype(np.int64) for v in (row, column))
        is_shared = (
            (self._is_foreign[row] | self._is_foreign[column]) & (rows >= 0) & (columns >= 0)
        )
        return Entries(rows, columns, values).select(is_shared)

    def _exchange(self, parts: list[Entries]) -> tuple[Entries, Entries]:
        """What all ranks have for this one's rows: in its triangle, and in others' columns."""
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
    coupled: np.ndarray,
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
    indices = np.empty(len(cells) * (coupled.sum() // 2) + len(more_rows), np.int32)
    end = more = 0
    for row in range(size):
        corner = first[row]
        while corner >= 0:
            own = index(np.uint32(corner) % corners)
            for other in range(index(corners)):
                column = row_of[index(flat[index(corner) - own + other])]
                if 0 <= column < row and coupled[own, other] and seen[index(column)] != row:
                    seen[index(column)], end = row, _insert(column, indices, indptr[row], end)
            corner = following[index(corner)]
        while more < len(more_rows) and more_rows[more] == row:
            extra, more = more_columns[more], more + 1
            if extra < row and seen[extra] != row:
                seen[extra], end = row, _insert(extra, indices, indptr[row], end)
        indptr[row + 1] = end
    return indptr, indices[:end]


@inlined
def _insert(column: int, indices: np.ndarray, begin: int, end: int) -> int:
    place = end
    while place > begin and indices[index(place - 1)] > column:
        indices[index(place)] = indices[index(place - 1)]
        place -= 1
    indices[index(place)] = column
    return end + 1


@compiled
def _add_blocks(
    vertices: np.ndarray,
    blocks: np.ndarray,
    pairs: np.ndarray,
    scales: np.ndarray,
    row_of: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    base: np.ndarray,
    step: np.ndarray,
    diagonal: np.ndarray,
    lower: np.ndarray,
) -> None:
    """On a lattice, a pair of corners mostly has the same place in its row as in the last cell."""
    corners = vertices.shape[1]
    rows, factors = np.empty(corners, np.int32), np.ones(corners)
    places = np.zeros(len(pairs), np.int32)
    for cell in range(len(vertices)):
        for a in range(corners):
            rows[a] = row = row_of[index(vertices[cell, a])]
            if len(scales):
                factors[a] = scales[index(vertices[cell, a])]
            if row >= 0:
                diagonal[index(row)] += blocks[cell, a, a] * (factors[a] * factors[a])
        for pair in range(len(pairs)):
            one, two = index(pairs[pair, 0]), index(pairs[pair, 1])
            i, column, k = index(max(rows[one], rows[two])), min(rows[one], rows[two]), places[pair]
            if column < 0:
                continue
            begin = indptr[i]
            if begin + k >= indptr[i + index(1)] or indices[index(begin + k)] != column:
                k = 0
                while indices[index(begin + k)] != column:
                    k += 1
                places[pair] = k
            value = blocks[cell, one, two] * (factors[one] * factors[two])
            lower[index(base[i] + k * step[i])] += value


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
            k = np.searchsorted(indices[indptr[row] : indptr[row + 1]], column)
            lower[base[row] + k * step[row]] += value
