"""How large a refined mesh will be, known before it is built."""

import itertools

import dolfinx

from bsrcontrol.meshes.errors import MeshError

MAX_INDEX = 2**31 - 1


def count_vertices(coarse: dolfinx.mesh.Mesh, refinements: int) -> int:
    """The number of vertices after so many refinements."""
    topology, inside = coarse.topology, 2**refinements - 1
    for dim in range(1, topology.dim):
        topology.create_entities(dim)
    return sum(topology.index_map(d).size_global * inside**d for d in range(topology.dim + 1))


def deepest_refinement(coarse: dolfinx.mesh.Mesh, max_vertices: float) -> int:
    """The most refinements that give at most so many vertices, or -1."""
    return next(k for k in itertools.count() if count_vertices(coarse, k) > max_vertices) - 1


def max_indexable_vertices(coarse: dolfinx.mesh.Mesh) -> int:
    """32-bit integers count the matrix entries of one rank, and the unknowns of all."""
    cells = coarse.topology.index_map(coarse.topology.dim)
    largest_share = max(coarse.comm.allgather(cells.size_local)) / cells.size_global
    return int(min(MAX_INDEX / 3**coarse.topology.dim / largest_share, MAX_INDEX / 3))


def check_index_range(coarse: dolfinx.mesh.Mesh, refinements: int) -> None:
    """Refuse a refinement that 32-bit indices cannot count."""
    deepest = deepest_refinement(coarse, max_indexable_vertices(coarse))
    if refinements > deepest:
        raise MeshError(
            f"{refinements} refinements overflow 32-bit indices; at most {deepest} are possible"
        )
