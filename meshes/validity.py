"""Refuse meshes on which the answer would be wrong."""

import numpy as np

from bsrcontrol.meshes.errors import MeshError, format_point
from bsrcontrol.meshes.reference import corner_sines, entity_vertices, side_vertices

MIN_SINE = 1e-8
# A vertex within this share of its length from an edge hangs on it. Files round to 6 digits.
HANGING_TOLERANCE = 1e-4


def check_shapes(corners: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Refuse degenerate and non-convex cells, and return which cells are mirrored (clockwise)."""
    sines = corner_sines(corners)
    mirrored = (sines < 0).all(axis=1)
    faults = {
        "is degenerate: it has an edge of no length or a flat corner": (
            ~(np.abs(sines) > MIN_SINE).all(axis=1)
        ),
        "is non-convex or twisted": ~(mirrored | (sines > 0).all(axis=1)),
    }
    for fault, is_faulty in faults.items():
        for cell in np.flatnonzero(is_faulty):
            raise _refusal(labels[cell], corners[cell], fault)
    return mirrored


def check_conformity(points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Refuse folded cells and hanging vertices, and return the vertices on the boundary."""
    dim = points.shape[1]
    sides = cells[:, side_vertices(dim)].reshape(-1, 2 ** (dim - 1))
    _, facet, users = np.unique(np.sort(sides), axis=0, return_inverse=True, return_counts=True)
    facet, cell_of_side = facet.ravel(), np.arange(len(sides)) // (2 * dim)

    def refusal(side: int | np.integer, fault: str) -> MeshError:
        return _refusal(labels[cell_of_side[side]], points[cells[cell_of_side[side]]], fault)

    for side in np.flatnonzero(users[facet] > 2):
        raise refusal(side, "shares one side with two or more other cells")

    # With every cell oriented alike, the outward normals of a shared side are opposite.
    outward = _outward_normals(points[sides], dim)
    total = np.stack([np.bincount(facet, component) for component in outward.T], axis=1)
    folded = (users[facet] == 2) & (np.sum(total[facet] * outward, axis=1) > np.sum(outward**2, 1))
    if folded.any():
        worst = np.bincount(cell_of_side[folded]).argmax()
        raise refusal(worst * 2 * dim, "is inverted: it is folded over a neighbour")

    boundary = np.flatnonzero(users[facet] == 1)
    ends = np.array([[0, 1]]) if dim == 2 else entity_vertices(2, 1)
    edges = sides[boundary][:, ends].reshape(-1, 2)
    for edge, vertex in _vertices_inside_edges(points, edges):
        position = format_point(points[vertex])
        raise refusal(boundary[edge // len(ends)], f"has a hanging vertex at {position}")
    return np.unique(edges)


def _outward_normals(sides: np.ndarray, dim: int) -> np.ndarray:
    if dim == 2:
        normals, signs = (sides[:, 1] - sides[:, 0])[:, ::-1] * [1, -1], [1, -1, 1, -1]
    else:
        normals = np.cross(sides[:, 3] - sides[:, 0], sides[:, 2] - sides[:, 1])
        signs = [-1, 1, -1, 1, -1, 1]
    return normals * np.resize(signs, len(sides))[:, None]


def _vertices_inside_edges(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The pairs (edge, vertex) where the end of one edge lies inside another."""
    from scipy.spatial import KDTree  # slow to import, and only files need it

    vertices = np.unique(edges)
    start, span = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    length = np.linalg.norm(span, axis=1)
    near = KDTree(points[vertices]).query_ball_point(start + span / 2, 0.499 * length)
    edge = np.repeat(np.arange(len(edges)), [len(found) for found in near])
    vertex = vertices[np.concatenate(near).astype(int)]
    offset, span = points[vertex] - start[edge], span[edge]
    along = np.sum(offset * span, axis=1) / length[edge] ** 2
    distance = np.linalg.norm(offset - along[:, None] * span, axis=1)
    return np.column_stack([edge, vertex])[distance < HANGING_TOLERANCE * length[edge]]


def _refusal(label: int, corners: np.ndarray, fault: str) -> MeshError:
    return MeshError(f"cell {label} at {format_point(corners.mean(axis=0))} {fault}")
