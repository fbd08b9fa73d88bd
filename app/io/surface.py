"""Bring a small version of some fields to rank 0, as triangles that can be drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsrcontrol.meshes import MeshHierarchy
from bsrcontrol.meshes.reference import entity_vertices

# Pictures use the finest level with no more vertices than this, by dimension.
MAX_VERTICES = {2: 150_000, 3: 3_000_000}


@dataclass(frozen=True)
class Surface:
    """Points with rows (x, y, values…), the triangles between them, and the height of a 3D cut."""

    points: np.ndarray
    triangles: np.ndarray
    z: float | None


def gather_surface(hierarchy: MeshHierarchy, fields: Sequence[np.ndarray]) -> Surface:
    """The domain in 2D, or its cut at mid-height in 3D. It is empty except on rank 0."""
    dim = hierarchy.dim
    level = hierarchy.finest_within(MAX_VERTICES[dim])
    values = [hierarchy.levels[-1].inject(field, level) for field in fields]
    points = np.column_stack([level.points[:, :2], *values])
    z = None
    if dim == 2:
        triangles = level.cells[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
    else:
        z = float(hierarchy.bounds[:, 2].mean())
        points, triangles = _cut(points, level.cells, level.points[:, 2] - z)

    parts = level.comm.gather((points, triangles)) or [(points[:0], triangles[:0])]
    offsets = np.cumsum([0] + [len(p) for p, _ in parts])
    triangles = np.vstack([t + offset for (_, t), offset in zip(parts, offsets, strict=False)])
    return Surface(np.vstack([p for p, _ in parts]), triangles, z)


def _cut(
    points: np.ndarray, cells: np.ndarray, height: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fan out the polygon in which each hexahedron meets height zero."""
    above = (height > 0)[cells]
    edges = cells[above.any(axis=1) & ~above.all(axis=1)][:, entity_vertices(3, 1)]
    start, end = height[edges[..., 0]], height[edges[..., 1]]
    crosses = (start > 0) != (end > 0)
    t = np.divide(start, start - end, out=np.zeros_like(start), where=crosses)[..., None]
    corners = (1 - t) * points[edges[..., 0]] + t * points[edges[..., 1]]

    count = crosses.sum(axis=1, keepdims=True)
    offset = corners - ((corners * crosses[..., None]).sum(axis=1) / count)[:, None]
    order = np.where(crosses, np.arctan2(offset[..., 1], offset[..., 0]), np.inf).argsort(axis=1)
    order += 12 * np.arange(len(order))[:, None]
    cell, k = np.nonzero(np.arange(2, 12) < count)
    used, triangles = np.unique(
        [order[cell, 0], order[cell, k + 1], order[cell, k + 2]], return_inverse=True
    )
    return corners.reshape(-1, points.shape[1])[used], triangles.reshape(3, -1).T
