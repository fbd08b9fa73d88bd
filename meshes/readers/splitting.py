"""Split triangles, tetrahedra and prisms into quadrilaterals and hexahedra.

Each corner of an element becomes one cell, spanned by that corner, the midpoints of its edges and
faces, and the centre. All elements are split, so that neighbours still match.
"""

import itertools
from dataclasses import replace

import basix
import numpy as np

from bsrcontrol.meshes.placement import resample
from bsrcontrol.meshes.readers.elements import Arcs, Block, Elements, Shape, find_rows

_MAX_CORNERS = 8
_BOXES = {1: Shape.interval, 2: Shape.quadrilateral, 3: Shape.hexahedron}
# How far the centre of an element moves with the midpoint of one curved edge.
_PULL = {Shape.triangle: 4 / 9, Shape.quadrilateral: 1 / 2}


def split_elements(elements: Elements) -> Elements:
    """Return the same domain in lines, quadrilaterals and hexahedra only."""
    # A new point is known by the corners it lies between; -1 pads the list.
    spans = [_spans(block) for block in elements.blocks]
    between, inverse = np.unique(
        np.vstack([span.reshape(-1, _MAX_CORNERS) for span in spans]), axis=0, return_inverse=True
    )
    used = (between >= 0)[..., None]
    points = (elements.points[between] * used).sum(axis=1) / used.sum(axis=1)

    blocks = []
    sizes = np.cumsum([span.size // _MAX_CORNERS for span in spans])
    for block, nodes in zip(elements.blocks, np.split(inverse.ravel(), sizes), strict=False):
        labels = block.labels.repeat(block.corners.shape[1])
        halves = Block(_BOXES[block.dim], nodes.reshape(len(labels), -1), labels, block.tags)
        blocks.append(replace(halves, nodes=halves.corners))  # that permutation is its own inverse

    arcs = elements.arcs and _split_arcs(elements, elements.arcs, between, points)
    return Elements(points, blocks, elements.names, arcs)


def _spans(block: Block) -> np.ndarray:
    """For each element, corner and vertex of the new cell: the corners that it lies between."""
    entities = list(itertools.chain(*basix.topology(block.shape)))
    table = []
    for corner in range(block.corners.shape[1]):
        ahead = [sum(edge) - corner for edge in basix.topology(block.shape)[1] if corner in edge]
        for chosen in itertools.product((False, True), repeat=block.dim):
            spanned = {corner, *itertools.compress(ahead, chosen)}
            smallest = next(entity for entity in entities if spanned <= set(entity))
            table.append(smallest + [-1] * (_MAX_CORNERS - len(smallest)))
    return np.sort(_padded(block.corners, _MAX_CORNERS + 1)[:, table], axis=-1)


def _padded(nodes: np.ndarray, width: int = _MAX_CORNERS) -> np.ndarray:
    return np.pad(nodes, ((0, 0), (0, width - nodes.shape[1])), constant_values=-1)


def _split_arcs(elements: Elements, arcs: Arcs, between: np.ndarray, points: np.ndarray) -> Arcs:
    """Halve the arcs, and move the new points onto and along with them."""
    count = arcs.points.shape[1]
    samples = resample(arcs.points, 2 * count - 1)
    first, middle, last = (
        find_rows(between, _padded(arcs.ends[:, columns])) for columns in ([0], [0, 1], [1])
    )
    shifts = np.vstack([samples[:, count - 1] - points[middle], np.zeros(3)])
    points[middle] = samples[:, count - 1]

    for shape, pull in _PULL.items():
        if corners := [block.corners for block in elements.blocks if block.shape == shape]:
            cells = np.vstack(corners)
            edges = cells[:, basix.topology(shape)[1]]
            arc = find_rows(arcs.ends, edges.reshape(-1, 2)).reshape(len(cells), -1)
            points[find_rows(between, _padded(cells))] += pull * shifts[arc].sum(axis=1)

    ends = np.vstack([np.column_stack([first, middle]), np.column_stack([middle, last])])
    return Arcs(ends, np.vstack([samples[:, :count], samples[:, count - 1 :]]))
