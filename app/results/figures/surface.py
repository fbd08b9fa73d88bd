"""Bring a small version of a scene to rank 0, as triangles that can be drawn."""

from dataclasses import dataclass

import basix
import numpy as np

from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.results.figures.plane import ROUNDING, Plane, choose_plane
from bsrcontrol.results.figures.scene import Scene

# Pictures use the finest level with no more vertices than this, by dimension.
MAX_VERTICES = {2: 150_000, 3: 3_000_000}


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface:
    """A scene on separate triangles. Where two meet, their corners are equal to the last bit.

    Attributes:
        axes: The two coordinates that span the picture.
        plane: The cut, in 3D.
        is_coarsened: Whether the triangles come from a coarser level than the scene.
        corners: (triangles, 3, 2).
        state, target: (triangles, 3).
        control, controlled, observed: (triangles,).
    """

    axes: list[int]
    plane: Plane | None
    is_coarsened: bool
    corners: np.ndarray
    state: np.ndarray
    control: np.ndarray
    target: np.ndarray | None = None
    controlled: np.ndarray | None = None
    observed: np.ndarray | None = None


def gather_surface(scene: Scene, plane: Plane | None = None) -> Surface:
    """The domain in 2D, or a cut in 3D: by default through the control. Empty except on rank 0."""
    hierarchy = scene.hierarchy
    finest, level = hierarchy.levels[-1], hierarchy.finest_within(MAX_VERTICES[hierarchy.dim])
    at_vertices = {
        name: finest.inject(values, level)
        for name, values in _given(state=scene.state, target=scene.target)
    }
    in_cells = {
        name: _average(values, finest, level)
        for name, values in _given(
            control=scene.cell_control, controlled=scene.controlled, observed=scene.observed
        )
    }

    if hierarchy.dim == 2:
        plane, axes = None, [0, 1]
    else:
        is_idle = not level.comm.allreduce(np.count_nonzero(in_cells["control"]))
        focus = in_cells["controlled" if is_idle and "controlled" in in_cells else "control"]
        plane = plane or choose_plane(level, focus, hierarchy.bounds)
        axes = [axis for axis in range(3) if axis != plane.axis]
    rows = np.column_stack([level.points[:, axes], *at_vertices.values()])
    corners, cells = _cut(level, rows, plane, hierarchy.bounds) if plane else _split(level, rows)

    local = {
        "corners": corners[..., :2],
        **{name: corners[..., column] for column, name in enumerate(at_vertices, start=2)},
        **{name: values[cells] for name, values in in_cells.items()},
    }
    whole = {name: np.concatenate(level.comm.gather(a) or [a[:0]]) for name, a in local.items()}
    return Surface(axes=axes, plane=plane, is_coarsened=level is not finest, **whole)


def _given(**fields: np.ndarray | None) -> list[tuple[str, np.ndarray]]:
    return [(name, values) for name, values in fields.items() if values is not None]


def _average(values: np.ndarray, fine: MeshLevel, coarser: MeshLevel) -> np.ndarray:
    """For each cell of a coarser level, the mean over the fine cells in it."""
    if coarser is fine:
        return values
    parents = fine.parents(coarser)
    return np.bincount(parents, values) / np.bincount(parents)


def _split(level: MeshLevel, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows at the corners of triangles that fill a 2D level, and the cell of each."""
    edges = basix.topology(level.mesh.basix_cell())[1]
    fan = [[0, *edge] for edge in edges if 0 not in edge]
    return rows[level.cells[:, fan].reshape(-1, 3)], np.arange(len(level.cells)).repeat(len(fan))


def _cut(
    level: MeshLevel, rows: np.ndarray, plane: Plane, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Like `_split`, for the polygons in which the cells of a 3D level meet a plane."""
    low, high = bounds[:, plane.axis]
    height = (level.points[:, plane.axis] - plane.position) / (high - low)
    height[np.abs(height) <= 2 * ROUNDING] = 0
    # A plane along faces shows the cells above it, and the top has none.
    if high - plane.position <= 2 * ROUNDING * (high - low):
        height = -height
    above = (height > 0)[level.cells]
    cells = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))

    edges = level.cells[cells][:, basix.topology(level.mesh.basix_cell())[1]]
    # Going upwards, all cells around an edge find the very same point on it.
    edges = np.take_along_axis(edges, height[edges].argsort(axis=2), axis=2)
    start, end = height[edges[..., 0]], height[edges[..., 1]]
    crosses = (start <= 0) & (end > 0)
    t = np.divide(start, start - end, out=np.zeros_like(start), where=crosses)[..., None]
    points = rows[edges[..., 0]] + t * (rows[edges[..., 1]] - rows[edges[..., 0]])

    count = crosses.sum(axis=1, keepdims=True)
    offset = points - ((points * crosses[..., None]).sum(axis=1) / count)[:, None]
    order = np.where(crosses, np.arctan2(offset[..., 1], offset[..., 0]), np.inf).argsort(axis=1)
    polygon, k = np.nonzero(np.arange(2, edges.shape[1]) < count)
    corners = np.stack([points[polygon, order[polygon, i]] for i in (0, k + 1, k + 2)], axis=1)
    # A cell that only touches the plane leaves triangles whose corners coincide.
    is_proper = (corners != np.roll(corners, 1, axis=1))[..., :2].any(axis=2).all(axis=1)
    return corners[is_proper], cells[polygon[is_proper]]
