"""A coarse mesh and its uniform refinements."""

from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np

from bsrcontrol.meshes.domain import Domain, Group, cell_entities
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.numbering import number_vertices
from bsrcontrol.meshes.placement import place_vertices
from bsrcontrol.meshes.size import check_index_range


class MeshHierarchy:
    """Nested meshes, coarsest first: `hierarchy[0]` to `hierarchy[-1]` are DOLFINx meshes.

    Args:
        coarse: A DOLFINx mesh of quadrilaterals or hexahedra, or a `Domain` from `create_domain`.
            New vertices follow curved cells and curved boundaries.
        refinements: How often each cell is halved in every direction.
        cell_tags: Tags on the cells of `coarse`.
        facet_tags: Tags on the facets of `coarse`.
    """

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
        if (kind := mesh.topology.cell_name()) not in ("quadrilateral", "hexahedron"):
            raise MeshError(f"the cells must be quadrilaterals or hexahedra, not of type {kind}")
        if not isinstance(refinements, int | np.integer) or refinements < 0:
            raise MeshError(f"refinements must be a whole number, 0 or more, not {refinements!r}")
        check_index_range(mesh, refinements)

        self.domain = domain.with_tags(cell_tags, facet_tags)
        self.comm, self.dim, self.refinements = mesh.comm, mesh.topology.dim, int(refinements)
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        exterior = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        self.boundary_sides = np.flatnonzero(np.isin(cell_entities(mesh, self.dim - 1), exterior))

        lattice = place_vertices(self.domain, 2**refinements)

        def coordinates(divisions: int) -> np.ndarray:
            every = slice(None, None, 2**refinements // divisions)
            return lattice[(slice(None),) + (every,) * self.dim]

        corners = coordinates(1).reshape(-1, 2**self.dim, self.dim)
        self.levels = [
            MeshLevel(mesh, number_vertices(mesh, corners, 2**k), coordinates(2**k))
            for k in range(refinements + 1)
        ]
        self.bounds = self._find_bounds(lattice)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: int) -> dolfinx.mesh.Mesh:
        return self.levels[index].mesh

    @property
    def finest(self) -> dolfinx.mesh.Mesh:
        """The mesh on which solutions live."""
        return self[-1]

    def finest_within(self, vertices: int) -> MeshLevel:
        """The finest level with at most so many vertices, or else the coarsest."""
        small = [level for level in self.levels if level.index_map.size_global <= vertices]
        return small[-1] if small else self.levels[0]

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
        tags = tags.repeat(level.children // level.divisions)[first]
        return dolfinx.mesh.meshtags(level.mesh, self.dim - 1, facets, tags)

    def _find_bounds(self, lattice: np.ndarray) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        axes = [lattice[..., axis] for axis in range(self.dim)]
        low = [self.comm.allreduce(x.min(initial=np.inf), MPI.MIN) for x in axes]
        high = [self.comm.allreduce(x.max(initial=-np.inf), MPI.MAX) for x in axes]
        return np.array([low, high])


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
