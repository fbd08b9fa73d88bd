"""Make a DOLFINx mesh from the arrays of rank 0."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp

from bsrcontrol.meshes.geometry.reference import cell_shape

# From here on, `create_mesh` takes longer than reading and checking the file.
MANY_CELLS = 20_000
# ParMETIS fails on rank 0 alone if no two cells touch, so fewer cells than this are dealt out.
FEW_CELLS = 12
_BITS, _MESSAGE_TAG = 16, 1203


def create_partitioner(
    comm: MPI.Comm, count: int, owners: np.ndarray | None = None
) -> Callable | None:
    """What gives rank 0's `count` cells to their `owners`, or None to let DOLFINx choose."""
    count, is_chosen = comm.bcast((count, owners is not None))
    if comm.size == 1 or not (is_chosen or count < FEW_CELLS):
        return None
    ranks = np.arange(count) * comm.size // max(count, 1) if owners is None else owners
    destinations = ranks[: count * (comm.rank == 0), None].astype(np.int32)
    return lambda *_: dolfinx.graph.adjacencylist(destinations)._cpp_object


def create_mesh(
    comm: MPI.Comm, points: np.ndarray, cells: np.ndarray, owners: np.ndarray | None = None
) -> dolfinx.mesh.Mesh:
    """Every point must be in use, and the other ranks give none. Neighbours get close numbers."""
    dim = points.shape[1]
    element = basix.ufl.element("Lagrange", cell_shape(dim, cells.shape[1]), 1, shape=(dim,))
    if comm.bcast(len(cells)) < MANY_CELLS:
        partitioner = create_partitioner(comm, len(cells), owners)
        return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)

    part = comm.scatter(_share_out(points, cells, owners, comm.size) if comm.rank == 0 else None)
    owned = len(part.points) - len(part.ghosts)
    vertex_map = dolfinx.common.IndexMap(comm, owned, part.ghosts, part.holders, _MESSAGE_TAG)
    cell_map = dolfinx.common.IndexMap(comm, len(part.cells))
    cell_type = dolfinx.mesh.to_type(element.cell_type.name)
    vertices = dolfinx.graph.adjacencylist(part.cells)._cpp_object
    topology = cpp.mesh.Topology(cell_type, vertex_map, cell_map, vertices, part.given_cells)
    coordinates = dolfinx.fem.coordinate_element(element.basix_element)
    geometry = dolfinx.mesh.create_geometry(
        vertex_map, part.cells, coordinates, part.points, part.given_points
    )
    mesh = cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))


class _Part(NamedTuple):
    """A rank's points, the owned ones first, and its cells, each with their numbers as given.

    Attributes:
        ghosts: The global numbers of its other points.
        holders: The ranks that own those.
    """

    points: np.ndarray
    given_points: np.ndarray
    cells: np.ndarray
    given_cells: np.ndarray
    ghosts: np.ndarray
    holders: np.ndarray


def _share_out(
    points: np.ndarray, cells: np.ndarray, owners: np.ndarray | None, ranks: int
) -> list[_Part]:
    """The part of each rank, from the coordinates alone: a graph of the cells would take longer."""
    if owners is None:
        centres = np.array([sum(x.take(c) for c in cells.T) for x in points.T] if ranks > 1 else [])
        chosen = _bisect(centres, np.arange(len(cells)), ranks)
    else:
        chosen = [np.flatnonzero(owners == rank) for rank in range(ranks)]
    by_rank, holders = [cells.take(own, axis=0) for own in chosen], np.empty(len(points), np.int32)
    for rank in reversed(range(ranks)):
        holders[by_rank[rank]] = rank
    order = np.argsort(_z_curve(points) + (holders.astype(int) << 3 * _BITS))
    starts, parts = np.searchsorted(holders[order], np.arange(ranks + 1)), []
    number = np.empty(len(points), np.int32)
    number[order] = np.arange(len(points))
    for own, corners, start, end in zip(chosen, by_rank, starts, starts[1:], strict=False):
        local = number[corners] - np.int32(start)
        ghosts, which = np.unique(local[local < 0] + start, return_inverse=True)
        local[local < 0] = end - start + which
        sweep = np.sort(reduce(np.minimum, local.T) * np.int64(len(own)) + np.arange(len(own)))
        sweep %= max(len(own), 1)
        given = np.append(order[start:end], order[ghosts])
        own_cells = local.take(sweep, axis=0), own[sweep]
        others = ghosts.astype(np.int64), holders[order[ghosts]]
        parts.append(_Part(points.take(given, axis=0), given, *own_cells, *others))
    return parts


def _bisect(x: np.ndarray, cells: np.ndarray, ranks: int) -> list[np.ndarray]:
    """Cut some cells across the axis along which they spread most, until each rank has its own."""
    if ranks == 1:
        return [cells]
    axis = x[:, cells[:: 1 + len(cells) // 10_000]].std(axis=1).argmax()
    half = len(cells) * (ranks // 2) // ranks
    order = np.argpartition(x[axis].take(cells), half)
    low, high = (np.sort(cells[side]) for side in (order[:half], order[half:]))
    return _bisect(x, low, ranks // 2) + _bisect(x, high, ranks - ranks // 2)


def _z_curve(points: np.ndarray) -> np.ndarray:
    """Where each point lies along Morton's space-filling curve."""
    dim, axes = points.shape[1], points.T.copy()
    axes -= axes.min(axis=1, keepdims=True)
    steps = (axes * ((2**_BITS - 1) / axes.max())).astype(int)
    spread = sum((np.arange(2**_BITS) >> bit & 1) << dim * bit for bit in range(_BITS))
    return reduce(np.add, (np.take(spread, own) << axis for axis, own in enumerate(steps)))
