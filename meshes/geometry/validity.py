"""Refuse meshes on which the answer would be wrong."""

import logging
from collections.abc import Callable

import basix
import numpy as np

from bsrcontrol.meshes.errors import MeshError, format_point
from bsrcontrol.meshes.geometry.bins import points_near_boxes
from bsrcontrol.meshes.geometry.reference import cell_shape, corner_sines, simplex_sines
from bsrcontrol.meshes.geometry.rows import group_rows, number_rows

logger = logging.getLogger(__name__)

MIN_SINE = 1e-8
# A vertex within this share of its length from an edge hangs on it. Files round to 6 digits.
HANGING_TOLERANCE = 1e-4
BATCH_NUMBERS = 2**16


def in_batches(function: Callable[[np.ndarray], np.ndarray], cells: np.ndarray) -> np.ndarray:
    """Apply a function to a few cells at a time, so that its temporaries stay in the cache."""
    count = max(1, min(len(cells), cells.size // BATCH_NUMBERS))
    return np.concatenate([function(batch) for batch in np.array_split(cells, count)])


def check_shapes(corners: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Refuse degenerate and non-convex cells, and return which cells are mirrored (clockwise)."""
    is_simplex = corners.shape[1] == corners.shape[2] + 1
    sines = in_batches(simplex_sines if is_simplex else corner_sines, corners)
    mirrored = sines[:, 0] < 0
    faults = {
        "is degenerate: it has an edge of no length or a flat corner": ~(abs(sines) > MIN_SINE),
        "is non-convex or twisted": (sines < 0) != mirrored[:, None],
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            cell = is_faulty.any(axis=1).argmax()
            raise _refusal(labels[cell], corners[cell], fault)
    return mirrored


def sides_of(cells: np.ndarray, dim: int) -> np.ndarray:
    """The vertices of all sides, cell by cell."""
    table = np.array(basix.topology(cell_shape(dim, cells.shape[1]))[dim - 1])
    return cells.take(table.ravel(), axis=1).reshape(-1, table.shape[1])


def check_conformity(points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> None:
    """Refuse folds and hanging vertices among cells of one orientation, and point out slits."""
    dim = points.shape[1]
    sides = sides_of(cells.astype(np.int32), dim)
    per_cell = len(sides) // len(cells)
    order, starts = group_rows(sides)
    users = np.diff(starts, append=len(order))

    def refusal(side: int | np.integer, fault: str) -> MeshError:
        return _refusal(labels[side // per_cell], points[cells[side // per_cell]], fault)

    if (users > 2).any():
        raise refusal(
            order[users.repeat(users) > 2].min(), "shares one side with two or more other cells"
        )

    # The sides of a reference cell face outwards and inwards in turn.
    outwards = _parity(sides) ^ np.tile(np.arange(per_cell) % 2 == 1, len(cells))
    outwards, pairs = outwards[order], starts[users == 2]
    if len(folded := pairs[(outwards[1:] == outwards[:-1])[pairs]]):
        worst = np.bincount(order[np.append(folded, folded + 1)] // per_cell).argmax()
        raise refusal(worst * per_cell, "is inverted: it is folded over a neighbour")

    boundary = np.sort(order[starts[users == 1]])
    ends = [[0, 1]] if dim == 2 else basix.topology(cell_shape(2, sides.shape[1]))[1]
    edges = sides[boundary][:, ends].reshape(-1, 2)
    distinct = np.sort(number_rows(edges)[0])
    edges, side_of_edge = edges[distinct], boundary[distinct // len(ends)]
    for edge, vertex in _vertices_inside_edges(points, edges):
        position = format_point(points[vertex])
        raise refusal(side_of_edge[edge], f"has a hanging vertex at {position}")
    if doubled := len(_repeated(points[np.unique(edges)])):
        logger.warning("%d boundary vertices coincide with others and form a slit", doubled)
    else:
        for edge in _repeated(points[edges].sum(axis=1)):
            raise refusal(side_of_edge[edge], "has an edge that crosses one of its neighbour's")


def _parity(sides: np.ndarray) -> np.ndarray:
    """A bit that flips when the vertices of a side are listed the other way round."""
    if sides.shape[1] == 2:
        return sides[:, 0] < sides[:, 1]
    if sides.shape[1] == 3:
        a, b, c = sides.T
        return (a < b) ^ (b < c) ^ (a < c)
    a, b, c, d = sides.T
    return (a < d) ^ (b < c) ^ (np.minimum(a, d) < np.minimum(b, c))


def _repeated(points: np.ndarray) -> np.ndarray:
    """The points that equal an earlier one."""
    order = np.lexsort(points.T)
    return order[1:][(np.diff(points[order], axis=0) == 0).all(axis=1)]


def _vertices_inside_edges(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The pairs (edge, vertex) where the end of one edge lies inside another."""
    vertices, start, end = np.unique(edges), points[edges[:, 0]], points[edges[:, 1]]
    length = np.linalg.norm(end - start, axis=1, keepdims=True)
    direction, margin = (end - start) / length, HANGING_TOLERANCE * length
    boxes = np.minimum(start, end) - margin, np.maximum(start, end) + margin
    found = [np.empty((0, 2), int)]
    for edge, near in points_near_boxes(points[vertices], *boxes):
        vertex, span = vertices[near], direction[edge]
        offset = (points[vertex] - start[edge]) / length[edge]
        along = np.einsum("ij,ij->i", offset, span)
        offset -= along[:, None] * span
        is_on_line = np.einsum("ij,ij->i", offset, offset) < HANGING_TOLERANCE**2
        found.append(np.column_stack([edge, vertex])[is_on_line & (abs(along - 0.5) <= 0.499)])
    return np.unique(np.concatenate(found), axis=0)


def _refusal(label: int, corners: np.ndarray, fault: str) -> MeshError:
    return MeshError(f"cell {label} at {format_point(corners.mean(axis=0))} {fault}")
