"""A coarse mesh together with what refinement must keep: its tags and its curved sides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from bsrcontrol.meshes.construction import create_mesh
from bsrcontrol.meshes.errors import collectively
from bsrcontrol.meshes.geometry.reference import cell_shape

# For up to so many groups, a pass over all entities for each is quicker than one sort.
FEW_GROUPS = 16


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
class LengthUnit:
    """A unit of length, with its size in metres."""

    name: str
    metres: float

    def __str__(self) -> str:
        return self.name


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

    def of_cells(self, cells: np.ndarray) -> Self:
        """A copy for some cells only."""
        return replace(self, of_side=self.of_side[cells], reverse=self.reverse[cells])


@dataclass(frozen=True)
class Bends:
    """The true shape of the curved cells of a 3D mesh, or of one that was refined locally.

    Attributes:
        order: The degree of the polynomials that describe it.
        offsets: How far the `lagrange_nodes` of each curved cell lie from where they would in the
            straight cell: (curved cells, nodes, dim).
        of_cell: The row of `offsets` for each cell, or -1 for a straight one.
    """

    order: int
    offsets: np.ndarray
    of_cell: np.ndarray

    def of_cells(self, cells: np.ndarray) -> Self:
        """A copy for some cells only."""
        rows = self.of_cell[cells]
        of_cell = np.where(rows >= 0, np.cumsum(rows >= 0) - 1, -1)
        return replace(self, offsets=self.offsets[rows[rows >= 0]], of_cell=of_cell)


@dataclass(frozen=True)
class Domain:
    """A distributed coarse mesh. Groups and curves refer to the cells that this rank owns.

    If it has a `unit`, it was scaled from that to metres. If the mesh is the twin of a user's with
    turned cells, `original` has that mesh, and which of its corners each corner is.
    """

    mesh: dolfinx.mesh.Mesh
    name: str = "DOLFINx mesh"
    cell_groups: tuple[Group, ...] = ()
    side_groups: tuple[Group, ...] = ()
    curves: Curves | Bends | None = None
    unit: LengthUnit | None = None
    original: tuple[dolfinx.mesh.Mesh, np.ndarray] | None = None

    @property
    def given_mesh(self) -> dolfinx.mesh.Mesh:
        """The mesh as the user knows it."""
        return self.original[0] if self.original else self.mesh

    def with_tags(
        self, cell_tags: dolfinx.mesh.MeshTags | None, facet_tags: dolfinx.mesh.MeshTags | None
    ) -> Self:
        """Take the groups from DOLFINx tags on this mesh."""
        topology = self.mesh.topology
        owned = topology.index_map(topology.dim).size_local

        def groups(tags: dolfinx.mesh.MeshTags, entities: np.ndarray) -> tuple[Group, ...]:
            values = np.unique(np.concatenate(self.mesh.comm.allgather(np.unique(tags.values))))
            by_tag = np.argsort(tags.values)
            tagged = np.split(tags.indices[by_tag], np.searchsorted(tags.values[by_tag], values))
            return inherit_groups(
                tuple(Group(int(tag), None, m) for tag, m in zip(values, tagged[1:], strict=True)),
                entities,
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
    """A whole mesh of valid boxes or of valid simplices, before it is distributed."""

    points: np.ndarray
    cells: np.ndarray
    cell_groups: tuple[Group, ...] = ()
    side_groups: tuple[Group, ...] = ()
    curves: Curves | Bends | None = None

    def distribute(self, comm: MPI.Comm, name: str) -> Domain:
        """Share the cells of rank 0's object among the ranks."""
        return distribute_from_root(comm, lambda: self, name)

    def scaled(self, factor: float) -> Self:
        """The mesh with all lengths multiplied, those of its curves too."""
        if factor == 1:
            return self
        curves = self.curves
        if isinstance(curves, Curves):
            curves = replace(curves, bulges=factor * curves.bulges)
        elif isinstance(curves, Bends):
            curves = replace(curves, offsets=factor * curves.offsets)
        return replace(self, points=scale_lengths(self.points, factor), curves=curves)

    def labelling_of(self, cells: np.ndarray) -> tuple:
        """The cell groups, side groups and curves of a mesh of these cells only."""
        dim = self.points.shape[1]
        count = len(basix.topology(cell_shape(dim, self.cells.shape[1]))[dim - 1])
        sides = (cells[:, None] * count + np.arange(count)).ravel() if self.side_groups else cells
        groups = inherit_groups(self.cell_groups, cells), inherit_groups(self.side_groups, sides)
        return *groups, self.curves and self.curves.of_cells(cells)


def scale_lengths(lengths: np.ndarray, factor: float) -> np.ndarray:
    """Multiply so that 9 mm becomes the 0.009 that a user types, which 9 * 0.001 is not."""
    ratio = Fraction(f"{factor:.12g}")
    return np.asarray(lengths, float) * float(ratio.numerator) / float(ratio.denominator)


def distribute_from_root(comm: MPI.Comm, load: Callable[[], CoarseMesh], name: str) -> Domain:
    """Load a mesh on rank 0, and send each rank its own part only."""
    with collectively(comm):
        whole = load() if comm.rank == 0 else None
    dim, corners = comm.bcast(whole and (whole.points.shape[1], whole.cells.shape[1]))
    cells = whole.cells if whole else np.empty((0, corners), int)
    points = whole.points if whole else np.empty((0, dim))
    mesh = create_mesh(comm, points, cells)
    owned = comm.gather(np.asarray(mesh.topology.original_cell_index)) or []
    parts = [whole.labelling_of(own) for own in owned] if whole else None
    return Domain(mesh, name, *comm.scatter(parts))


def inherit_groups(groups: tuple[Group, ...], sources: np.ndarray) -> tuple[Group, ...]:
    """Groups of other entities, where entity i is in those of `sources[i]`, or in none for -1."""
    if not groups:
        return ()
    largest = max(array.max(initial=0) for array in (sources, *(g.members for g in groups)))

    def inheriting(*chosen: Group) -> np.ndarray:
        is_member = np.zeros(largest + 2, bool)
        for group in chosen:
            is_member[group.members] = True
        return np.flatnonzero(is_member[sources])

    if len(groups) <= FEW_GROUPS:
        return tuple(replace(group, members=inheriting(group)) for group in groups)
    heirs = inheriting(*groups)
    heirs = heirs[np.argsort(sources[heirs])]
    ordered = sources[heirs]

    def heirs_of(members: np.ndarray) -> np.ndarray:
        start, end = (np.searchsorted(ordered, members, side) for side in ("left", "right"))
        shifts = np.repeat(end - np.cumsum(end - start), end - start)
        return np.sort(heirs[shifts + np.arange(len(shifts))])

    return tuple(replace(group, members=heirs_of(group.members)) for group in groups)


def cell_entities(mesh: dolfinx.mesh.Mesh, entity_dim: int) -> np.ndarray:
    """The local numbers of the vertices, edges, … of each owned cell."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(entity_dim)
    topology.create_connectivity(dim, entity_dim)
    per_cell = len(basix.topology(mesh.basix_cell())[entity_dim])
    entities = topology.connectivity(dim, entity_dim).array.reshape(-1, per_cell)
    return entities[: topology.index_map(dim).size_local]
