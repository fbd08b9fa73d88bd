"""Number the vertices of a refined mesh, across ranks, from the coarse topology alone.

Refinement turns each coarse cell into a lattice. Every lattice point lies inside exactly one
coarse vertex, edge, face or cell, and belongs to the rank that owns that entity. Numbering each
lattice line by line gives the matrices long runs of equal stencils, which the multigrid exploits.
"""

from dataclasses import dataclass

import dolfinx
import numpy as np

from bsrcontrol.meshes.domain import cell_entities
from bsrcontrol.meshes.reference import entity_vertices, lattice_index


@dataclass(frozen=True)
class Numbering:
    """The vertices of one level on this rank: owned ones first, then ghosts.

    Attributes:
        lattice: The vertex at each lattice point of each coarse cell.
        position: For each vertex, one place where it stands in the flattened lattice.
        index_map: The distribution of the vertices.
    """

    lattice: np.ndarray
    position: np.ndarray
    index_map: dolfinx.common.IndexMap


def number_vertices(coarse: dolfinx.mesh.Mesh, corners: np.ndarray, divisions: int) -> Numbering:
    """Number the lattices that cut each edge of the coarse cells into `divisions` parts."""
    maps = [coarse.topology.index_map(d) for d in range(coarse.topology.dim + 1)]
    inside = [(divisions - 1) ** d for d in range(len(maps))]
    starts = np.cumsum(
        [0] + [(m.size_local + m.num_ghosts) * n for m, n in zip(maps, inside, strict=True)]
    )
    labels = _label_by_entity(coarse, divisions, starts)

    owner = np.full(starts[-1], coarse.comm.rank, np.int32)
    for index_map, count, start, end in zip(maps, inside, starts, starts[1:], strict=False):
        owner[start + index_map.size_local * count : end] = np.repeat(index_map.owners, count)

    path = _sweep(corners, divisions + 1)
    visited, steps = labels.ravel()[path], np.arange(len(path), dtype=np.int32)
    first_visit = np.empty(starts[-1], np.int32)
    first_visit[visited[::-1]] = steps[::-1]
    position = path[first_visit[visited] == steps]
    is_owned = owner[labels.ravel()[position]] == coarse.comm.rank
    position = np.concatenate([position[is_owned], position[~is_owned]])
    label_of_vertex, owned = labels.ravel()[position], int(is_owned.sum())
    vertex = np.full(starts[-1], -1, np.int32)
    vertex[label_of_vertex] = np.arange(len(position), dtype=np.int32)

    global_vertex = vertex.astype(np.int64) + (coarse.comm.exscan(owned) or 0)
    for index_map, count, start, end in zip(maps[:-1], inside, starts, starts[1:], strict=False):
        if count:
            global_vertex[start:end] = from_owners(index_map, global_vertex[start:end], count)
    ghosts = label_of_vertex[owned:]
    index_map = dolfinx.common.IndexMap(
        coarse.comm, owned, global_vertex[ghosts], owner[ghosts], _MESSAGE_TAG
    )
    return Numbering(vertex[labels], position, index_map)


_MESSAGE_TAG = 1202


def from_owners(
    index_map: dolfinx.common.IndexMap, values: np.ndarray, block: int = 1
) -> np.ndarray:
    """Complete the values of the owned indices with the ghosts' values."""
    vector = dolfinx.la.vector(index_map, block, dtype=values.dtype)
    owned = index_map.size_local * block
    vector.array[:owned] = values.ravel()[:owned]
    vector.scatter_forward()
    return vector.array


def _label_by_entity(coarse: dolfinx.mesh.Mesh, divisions: int, starts: np.ndarray) -> np.ndarray:
    """Label each lattice point so that all cells that share it agree."""
    dim, inner = coarse.topology.dim, divisions - 1
    vertices = cell_entities(coarse, 0)
    names = coarse.topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)
    labels = np.empty((len(vertices),) + (divisions + 1,) * dim, np.int32)
    for d in range(dim + 1 if inner else 1):
        for local, entities in zip(
            entity_vertices(dim, d), cell_entities(coarse, d).T, strict=True
        ):
            first = (starts[d] + entities * inner**d).reshape((-1,) + (1,) * d)
            where = (slice(None), *lattice_index(dim, local, slice(1, -1)))
            labels[where] = first + _count_from_lowest(names[:, local], d, inner)
    return labels


def _count_from_lowest(names: np.ndarray, dim: int, inner: int) -> np.ndarray:
    """Count the points inside entities, on axes fixed by the global names of their vertices."""
    count = np.zeros((len(names),) + (1,) * dim, np.int32)
    origin = names.argmin(axis=1)[:, None]
    bits = 1 << np.arange(dim)[::-1]
    rank = np.take_along_axis(names, origin ^ bits, axis=1).argsort(axis=1).argsort(axis=1)
    for axis, bit in enumerate(bits):
        steps = np.where(origin & bit, np.arange(inner)[::-1], np.arange(inner))
        shape = [len(names)] + [inner if a == axis else 1 for a in range(dim)]
        count = count + (steps * inner ** rank[:, [axis]]).astype(np.int32).reshape(shape)
    return count


def _sweep(corners: np.ndarray, size: int) -> np.ndarray:
    """Visit the lattices in one common direction, which incomplete factorisations like."""
    cells, _, dim = corners.shape
    direction = np.array([0.31, 1.0, 3.3])[:dim]  # oblique, so that ties are rare
    order = np.argsort(corners.mean(axis=1) @ direction, kind="stable")
    bits = 1 << np.arange(dim)
    signs = np.where(np.arange(2**dim) & bits[:, None], 1.0, -1.0)
    axes = signs @ corners[order]
    backwards = axes @ direction < 0
    strides = size ** np.arange(dim)
    path = (order * size**dim + (backwards * strides).sum(axis=1) * (size - 1)).astype(np.int32)
    strides = np.where(backwards, -strides, strides)
    # Lines run along a cell's longest axis; among nearly equal ones, across the sweep.
    length = np.linalg.norm(axes, axis=2) - 0.05 * np.abs(axes @ direction) / np.linalg.norm(
        direction
    )
    slow_to_fast = np.argsort(length, axis=1, kind="stable")
    for stride in np.take_along_axis(strides, slow_to_fast, axis=1).T:
        steps = (stride[:, None] * np.arange(size)).astype(np.int32)
        path = path[..., None] + steps.reshape((cells,) + (1,) * (path.ndim - 1) + (size,))
    return path.ravel()
