"""Turn the elements of a file into a valid coarse mesh."""

import logging
import math
import os
from collections import defaultdict
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from bsrcontrol.meshes.domain import Bends, CoarseMesh, Curves, Group, inherit_groups
from bsrcontrol.meshes.errors import MeshError, format_point
from bsrcontrol.meshes.geometry.reference import CELL_TYPES, SIMPLICES, mirror_order
from bsrcontrol.meshes.geometry.rows import find_rows, group_rows, number_rows, renumber
from bsrcontrol.meshes.geometry.validity import check_conformity, check_shapes, sides_of
from bsrcontrol.meshes.readers.coarse.curvature import (
    arcs_of_edge_nodes,
    bend_cells,
    curves_on_sides,
)
from bsrcontrol.meshes.readers.coarse.lost_tags import report_lost_tags, report_stray_sides
from bsrcontrol.meshes.readers.coarse.planes import lay_flat
from bsrcontrol.meshes.readers.coarse.splitting import split_elements
from bsrcontrol.meshes.readers.coarse.tetrahedra import cut_into_tetrahedra
from bsrcontrol.meshes.readers.content.elements import Block, Elements, Shape
from bsrcontrol.meshes.turning import turn_tetrahedra
from bsrcontrol.runtime.memory import free_memory

logger = logging.getLogger(__name__)

MANY_VERTICES = 100_000
# The peak bytes for each vertex of the split mesh, by dimension.
SOLVE_BYTES = {2: 2000, 3: 4000}
_KEEP = "--cells keep solves on the cells as they are"


def clean_mesh(elements: Elements, keep: bool = False) -> CoarseMesh:
    """Split, orient and check the cells of the highest dimension, and drop unused points.

    With `keep`, a mesh of only triangles or only tetrahedra is not split.
    """
    listed = elements
    elements, dim = _keep_cells_and_sides(elements)
    if dim == 2 and elements.arcs is None:
        elements = replace(elements, arcs=arcs_of_edge_nodes(elements))
    blocks, cell_groups = _distinct_cells(elements, dim)
    elements = replace(elements, blocks=blocks + [b for b in elements.blocks if b.dim < dim])
    if any(block.shape == Shape.pyramid for block in blocks):
        elements, parents = cut_into_tetrahedra(elements)
        blocks, cell_groups = elements.blocks[:1], inherit_groups(cell_groups, parents)
    given = elements
    shapes = {block.shape for block in blocks}
    only_simplices = shapes == {SIMPLICES[dim]}
    split = shapes != {CELL_TYPES[dim]} and not (keep and only_simplices)

    if split:
        children = np.concatenate([np.full(len(b.nodes), b.corners.shape[1]) for b in blocks])
        _check_memory(int(children.sum()), dim, only_simplices)
        elements = split_elements(given)
        cell_groups = inherit_groups(cell_groups, np.arange(len(children)).repeat(children))
    if split and only_simplices:  # they are fewer than their children, which are valid if they are
        cells, mirrored = _stack(elements, dim)[0], _check(given, dim)[1].repeat(dim + 1)
        if elements.arcs:
            check_shapes(elements.points[cells, :dim], _stack(elements, dim)[1])
        cells[mirrored] = cells[mirrored][:, mirror_order(CELL_TYPES[dim])]
    else:
        cells, mirrored = _check(elements, dim)

    points = elements.points[:, :dim]
    curves: Curves | Bends | None = None
    if dim == 3:
        points, curves = bend_cells(given, split, points, cells, mirrored)
        if only_simplices and not split:
            cells, curves = turn_tetrahedra(points, cells, curves)
    sides = sides_of(cells.astype(np.int32), dim)
    if dim == 2 and elements.arcs:
        curves = curves_on_sides(elements.arcs, sides, len(cells))
    used, cells = renumber(cells)
    if split:
        names = " and ".join(sorted(shape.name for shape in shapes - {CELL_TYPES[dim]}))
        notice = f"split the {names} mesh into {len(cells)} {CELL_TYPES[dim].name} cells"
        if keep:
            notice += f"; only a mesh of {SIMPLICES[dim].name} cells alone can be kept"
        elif only_simplices and len(used) > MANY_VERTICES:
            notice += f" with {len(used)} vertices; {_KEEP}, which is faster"
        logger.warning("%s", notice)
    mesh = CoarseMesh(points[used], cells, cell_groups, _side_groups(elements, dim, sides), curves)
    report_lost_tags(listed, mesh)
    return mesh


