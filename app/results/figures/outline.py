"""Which triangles of a surface belong to a region, and the lines around them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Outline:
    """The border of a region.

    Attributes:
        inside: Whether each triangle belongs to the region.
        segments: The ends of the lines around it: (segments, 2, 2).
        specks: The centres of the parts that their own lines would hide: (specks, 2).
    """

    inside: np.ndarray
    segments: np.ndarray
    specks: np.ndarray


def trace_outline(corners: np.ndarray, share: np.ndarray, speck_size: np.ndarray) -> Outline:
    """Outline the region that has a share in each triangle. Specks fit in a box of that size."""
    touched = share > 0
    places, triangles = np.unique(corners[touched] @ [1, 1j], return_inverse=True)
    points, triangles = np.column_stack([places.real, places.imag]), triangles.reshape(-1, 3)

    # Half of the largest share nearby, not of the cell: a region may be smaller than any cell.
    nearby = np.zeros(len(points))
    np.maximum.at(nearby, triangles, share[touched, None])
    inside = touched.copy()
    inside[touched] = share[touched] >= nearby[triangles].max(axis=1) / 2

    edges = np.sort(triangles[inside[touched]][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    _, first, uses = np.unique(edges @ [len(points), 1], return_index=True, return_counts=True)
    border = edges[first[uses == 1]]

    graph = coo_array((np.ones(len(border)), tuple(border.T)), shape=(len(points),) * 2)
    loop = connected_components(graph, directed=False)[1][border[:, 0]]
    parts = [points[border[loop == label]] for label in np.unique(loop)]
    lines, specks = [np.empty((0, 2, 2))], []
    for part in parts:
        if (np.ptp(part, axis=(0, 1)) < speck_size).all():
            specks.append(part.mean(axis=(0, 1)))
        else:
            lines.append(part)
    return Outline(inside, np.concatenate(lines), np.reshape(specks, (-1, 2)))
