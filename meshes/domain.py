"""A coarse mesh together with what refinement must keep: its tags and its curved edges."""

from dataclasses import dataclass, replace
from typing import Self

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from bsrcontrol.meshes.reference import CELL_TYPES


@dataclass(frozen=True)
class Group:
    """Cells or cell sides that share a tag. Groups may overlap.

    Side s of cell c has the number c·(sides per cell) + s.
    """

    tag: int
    name: str | None
    members: np.ndarray

    def __str__(self) -> str:
        return f"{self.tag}" if self.name is None else f"{self.tag} ({self.name})"


@dataclass(frozen=True)
class Curves:
    """The true shape of the curved edges of a 2D mesh.

    Attributes:
        bulges: How far each curve lies from its chord at equal steps: (curves, samples, 2).
        of_side: The curve on each side of each cell, or -1 on a straight side.
        reverse: Whether that curve runs against the side.
    """

    bulges: np.ndarray
    of_side: np.ndarray
    reverse: np.ndarray


@dataclass(frozen=True)
class Domain:
    """A distributed coarse mesh. Groups and curves refer to the cells that this rank owns."""

    mesh: dolfinx.mesh.Mesh
    name: str = "DOLFINx mesh"
    cell_groups: tuple[Group, ...] = ()
    side_groups: tuple[Group, ...] = ()
    curves: Curves | None = None

    def with_tags(
        self, cell_tags: dolfinx.mesh.MeshTags | None, facet_tags: dolfinx.mesh.MeshTags | None
    ) -> Self:
        """Take the groups from DOLFINx tags on this mesh."""
        topology = self.mesh.topology
        owned = topology.index_map(topology.dim).size_local

        def groups(tags: dolfinx.mesh.MeshTags, entities: np.ndarray) -> tuple[Group, ...]:
            values = np.unique(np.concatenate(self.mesh.comm.allgather(np.unique(tags.values))))
            return tuple(
                Group(int(tag), None, np.flatnonzero(np.isin(entities, tags.find(tag))))
                for tag in values
            )

        domain = self
        if cell_tags is not None:
            domain = replace(domain, cell_groups=groups(cell_tags, np.arange(owned)))
        if facet_tags is not None:
            sides = cell_entities(self.mesh, topology.dim - 1)
            domain = replace(domain, side_groups=groups(facet_tags, sides.ravel()))
        return domain


@dataclass(frozen=True)
class CoarseMesh:
    """A whole mesh of valid quadrilaterals or hexahedra, before it is distributed."""

    points: np.ndarray
    cells: np.ndarray
    cell_groups: tuple[Group, ...] = ()
    side_groups: tuple[Group, ...] = ()
    curves: Curves | None = None

    def distribute(self, comm: MPI.Comm, name: str) -> Domain:
        """Share the cells among the ranks, each of which must hold this same object."""
        dim = self.points.shape[1]
        element = basix.ufl.element("Q", CELL_TYPES[dim], 1, shape=(dim,))
        mine = slice(None if comm.rank == 0 else 0)
        mesh = dolfinx.mesh.create_mesh(
            comm, self.cells[mine], ufl.Mesh(element), self.points[mine]
        )
        cells = np.asarray(mesh.topology.original_cell_index)
        sides = (cells[:, None] * 2 * dim + np.arange(2 * dim)).ravel()

        def localise(groups: tuple[Group, ...], owned: np.ndarray) -> tuple[Group, ...]:
            return tuple(
                replace(g, members=np.flatnonzero(np.isin(owned, g.members))) for g in groups
            )

        curves = self.curves
        if curves is not None:
            curves = Curves(curves.bulges, curves.of_side[cells], curves.reverse[cells])
        return Domain(
            mesh, name, localise(self.cell_groups, cells), localise(self.side_groups, sides), curves
        )


def cell_entities(mesh: dolfinx.mesh.Mesh, entity_dim: int) -> np.ndarray:
    """The local numbers of the vertices, edges, … of each owned cell."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(entity_dim)
    topology.create_connectivity(dim, entity_dim)
    per_cell = len(basix.topology(mesh.basix_cell())[entity_dim])
    entities = topology.connectivity(dim, entity_dim).array.reshape(-1, per_cell)
    return entities[: topology.index_map(dim).size_local]
