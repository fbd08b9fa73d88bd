"""Order the corners of tetrahedra so that they refine into well-shaped ones.

Refinement cuts along the line from the middle of edge 02 to that of edge 13. Of the three such
lines, the shortest gives the best children, on every level.
"""

from dataclasses import replace

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp

from bsrcontrol.meshes.domain import Bends, Domain, inherit_groups
from bsrcontrol.meshes.geometry.polynomials import interpolation, lagrange_nodes
from bsrcontrol.meshes.geometry.reference import linear_weights
from bsrcontrol.meshes.geometry.validity import in_batches

# Each keeps the orientation, and puts another line in that place.
_TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
_LINES = np.array([1.0, -1.0, 1.0, -1.0])[_TURNS.argsort(axis=1)]
# Another line must be shorter by more than rounding.
_HANDICAPS = np.array([1, 1 + 1e-9, 1 + 2e-9])


def turn_tetrahedra(
    points: np.ndarray, cells: np.ndarray, bends: Bends | None
) -> tuple[np.ndarray, Bends | None]:
    """The same cells and their curved shape, with the corners in the best order."""
    turn = _choose_turns(points, cells)
    if bends:
        shape = basix.CellType.tetrahedron
        nodes, offsets = lagrange_nodes(shape, bends.order), bends.offsets.copy()
        for k, order in enumerate(_TURNS):
            turned = linear_weights(shape, nodes) @ basix.geometry(shape)[order]
            rows = bends.of_cell[(turn == k) & (bends.of_cell >= 0)]
            offsets[rows] = interpolation(shape, bends.order, nodes, turned) @ offsets[rows]
        bends = replace(bends, offsets=offsets)
    return np.take_along_axis(cells, _TURNS[turn], axis=1), bends


def turn_given_mesh(domain: Domain) -> Domain:
    """A twin of a user's DOLFINx tetrahedra, if any turn. Cells and vertices keep their numbers."""
    mesh, shape = domain.mesh, basix.CellType.tetrahedron
    if mesh.basix_cell() != shape:
        return domain
    topology, geometry, nodes = mesh.topology, mesh.geometry, mesh.geometry.dofmaps[0]
    turn = _choose_turns(geometry.x, nodes[:, :4])
    if not mesh.comm.allreduce(int(turn.any())):
        return domain
    element, corners = mesh.ufl_domain().ufl_coordinate_element(), _TURNS[turn]
    reference = element.basix_element.points
    turned = linear_weights(shape, reference) @ basix.geometry(shape)[_TURNS]
    places = abs(turned[:, :, None] - reference).sum(axis=3).argmin(axis=2)[turn]

    cells = np.take_along_axis(topology.connectivity(3, 0).array.reshape(-1, 4), corners, axis=1)
    twin_topology = cpp.mesh.Topology(
        *(topology.cell_type, topology.index_map(0), topology.index_map(3)),
        dolfinx.graph.adjacencylist(cells)._cpp_object,
        topology.original_cell_index,
    )
    twin_geometry = dolfinx.mesh.create_geometry(
        *(geometry.index_map(), np.take_along_axis(nodes, places, axis=1), geometry.cmaps[0]),
        geometry.x,
        geometry.input_global_indices,
    )
    twin = type(mesh._cpp_object)(mesh.comm, twin_topology, twin_geometry._cpp_object)
    # Side k lies opposite corner k.
    sides = (4 * np.arange(len(cells))[:, None] + corners)[: topology.index_map(3).size_local]
    return replace(
        domain,
        mesh=dolfinx.mesh.Mesh(twin, ufl.Mesh(element)),
        side_groups=inherit_groups(domain.side_groups, sides.ravel()),
        original=(mesh, corners),
    )


def _choose_turns(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    def shortest_line(some: np.ndarray) -> np.ndarray:
        lines = np.tensordot(_LINES, points.take(some.T, axis=0), 1)
        return (np.einsum("lcx,lcx->cl", lines, lines) * _HANDICAPS).argmin(axis=1)

    return in_batches(shortest_line, cells)
