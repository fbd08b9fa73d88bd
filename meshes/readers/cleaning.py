"""Turn the elements of a file into a valid coarse mesh."""

import logging
from dataclasses import replace

import numpy as np

from bsrcontrol.meshes.domain import CoarseMesh, Curves, Group
from bsrcontrol.meshes.errors import MeshError, format_point
from bsrcontrol.meshes.placement import resample
from bsrcontrol.meshes.readers.elements import Arcs, Block, Elements, Shape, find_rows
from bsrcontrol.meshes.readers.splitting import split_elements
from bsrcontrol.meshes.reference import CELL_TYPES, side_vertices
from bsrcontrol.meshes.validity import check_conformity, check_shapes

logger = logging.getLogger(__name__)

# Edge nodes nearer to the chord than this share of its length are rounding, not curvature.
STRAIGHT = 1e-9


def clean_mesh(elements: Elements, keep: bool = False) -> CoarseMesh:
    """Split, orient and check the cells of the highest dimension, and drop unused points."""
    elements, dim = _keep_cells_and_sides(elements)
    if dim == 2 and elements.arcs is None:
        elements = replace(elements, arcs=_arcs_of_edge_nodes(elements))
    others = {b.shape.name for b in elements.blocks if b.dim == dim} - {CELL_TYPES[dim].name}
    if others:
        elements = split_elements(elements)

    blocks = [block for block in elements.blocks if block.dim == dim]
    cells = np.vstack([block.corners for block in blocks])
    # Gmsh 2 repeats a cell for each of its physical groups.
    distinct = np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])
    cells, labels = cells[distinct], np.concatenate([block.labels for block in blocks])[distinct]

    points = elements.points[:, :dim]
    mirrored = check_shapes(points[cells], labels)
    cells[mirrored] = cells[mirrored][:, np.arange(2**dim) ^ 1]
    boundary = points[check_conformity(points, cells, labels)]

    if others:
        shapes = " and ".join(sorted(others))
        logger.warning(
            "split the %s mesh into %d %s cells", shapes, len(cells), CELL_TYPES[dim].name
        )
    if dim == 3 and any(block.order > 1 for block in blocks):
        logger.warning("curved 3D cells are straightened: only their corners are used")
    if doubled := len(boundary) - len(np.unique(boundary, axis=0)):
        logger.warning("%d boundary vertices coincide with others and form a slit", doubled)

    sides = cells[:, side_vertices(dim)].reshape(-1, 2 ** (dim - 1))
    used, renumbered = np.unique(cells, return_inverse=True)
    return CoarseMesh(
        points[used],
        renumbered.reshape(cells.shape),
        _groups(elements, dim, cells),
        _groups(elements, dim - 1, sides),
        _curves(elements.arcs, sides) if elements.arcs else None,
    )


def _keep_cells_and_sides(elements: Elements) -> tuple[Elements, int]:
    blocks, points = [b for b in elements.blocks if len(b.nodes)], elements.points
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise MeshError(
            "the file has no surface or volume cells (once a physical group exists, "
            "Gmsh saves only the groups: add a Physical Surface, or set Mesh.SaveAll)"
        )
    if any(block.shape == Shape.pyramid for block in blocks):
        raise MeshError("pyramids cannot be split into hexahedra")
    blocks = [
        block for block in blocks if block.dim == dim or (block.dim == dim - 1 and block.tags)
    ]
    for block in blocks:
        for label in block.labels[((block.nodes < 0) | (block.nodes >= len(points))).any(axis=1)]:
            raise MeshError(f"element {label} refers to a point that the file does not have")

    x = points[np.concatenate([block.nodes.ravel() for block in blocks if block.dim == dim])]
    for point in x[~np.isfinite(x).all(axis=1)]:
        raise MeshError(f"the point {format_point(point)} is not finite")
    if dim == 2 and np.ptp(x[:, 2]) > 1e-6 * np.ptp(x, axis=0).max():
        low, high = x[:, 2].min(), x[:, 2].max()
        raise MeshError(f"the cells are not in a plane z = const: z spans {low:g} to {high:g}")
    return replace(elements, blocks=blocks), dim


def _chords(samples: np.ndarray) -> np.ndarray:
    return np.linspace(samples[:, 0], samples[:, -1], samples.shape[1], axis=1)


def _arcs_of_edge_nodes(elements: Elements) -> Arcs | None:
    blocks = [block for block in elements.blocks if block.dim == 2 and block.order > 1]
    if not blocks:
        return None
    count = max(block.order for block in blocks) + 1
    edges = [block.edge_nodes() for block in blocks]
    ends = np.vstack([nodes[:, [0, -1]] for nodes in edges])
    samples = np.vstack([resample(elements.points[nodes], count) for nodes in edges])
    bend = np.linalg.norm(samples - _chords(samples), axis=2).max(axis=1)
    curved = bend > STRAIGHT * np.linalg.norm(samples[:, -1] - samples[:, 0], axis=1)
    return Arcs(ends[curved], samples[curved]) if curved.any() else None


def _curves(arcs: Arcs, sides: np.ndarray) -> Curves:
    arc = find_rows(arcs.ends, sides)
    reverse = arcs.ends[arc, 0] != sides[:, 0]
    bulges = (arcs.points - _chords(arcs.points))[..., :2]
    return Curves(bulges, arc.reshape(-1, 4), reverse.reshape(-1, 4))


def _groups(elements: Elements, dim: int, entities: np.ndarray) -> tuple[Group, ...]:
    """For each tag of this dimension, the entities that carry it."""
    blocks: list[Block] = [b for b in elements.blocks if b.dim == dim and b.tags]
    blocks = [block for block in blocks if block.corners.shape[1] == entities.shape[1]]
    if not blocks:
        return ()
    listed = np.vstack([block.corners for block in blocks])
    kind = find_rows(listed, np.vstack([listed, entities]))
    block_of_row = np.repeat(np.arange(len(blocks)), [len(block.nodes) for block in blocks])
    groups = []
    for tag in sorted({tag for block in blocks for tag in block.tags}):
        rows = np.array([tag in block.tags for block in blocks])[block_of_row]
        members = np.flatnonzero(np.isin(kind[len(listed) :], kind[: len(listed)][rows]))
        if len(members):
            groups.append(Group(tag, elements.names.get((dim, tag)), members))
    return tuple(groups)