def _keep_cells_and_sides(elements: Elements) -> tuple[Elements, int]:
    blocks, points = [b for b in elements.blocks if len(b.nodes)], elements.points
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise MeshError(
            "the file has no surface or volume cells (once a physical group exists, "
            "Gmsh saves only the groups: add a Physical Surface, or set Mesh.SaveAll)"
        )
    blocks = [
        block for block in blocks if block.dim == dim or (block.dim == dim - 1 and block.tags)
    ]
    is_used = np.zeros(len(points), bool)
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            label = block.labels[((block.nodes < 0) | (block.nodes >= len(points))).any(axis=1)][0]
            raise MeshError(f"element {label} refers to a point that the file does not have")
        if block.dim == dim:
            is_used[block.nodes] = True

    x = points[is_used]
    for point in x[~np.isfinite(x).all(axis=1)]:
        raise MeshError(f"the point {format_point(point)} is not finite")
    elements = replace(elements, blocks=blocks)
    return lay_flat(elements, x) if dim == 2 else elements, dim


def _distinct_cells(elements: Elements, dim: int) -> tuple[list[Block], tuple[Group, ...]]:
    """Blocks that hold each cell once, and its groups. Files repeat a cell for each group."""
    blocks = [block for block in elements.blocks if block.dim == dim]
    sizes = [len(block.nodes) for block in blocks]
    original = np.arange(sum(sizes))
    for shape in {block.shape for block in blocks}:
        rows = np.flatnonzero(np.repeat([block.shape == shape for block in blocks], sizes))
        corners = np.vstack([b.corners for b in blocks if b.shape == shape], dtype=np.int32)
        if len(group_rows(corners)[1]) < len(rows):
            first, number = number_rows(corners)
            original[rows] = rows[first[number]]
    is_first = np.split(original == np.arange(len(original)), np.cumsum(sizes)[:-1])
    distinct = [b if new.all() else b.select(new) for b, new in zip(blocks, is_first, strict=True)]
    return [b for b in distinct if len(b.nodes)], _groups(elements, blocks, renumber(original)[1])


def _side_groups(elements: Elements, dim: int, sides: np.ndarray) -> tuple[Group, ...]:
    every = [block for block in elements.blocks if block.dim < dim]
    is_side = [np.zeros(len(block.nodes), bool) for block in every]
    fitting = [k for k, block in enumerate(every) if block.corners.shape[1] == sides.shape[1]]
    groups: tuple[Group, ...] = ()
    if blocks := [every[k] for k in fitting]:
        listed = np.vstack([block.corners for block in blocks])
        first, number = number_rows(listed)
        places = find_rows(listed[first], sides)
        groups = inherit_groups(_groups(elements, blocks, number), places)
        ends = np.cumsum([len(block.nodes) for block in blocks])
        found = np.split(np.isin(number, places[places >= 0]), ends)
        for k, own in zip(fitting, found, strict=False):
            is_side[k] = own
    report_stray_sides(elements, dim - 1, is_side)
    return tuple(group for group in groups if len(group.members))


def _groups(elements: Elements, blocks: list[Block], entities: np.ndarray) -> tuple[Group, ...]:
    """For each tag, its entities. `entities` names one for each row of the blocks in turn."""
    parts = defaultdict(list)
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for block, members in zip(blocks, np.split(entities, ends), strict=False):
        for tag in block.tags:
            parts[tag].append(members)
    groups = []
    for tag in sorted(parts):
        members = np.sort(np.concatenate(parts[tag]))
        name = elements.names.get((blocks[0].dim, tag))
        groups.append(Group(tag, name, members[np.diff(members, prepend=-1) > 0]))
    return tuple(groups)


def _stack(elements: Elements, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners and the labels of all cells."""
    blocks = [block for block in elements.blocks if block.dim == dim]
    return np.vstack([b.corners for b in blocks]), np.concatenate([b.labels for b in blocks])


def _check(elements: Elements, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The valid cells in one orientation, and which of them had the other."""
    (cells, labels), points = _stack(elements, dim), elements.points[:, :dim]
    mirrored = check_shapes(points.take(cells, axis=0), labels)
    cells[mirrored] = cells[mirrored][:, mirror_order(elements.blocks[0].shape)]
    check_conformity(points, cells, labels)
    return cells, mirrored


def _check_memory(children: int, dim: int, can_keep: bool) -> None:
    """Refuse to split into more cells than can be solved on. Each adds about one vertex."""
    # Rank 0 works alone here, so it takes the other nodes to be like its own.
    ranks, cores = MPI.COMM_WORLD.size, os.cpu_count() or 1
    available = free_memory(min(ranks, cores)) * math.ceil(ranks / cores)
    if (needed := children * SOLVE_BYTES[dim]) > available:
        raise MeshError(
            f"split into {children} {CELL_TYPES[dim].name} cells, it needs about "
            f"{needed / 1e9:.3g} GB of memory, of {available / 1e9:.3g} GB available; "
            + (
                _KEEP
                if can_keep
                else f"--cells keep takes a mesh of {SIMPLICES[dim].name} cells alone"
            )
        )
