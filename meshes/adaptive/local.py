"""Refine some cells of a level. Rank 0 does it, and the ranks then share the new mesh evenly."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

from bsrcontrol.meshes.adaptive.subdivision import (
    DEGREE,
    find_bends,
    is_simplicial,
    split_boxes,
    subdivide,
)
from bsrcontrol.meshes.construction import create_mesh
from bsrcontrol.meshes.domain import CoarseMesh, Domain, Group, cell_entities, distribute_from_root
from bsrcontrol.meshes.geometry.polynomials import lagrange_nodes
from bsrcontrol.meshes.geometry.reference import linear_weights
from bsrcontrol.meshes.hierarchy import MeshHierarchy
from bsrcontrol.meshes.lattices import create_lattice
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.turning import turn_tetrahedra


def refine_locally(hierarchy: MeshHierarchy, index: int, halvings: np.ndarray) -> Domain:
    """A domain of simplices, in which each cell of this level is halved so often. Collective.

    On rank 0, `halvings` has the cells of all ranks, one rank after the other.
    """
    domain, level = hierarchy.domain, hierarchy.levels[index]
    roots, cells = _gather_roots(hierarchy), _gather_cells(level)

    def refine() -> CoarseMesh:
        parents, corners = np.divmod(np.arange(len(cells)), level.children)
        mesh, left = (
            subdivide(roots, cells, parents, level.lattice.child_corners()[corners]),
            halvings,
        )
        if not is_simplicial(mesh):
            mesh, parents = split_boxes(mesh)
            left = left[parents]
        while (left > 0).any():
            mesh, parents = _bisect(mesh, left > 0)
            left = left[parents] - 1
        return mesh

    return replace(distribute_from_root(hierarchy.comm, refine, domain.name), unit=domain.unit)


def _bisect(mesh: CoarseMesh, is_marked: np.ndarray) -> tuple[CoarseMesh, np.ndarray]:
    """Halve all edges of the marked cells, and what else DOLFINx needs to keep the cells' shape."""
    serial, dim = create_mesh(MPI.COMM_SELF, mesh.points, mesh.cells), mesh.points.shape[1]
    given = np.asarray(serial.topology.original_cell_index)
    edges = np.unique(cell_entities(serial, 1)[is_marked[given]])
    option = dolfinx.mesh.RefinementOption.parent_cell
    fine, parents, _ = dolfinx.mesh.refine(serial, edges, partitioner=None, option=option)
    parents = given[parents[fine.topology.original_cell_index]]
    points, cells = fine.geometry.x[:, :dim], fine.geometry.dofmaps[0]
    if dim == 3:
        cells, _ = turn_tetrahedra(points, cells, None)
    outer = mesh.points[mesh.cells[parents]]
    corners = (points[cells] - outer[:, :1]) @ np.linalg.inv(outer[:, 1:] - outer[:, :1])
    return subdivide(mesh, cells.astype(int), parents, np.rint(2 * corners) / 2), parents


def _gather_roots(hierarchy: MeshHierarchy) -> CoarseMesh:
    """The coarsest mesh, whole on rank 0 and empty on the others."""
    domain, level, comm = hierarchy.domain, hierarchy.levels[0], hierarchy.comm
    points, cells = _gather(comm, level.points[: level.owned, : level.dim]), _gather_cells(level)
    first, bends = comm.exscan(len(level.cells)) or 0, None

    def gather_groups(groups: tuple[Group, ...], shift: int) -> tuple[Group, ...]:
        return tuple(replace(g, members=_gather(comm, g.members + shift)) for g in groups)

    if domain.curves or domain.mesh.geometry.dofmaps[0].shape[1] > level.cells.shape[1]:
        lattice, places = create_lattice(level.shape, DEGREE), lagrange_nodes(level.shape, DEGREE)
        order = lattice.find(np.rint(DEGREE * places).astype(int))
        nodes = _gather(comm, lattice.place(domain)[:, order])
        straight = linear_weights(level.shape, places) @ points[cells]
        bends = find_bends(nodes, straight, np.arange(len(cells)), len(cells))
    sides = gather_groups(domain.side_groups, first * len(level.lattice.sides))
    return CoarseMesh(points, cells, gather_groups(domain.cell_groups, first), sides, bends)


def _gather_cells(level: MeshLevel) -> np.ndarray:
    numbers = level.index_map.local_to_global(level.cells.ravel())
    return _gather(level.comm, numbers.reshape(level.cells.shape))


def _gather(comm: MPI.Comm, own: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.gather(own) or [own[:0]])
