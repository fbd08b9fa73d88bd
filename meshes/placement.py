"""Place the vertices of the refined cells, on the true geometry."""

import logging

from mpi4py import MPI

import numpy as np

from bsrcontrol.meshes.domain import Curves, Domain
from bsrcontrol.meshes.errors import MeshError, collectively, format_point
from bsrcontrol.meshes.reference import corner_sines, corner_views
from bsrcontrol.meshes.validity import check_shapes

logger = logging.getLogger(__name__)

FLATTENING_STEPS = 8


def place_vertices(domain: Domain, divisions: int) -> np.ndarray:
    """The coordinates of the lattice in each owned coarse cell: (cell, [k,] j, i, dim)."""
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    nodes = _cell_nodes(domain)
    corners = nodes[:, : 2**dim]
    with collectively(mesh.comm):
        check_shapes(corners, np.asarray(mesh.topology.original_cell_index))
    if nodes.shape[1] > 2**dim:
        return _follow_cell_maps(domain, nodes, divisions)
    lattice = _subdivide(corners, divisions)
    if domain.curves is not None and divisions > 1:
        _follow_curves(mesh.comm, lattice, domain.curves)
    return lattice


def place_points(domain: Domain, reference: np.ndarray) -> np.ndarray:
    """The images (cell, point, dim) of reference points in each owned triangle or tetrahedron."""
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, np.ascontiguousarray(reference, element.dtype))[0, :, :, 0]
    return basis @ _cell_nodes(domain)


def resample(samples: np.ndarray, count: int) -> np.ndarray:
    """Interpolate curves (curve, sample, 2) at another number of equal steps."""
    stride, remainder = divmod(samples.shape[1] - 1, count - 1)
    if remainder == 0:
        return samples[:, ::stride]
    from scipy.interpolate import CubicSpline  # slow to import and seldom needed

    spline = CubicSpline(np.linspace(0, 1, samples.shape[1]), samples, axis=1)
    return spline(np.linspace(0, 1, count))


def _cell_nodes(domain: Domain) -> np.ndarray:
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    x = mesh.geometry.x.astype(float)
    if mesh.geometry.dim > dim:
        low = mesh.comm.allreduce(x[:, dim].min(initial=np.inf), MPI.MIN)
        high = mesh.comm.allreduce(x[:, dim].max(initial=-np.inf), MPI.MAX)
        if high - low > 1e-9 * mesh.comm.allreduce(np.abs(x).max(initial=0), MPI.MAX):
            raise MeshError(f"the mesh is not in a plane z = const: z spans {low:g} to {high:g}")
    return x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local], :dim]


def _subdivide(corners: np.ndarray, divisions: int) -> np.ndarray:
    """Interpolate linearly, so that a side at x = 0.3 stays at exactly that number."""
    dim = corners.shape[-1]
    lattice = corners.reshape((-1,) + (2,) * dim + (dim,))
    for axis in range(dim, 0, -1):
        start, end = np.split(lattice, 2, axis)
        t = np.linspace(0, 1, divisions + 1).reshape((-1,) + (1,) * (dim + 1 - axis))
        lattice = t * (end - start)
        lattice += start
        lattice[(slice(None),) * axis + (slice(-1, None),)] = end
    return lattice


def _follow_cell_maps(domain: Domain, nodes: np.ndarray, divisions: int) -> np.ndarray:
    dim = nodes.shape[-1]
    grid = np.indices((divisions + 1,) * dim).reshape(dim, -1)[::-1].T / divisions
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, np.ascontiguousarray(grid, element.dtype))[0, :, :, 0]
    lattice = (basis @ nodes).reshape((-1,) + (divisions + 1,) * dim + (dim,))
    with collectively(domain.mesh.comm):
        for cell in np.flatnonzero(_folded(lattice)):
            centre = format_point(nodes[cell].mean(axis=0))
            raise MeshError(f"the curved cell at {centre} is inverted: its edges bend too far")
    return lattice


def _follow_curves(comm: MPI.Comm, lattice: np.ndarray, curves: Curves) -> None:
    """Blend each curve into its cells. One that would fold a cell is flattened until it fits."""
    cells = np.flatnonzero((curves.of_side >= 0).any(axis=1))
    of_side, reverse, straight = curves.of_side[cells], curves.reverse[cells], lattice[cells]
    bulges = resample(curves.bulges, lattice.shape[1])[of_side]
    bulges = np.where(reverse[..., None, None], bulges[:, :, ::-1], bulges)
    t = np.linspace(0, 1, lattice.shape[1])
    xi, eta = t[None, :, None], t[:, None, None]

    share = np.append(np.ones(len(curves.bulges)), 0.0)  # the last serves the straight sides
    step = 0
    while True:
        bottom, left, right, top = np.moveaxis(bulges * share[of_side][..., None, None], 1, 0)
        lattice[cells] = (
            straight
            + ((1 - eta) * bottom[:, None] + eta * top[:, None])
            + ((1 - xi) * left[:, :, None] + xi * right[:, :, None])
        )
        too_far = np.zeros(len(share), bool)
        too_far[of_side[_folded(lattice[cells])]] = True
        comm.Allreduce(MPI.IN_PLACE, too_far, MPI.LOR)
        if not share[too_far].any():
            break
        step += 1
        share[too_far] *= 0.7 if step < FLATTENING_STEPS else 0.0

    flattened = (share[of_side] < 1) & (of_side >= 0)
    places = comm.allgather(straight[flattened.any(axis=1)][:1].mean(axis=(1, 2)))
    if step and comm.rank == 0:
        logger.warning(
            "%d curved edges, such as near %s, would invert a cell and were flattened; "
            "a finer coarse mesh there keeps the true shape",
            np.sum(share[:-1] < 1),
            format_point(np.concatenate(places)[0]),
        )


def _folded(lattice: np.ndarray) -> np.ndarray:
    """Which coarse cells hold small cells of both orientations."""
    dim = lattice.shape[-1]
    sines = corner_sines(np.stack(corner_views(lattice, dim), axis=-2))
    within = tuple(range(1, sines.ndim))
    return ~((sines > 0).all(axis=within) | (sines < 0).all(axis=within))
