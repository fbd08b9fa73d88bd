"""How large a refined mesh will be, known before it is built."""

import itertools

import dolfinx

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.lattices import SHAPES

MAX_INDEX = 2**31 - 1


def count_vertices(coarse: dolfinx.mesh.Mesh, refinements: int) -> int:
    """The number of vertices after so many refinements."""
    topology, lattice, total = coarse.topology, SHAPES[coarse.topology.cell_name()], 0
    for dim in range(topology.dim + 1):
        if inside := lattice.points_inside(dim, 2**refinements):
            topology.create_entities(dim)
            total += inside * topology.index_map(dim).size_global
    return total


def deepest_refinement(coarse: dolfinx.mesh.Mesh, max_vertices: float) -> int:
    """The most refinements that give at most so many vertices, or -1."""
    # Each at least doubles them, which can spare a large mesh the search for its edges.
    if max_vertices / 2 < count_vertices(coarse, 0) <= max_vertices:
        return 0
    return next(k for k in itertools.count() if count_vertices(coarse, k) > max_vertices) - 1


def max_indexable_vertices(coarse: dolfinx.mesh.Mesh) -> int:
    """32-bit integers count the matrix entries of one rank, and the unknowns of all."""
    cells = coarse.topology.index_map(coarse.topology.dim)
    largest_share = max(coarse.comm.allgather(cells.size_local)) / cells.size_global
    return int(min(MAX_INDEX / 3**coarse.topology.dim / largest_share, MAX_INDEX / 3))


def check_index_range(coarse: dolfinx.mesh.Mesh, refinements: int) -> None:
    """Refuse a refinement that 32-bit indices cannot count."""
    most = max_indexable_vertices(coarse)
    if count_vertices(coarse, min(refinements, 32)) > most:
        deepest = deepest_refinement(coarse, most)
        raise MeshError(
            f"{refinements} refinements overflow 32-bit indices; at most {deepest} are possible"
        )
