"""A coarse mesh and its uniform refinements."""

import copy
import weakref
from collections.abc import Sequence
from typing import Self

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from bsrcontrol.meshes.domain import Domain, Group, cell_entities
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.lattices import SHAPES, create_lattice
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.numbering import number_vertices, order_cells
from bsrcontrol.meshes.quadratic import QuadraticLevel
from bsrcontrol.meshes.seams import cut_domain, find_seam
from bsrcontrol.meshes.size import check_index_range
from bsrcontrol.meshes.turning import turn_given_mesh
from bsrcontrol.runtime.compilation import compile_form

# A vertex lies on the axis if its radius is at most this share of the greatest.
ON_AXIS = 1e-9
_ALIVE: "weakref.WeakSet[MeshHierarchy]" = weakref.WeakSet()


class MeshHierarchy:
    """Nested meshes, coarsest first: `hierarchy[0]` to `hierarchy[-1]` are DOLFINx meshes.

    They have their own numbering and no ghost cells. `on_given_mesh` leads back to the given one.

    Args:
        coarse: A DOLFINx mesh, or a `Domain` from `create_domain`. Quadrilaterals and hexahedra
            get Q1 elements, and triangles and tetrahedra P1. New vertices follow curved cells and
            curved boundaries.
        refinements: How often each cell is halved in every direction.
        cell_tags: Tags on the cells of `coarse`.
        facet_tags: Tags on the facets of `coarse`.
    """

    _facing_sides: Sequence[np.ndarray] = ()

    def __init__(
        self,
        coarse: dolfinx.mesh.Mesh | Domain,
        refinements: int = 0,
        *,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
    ) -> None:
        if not isinstance(coarse, dolfinx.mesh.Mesh | Domain):
            raise MeshError(f"expected a DOLFINx mesh or a Domain, got {coarse!r}")
        domain = coarse if isinstance(coarse, Domain) else Domain(coarse)
        mesh = domain.mesh
        if (kind := mesh.topology.cell_name()) not in SHAPES:
            hint = "; a FormProblem takes intervals without a hierarchy" * (kind == "interval")
            raise MeshError(f"the cells must be of type {', '.join(SHAPES)}, not {kind}{hint}")
        if not isinstance(refinements, int | np.integer) or refinements < 0:
            raise MeshError(f"refinements must be a whole number, 0 or more, not {refinements!r}")
        check_index_range(mesh, refinements)

        self.domain = domain.with_tags(cell_tags, facet_tags)
        self.domain = self.domain if domain is coarse else turn_given_mesh(self.domain)
        self.comm, self.dim, self.refinements = mesh.comm, mesh.topology.dim, int(refinements)
        self._refine(create_lattice(mesh.basix_cell(), 2**self.refinements).place(self.domain))

    def _refine(self, x: np.ndarray) -> None:
        """Make the levels, from the places of the finest vertices in each coarse cell."""
        mesh = self.domain.mesh
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        exterior = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        sides = cell_entities(mesh, self.dim - 1)
        self.boundary_sides = np.flatnonzero(np.isin(sides, exterior, kind="table"))

        lattices = [create_lattice(mesh.basix_cell(), 2**k) for k in range(self.refinements + 1)]
        corners = lattices[-1].thin_out(x, lattices[0])
        order = order_cells(corners)
        self.levels = [
            MeshLevel(
                mesh,
                lattice,
                number_vertices(mesh, lattice, corners, order),
                lattices[-1].thin_out(x, lattice),
            )
            for lattice in lattices
        ]
        self.bounds = self._find_bounds(self.levels[-1].points)
        _ALIVE.add(self)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: int) -> dolfinx.mesh.Mesh:
        return self.levels[index].mesh

    @property
    def finest(self) -> dolfinx.mesh.Mesh:
        """The mesh on which solutions live."""
        return self[-1]

    def coarsened(self) -> Self:
        """The hierarchy without its finest level. It shares the others."""
        other = copy.copy(self)
        other.levels = self.levels[:-1]
        other.refinements -= self.levels[-1].order == 1
        return other

    def with_refinements(self, refinements: int) -> Self:
        """The same coarse mesh and order, refined so often. Only an uncut one can get finer."""
        *below, top = self.levels
        levels, count = [*below, top.of_nodes], refinements + top.order
        other = copy.copy(self)
        other.levels, other.refinements = levels[:count], count - 1
        if count > len(levels):
            assert not top.seams
            other = type(self)(self.domain, count - 1)
            other = other.revolved() if top.is_axisymmetric else other
        return other.of_second_order() if top.order == 2 else other

    def of_first_order(self) -> Self:
        """The hierarchy without a level of second order."""
        return self if self.levels[-1].order == 1 else self.coarsened()

    def of_second_order(self) -> Self:
        """The hierarchy whose finest vertices become the nodes of the cells below them."""
        other, level = copy.copy(self), QuadraticLevel(*self.levels[-2:])
        other.levels, other.refinements = [*self.levels[:-1], level], self.refinements - 1
        level.seams = [find_seam(level, pairs) for pairs in self._facing_sides]
        return other

    def revolved(self) -> Self:
        """The hierarchy as the section of the body that it sweeps about x = 0."""
        if self.dim != 2:
            raise MeshError("axisymmetric needs a 2D mesh, the section of the body")
        if (least := self.bounds[0, 0]) < -ON_AXIS * self.bounds[1, 0]:
            raise MeshError(
                f"axisymmetric turns the mesh about x = 0, but it reaches x = {least:g}; "
                "give the half of the section with x ≥ 0"
            )
        other = copy.copy(self)
        other.levels = [level.revolved() for level in self.levels]
        return other

    def lie_on_axis(self, sides: np.ndarray) -> np.ndarray:
        """Which sides of the finest level lie inside the body, on its axis of revolution."""
        level = self.levels[-1]
        if not level.is_axisymmetric:
            return np.zeros(len(sides), bool)
        radii = level.points[level.vertices_of_sides(sides), 0]
        return (radii <= ON_AXIS * self.bounds[1, 0]).all(axis=1)

    def cut(self, cuts: Sequence[tuple[str, np.ndarray]]) -> Self:
        """The hierarchy with a seam along each named set of the coarse mesh's interior sides."""
        other, fine = copy.copy(self), self.levels[-1]
        other.domain, x, faces = cut_domain(
            self.domain, self.levels[0], fine.lattice.place(self.domain), cuts
        )
        other._refine(x)
        other.boundary_sides = np.setdiff1d(other.boundary_sides, np.concatenate(faces))
        other._facing_sides = faces
        for level in other.levels:
            level.seams = [find_seam(level, pairs) for pairs in faces]
        return other

    def finest_within(self, vertices: int) -> MeshLevel:
        """The finest level with at most so many vertices, or else the coarsest."""
        small = [level for level in self.levels if level.index_map.size_global <= vertices]
        return small[-1] if small else self.levels[0]

    def on_given_mesh(self, function: dolfinx.fem.Function) -> dolfinx.fem.Function:
        """A result as a function on the very mesh that this hierarchy was made from.

        It has the values at that mesh's vertices, or the means over the children of its cells.
        Without refinement, nothing is lost.
        """
        coarse, fine, values = self.levels[0], self.levels[-1], function.x.array
        element = function.ufl_element()
        if (
            function.function_space.mesh is not fine.mesh
            or element.embedded_superdegree > fine.order
        ):
            raise MeshError("expected a field of a solution on this hierarchy")
        is_cellwise, size = element.embedded_superdegree == 0, element.block_size
        kind = ("DG", 0, function.ufl_shape or None) if is_cellwise else ("Lagrange", 1)
        space = dolfinx.fem.functionspace(self.domain.given_mesh, kind)
        result, places = dolfinx.fem.Function(space, name=function.name), space.dofmap.list
        if is_cellwise:
            v = ufl.TestFunction(fine.cellwise_space(basix.ufl.element("DG", fine.shape, 0)))
            form = compile_form(self.comm, fine.over_body(v * ufl.dx))
            volumes = dolfinx.fem.assemble_vector(form).array.reshape(-1, fine.children, 1)
            means = (volumes * values.reshape(-1, fine.children, size)).sum(1) / volumes.sum(1)
            result.x.array.reshape(-1, size)[places[: len(means), 0]] = means
        else:
            by_cell = fine.inject(values, coarse)[coarse.cells]
            if self.domain.original:
                places = np.take_along_axis(places, self.domain.original[1], axis=1)
            result.x.array[places[: len(by_cell)]] = by_cell
        result.x.scatter_forward()
        return result

    def corners_before_split(self) -> np.ndarray | None:
        """A mask of the coarsest level's vertices that it had before it was split, if it was.

        Splitting numbers them first, and leaves exactly one in each cell.
        """
        coarse, geometry = self.levels[0], self.domain.mesh.geometry
        nodes = geometry.dofmaps[0][: len(coarse.cells), : coarse.cells.shape[1]]
        first = np.asarray(geometry.input_global_indices)[nodes].argmin(axis=1)
        marks = coarse.mark(np.take_along_axis(coarse.cells, first[:, None], axis=1))
        faults = np.count_nonzero(marks[coarse.cells].sum(axis=1) != 1)
        return None if self.comm.allreduce(faults) else marks

    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """The cell tags on the finest mesh. Where groups overlap, the smallest wins."""
        level = self.levels[-1]
        coarse, tags = single_tags(self.domain.cell_groups, self.comm)
        cells = (coarse[:, None] * level.children + np.arange(level.children)).ravel()
        return dolfinx.mesh.meshtags(level.mesh, self.dim, cells, tags.repeat(level.children))

    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """The facet tags on the finest mesh. Where groups overlap, the smallest wins."""
        level = self.levels[-1]
        coarse, tags = single_tags(self.domain.side_groups, self.comm)
        facets = cell_entities(level.mesh, self.dim - 1).ravel()[level.refine_sides(coarse)]
        facets, first = np.unique(facets, return_index=True)
        tags = tags.repeat(level.children // level.lattice.divisions)[first]
        return dolfinx.mesh.meshtags(level.mesh, self.dim - 1, facets, tags)

    def _find_bounds(self, points: np.ndarray) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        axes = [points[:, axis] for axis in range(self.dim)]
        low = [self.comm.allreduce(x.min(initial=np.inf), MPI.MIN) for x in axes]
        high = [self.comm.allreduce(x.max(initial=-np.inf), MPI.MAX) for x in axes]
        return np.array([low, high])


def levels_up_to(mesh: dolfinx.mesh.Mesh) -> list[MeshLevel]:
    """Those of a hierarchy that the user holds, if this mesh is one of them. Collective."""
    found: list[MeshLevel] = []
    for hierarchy in _ALIVE:
        for count, level in enumerate(hierarchy.levels, start=1):
            found = hierarchy.levels[:count] if level.mesh is mesh else found
    return found if mesh.comm.allreduce(bool(found), MPI.LAND) else []


def largest_first(groups: Sequence[Group], comm: MPI.Comm) -> list[Group]:
    """Order groups so that, written in turn, the most specific ones are left standing."""
    return sorted(groups, key=lambda group: -comm.allreduce(len(group.members)))


def single_tags(groups: Sequence[Group], comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """The sorted members of all groups, and one tag for each."""
    groups = largest_first(groups, comm)[::-1]
    members = np.concatenate([np.empty(0, int), *(g.members for g in groups)])
    tags = np.repeat([g.tag for g in groups], [len(g.members) for g in groups]).astype(np.int32)
    members, first = np.unique(members, return_index=True)
    return members, tags[first]
