"""The reference square and cube. Vertex i + 2j + 4k lies at (i, j, k), as in Basix.

A lattice holds one value per point of a regular grid in each cell. Its axes are
(cell, [k,] j, i, ...), so that flattening it keeps Basix's order.
"""

import itertools
from functools import cache

import basix
import numpy as np

CELL_TYPES = {2: basix.CellType.quadrilateral, 3: basix.CellType.hexahedron}


@cache
def entity_vertices(dim: int, entity_dim: int) -> np.ndarray:
    """The vertices of each edge, face, … of the reference cell."""
    return np.array(basix.topology(CELL_TYPES[dim])[entity_dim])


def side_vertices(dim: int) -> np.ndarray:
    """The vertices of each side (facet) of the reference cell."""
    return entity_vertices(dim, dim - 1)


def lattice_index(dim: int, vertices: np.ndarray, along: slice = slice(None)) -> tuple:
    """Index the part of a cell's lattice on the entity with these vertices."""
    position = np.array(np.unravel_index(vertices, (2,) * dim))
    return tuple(along if p.min() < p.max() else -int(p[0]) for p in position)


def corner_views(lattice: np.ndarray, dim: int) -> list[np.ndarray]:
    """For each reference vertex, the lattice's values at that vertex of every small cell."""
    ends = (slice(None, -1), slice(1, None))
    return [lattice[(slice(None), *index)] for index in itertools.product(ends, repeat=dim)]


def shape_functions(points: np.ndarray) -> np.ndarray:
    """The Q1 basis at reference points, with shape (points, vertices)."""
    dim = points.shape[1]
    vertices = basix.geometry(CELL_TYPES[dim])
    return np.prod(np.where(vertices[None] == 1, points[:, None], 1 - points[:, None]), axis=2)


def corner_sines(corners: np.ndarray) -> np.ndarray:
    """The Jacobian at each vertex of each cell, over the lengths of the edges that meet there.

    In 2D this is the sine of the angle. A cell is valid if all have one sign.
    """
    dim = corners.shape[-1]
    sines = np.empty(corners.shape[:-1])
    for vertex in range(2**dim):
        edges = [
            corners[..., vertex | 1 << axis, :] - corners[..., vertex & ~(1 << axis), :]
            for axis in range(dim)
        ]
        if dim == 2:
            volume = edges[0][..., 0] * edges[1][..., 1] - edges[0][..., 1] * edges[1][..., 0]
        else:
            volume = np.sum(np.cross(edges[0], edges[1]) * edges[2], axis=-1)
        lengths = np.sqrt(np.prod([np.einsum("...i,...i", e, e) for e in edges], axis=0))
        sines[..., vertex] = volume / np.maximum(lengths, np.finfo(float).tiny)
    return sines
