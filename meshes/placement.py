"""Place the vertices of the refined cells, on the true geometry."""

from collections.abc import Callable

from mpi4py import MPI

import basix
import numpy as np

from bsrcontrol.meshes.domain import Bends, Curves, Domain, cell_entities
from bsrcontrol.meshes.errors import MeshError, collectively, format_point
from bsrcontrol.meshes.geometry.flattening import bend_safely, folded_boxes, simplex_fold_test
from bsrcontrol.meshes.geometry.polynomials import interpolation, lagrange_nodes
from bsrcontrol.meshes.geometry.reference import linear_weights
from bsrcontrol.meshes.geometry.validity import BATCH_NUMBERS, check_shapes, in_batches

type FoldTest = Callable[[np.ndarray], np.ndarray]


def place_vertices(domain: Domain, divisions: int) -> np.ndarray:
    """The coordinates of the lattice in each owned coarse cell: (cell, [k,] j, i, dim)."""
    dim, nodes = domain.mesh.topology.dim, _checked_nodes(domain)
    reference = np.indices((divisions + 1,) * dim).reshape(dim, -1)[::-1].T / divisions
    if nodes.shape[1] > 2**dim:
        points = _follow_cell_maps(domain, nodes, reference, folded_boxes)
    else:
        points = _subdivide(nodes, divisions).reshape(-1, *reference.shape)
        if domain.curves and divisions > 1:
            _follow_curves(domain, points, reference, folded_boxes)
    return points.reshape((-1,) + (divisions + 1,) * dim + (dim,))


def place_points(domain: Domain, reference: np.ndarray) -> np.ndarray:
    """The images (cell, point, dim) of a reference lattice in each owned simplex."""
    dim, nodes = domain.mesh.topology.dim, _checked_nodes(domain)
    if nodes.shape[1] > dim + 1:
        return _follow_cell_maps(domain, nodes, reference, simplex_fold_test(reference))
    weights = linear_weights(domain.mesh.basix_cell(), reference)
    nearest = weights.argmax(axis=1)
    points = nodes.take(nearest, axis=1)
    if len(reference) > dim + 1:
        # Steps from the nearest corner keep a side at x = 0.3 at exactly that number.
        count = 1 + BATCH_NUMBERS // reference.size
        for cells in (slice(first, first + count) for first in range(0, len(nodes), count)):
            by_corner = nodes[cells].swapaxes(0, 1).copy()
            for corner in range(dim + 1):
                own = np.flatnonzero(nearest == corner)
                steps = np.tensordot(weights[own], by_corner - by_corner[corner], 1)
                points[cells, own] += steps.swapaxes(0, 1)
        if domain.curves:
            _follow_curves(domain, points, reference, simplex_fold_test(reference))
    return points


def resample(samples: np.ndarray, count: int) -> np.ndarray:
    """Interpolate curves (curve, sample, 2) at another number of equal steps."""
    stride, remainder = divmod(samples.shape[1] - 1, count - 1)
    return _along(samples, np.linspace(0, 1, count)) if remainder else samples[:, ::stride]


def _along(samples: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The points of curves (curve, sample, 2) at parameters between 0 and 1."""
    steps = t * (samples.shape[1] - 1)
    if (abs(steps - np.rint(steps)) < 1e-9).all():
        return samples[:, np.rint(steps).astype(int)]
    from scipy.interpolate import CubicSpline  # slow to import and seldom needed

    return CubicSpline(np.linspace(0, 1, samples.shape[1]), samples, axis=1)(t)


def _checked_nodes(domain: Domain) -> np.ndarray:
    """The geometry nodes (cell, node, dim) of the owned cells, which must be valid."""
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    x = mesh.geometry.x.astype(float)
    if mesh.geometry.dim > dim:
        low = mesh.comm.allreduce(x[:, dim].min(initial=np.inf), MPI.MIN)
        high = mesh.comm.allreduce(x[:, dim].max(initial=-np.inf), MPI.MAX)
        if high - low > 1e-9 * mesh.comm.allreduce(np.abs(x).max(initial=0), MPI.MAX):
            raise MeshError(f"the mesh is not in a plane z = const: z spans {low:g} to {high:g}")
    owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    nodes, corners = x[:, :dim].take(owned, axis=0), len(basix.geometry(mesh.basix_cell()))
    with collectively(mesh.comm):
        check_shapes(nodes[:, :corners], np.asarray(mesh.topology.original_cell_index))
    return nodes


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


def _follow_cell_maps(
    domain: Domain, nodes: np.ndarray, reference: np.ndarray, is_folded: FoldTest
) -> np.ndarray:
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    points = element.tabulate(0, np.ascontiguousarray(reference, element.dtype))[0, :, :, 0] @ nodes
    with collectively(domain.mesh.comm):
        for cell in np.flatnonzero(in_batches(is_folded, points)):
            centre = format_point(nodes[cell].mean(axis=0))
            raise MeshError(f"the curved cell at {centre} is inverted: its edges bend too far")
    return points


def _follow_curves(
    domain: Domain, points: np.ndarray, reference: np.ndarray, is_folded: FoldTest
) -> None:
    """Move the points of the straight cells to where they lie in the curved ones."""
    mesh, curves, shape = domain.mesh, domain.curves, domain.mesh.basix_cell()
    weights = linear_weights(shape, reference)
    if isinstance(curves, Bends):
        cells = np.flatnonzero(curves.of_cell >= 0)
        vertices = cell_entities(mesh, 0)[cells]
        handles = (
            mesh.topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)
        )
        basis = interpolation(shape, curves.order, lagrange_nodes(shape, curves.order), reference)
        basis[weights.max(axis=1) > 1 - 1e-9] = 0  # the corners stay exactly
        offsets = basis @ curves.offsets[curves.of_cell[cells]]

        def place(some: np.ndarray, shares: np.ndarray) -> np.ndarray:
            return points[cells[some]] + (shares @ weights.T)[..., None] * offsets[some]

    else:
        assert curves is not None
        cells = np.flatnonzero((curves.of_side >= 0).any(axis=1))
        handles, offsets = curves.of_side[cells], _blend(curves.of_cells(cells), shape, weights)

        def place(some: np.ndarray, shares: np.ndarray) -> np.ndarray:
            return points[cells[some]] + np.einsum("cs,scpx->cpx", shares, offsets[:, some])

    points[cells] = bend_safely(mesh.comm, handles, place, is_folded)


def _blend(curves: Curves, shape: basix.CellType, weights: np.ndarray) -> np.ndarray:
    """How far the curve on each side moves each point of its cell: (side, cell, point, 2)."""
    offsets = []
    for side, ends in enumerate(basix.topology(shape)[1]):
        start, end = weights[:, ends].T
        if shape == basix.CellType.triangle:
            t = (1 + end - start) / 2
            fading = start * end / np.maximum(t * (1 - t), 1e-300)
        else:
            t, fading = weights @ basix.geometry(shape)[:, int(side in (1, 2))], start + end
        bulges = curves.bulges[curves.of_side[:, side]]
        bulges = np.where(curves.reverse[:, side, None, None], bulges[:, ::-1], bulges)
        offsets.append(_along(bulges, t) * np.where(abs(t - 0.5) < 0.5 - 1e-12, fading, 0)[:, None])
    return np.array(offsets)
