"""The quadratic part b that a P1 field lacks, recovered from its own gradients.

On an edge from i to j, b has the height (Gᵢ − Gⱼ)·(xⱼ − xᵢ)/8, where G is the mean gradient around
a vertex, as in Zienkiewicz and Zhu's recovery. b̄ is the mean of b around each vertex.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import basix
import numpy as np

from bsrcontrol import forms
from bsrcontrol.algebra.norm import chunks
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.kernels import Kernel
from bsrcontrol.discrete.equation.state_equation import StateEquation
from bsrcontrol.forms.model import jacobian
from bsrcontrol.meshes.level import MeshLevel


@dataclass(frozen=True)
class Surplus:
    """Arrays with a row for each field.

    Attributes:
        defects: (κ∇(b̄ − b), ∇v) for each owned and ghost vertex.
        squares: ‖b − b̄‖² in each cell.
        sizes: The root of the mean of that around each vertex.
    """

    defects: np.ndarray
    squares: np.ndarray
    sizes: np.ndarray


def recover_surplus(equation: StateEquation, fields: np.ndarray, materials: np.ndarray) -> Surplus:
    """For rows of values at the vertices. Gradients may jump between `materials`. Collective."""
    assembler, level = equation.assembler, equation.assembler.level
    volumes, corners = assembler.cell_volumes, level.cells.T
    heights, mass = _find_heights(assembler, fields, materials), _reference_mass(level.shape)
    count, edges = len(corners), level.lattice.topology[1]
    # The values at the corners that have the mean gradient of each edge's bubble.
    alike = 4 / count * np.eye(count)[edges].sum(axis=1).T

    around = partial(_sum_at_vertices, level, corners)
    patches = around(volumes) / count
    means = np.array([around(mass[:count, count:] @ b * volumes) / patches for b in heights])
    means[:, assembler.unknowns.fixed] = 0
    squares, forces = np.empty((len(fields), len(volumes))), np.empty((len(fields), *corners.shape))
    conduction = assembler.compile(jacobian([equation.conduction], assembler.V))
    for cells, tensors in _in_order(conduction):
        for k, mean in enumerate(means):
            b, own = heights[k, :, cells], mean.take(corners[:, cells])
            forces[k, :, cells] = np.einsum("cij,jc->ic", tensors, own - alike @ b)
            both = np.vstack([-own, b])
            squares[k, cells] = np.einsum("ic,ic->c", both, mass @ both) * volumes[cells]
    sizes = np.sqrt(abs(np.array([around(row) for row in squares])) / (count * patches))
    sizes[:, assembler.unknowns.fixed] = 0
    return Surplus(np.array([around(row) for row in forces]), squares, sizes)


def _find_heights(assembler: Assembler, fields: np.ndarray, materials: np.ndarray) -> np.ndarray:
    """b in the middle of each edge: (fields, edges, cells)."""
    level = assembler.level
    corners, x = level.cells.T, level.points.T[: level.dim].copy()
    start, end = np.array(level.lattice.topology[1]).T
    # The integral of a gradient is Σ xᵢ (∇u, ∇φᵢ). The last row has the volumes.
    integrals = np.empty((len(fields) * level.dim + 1, len(level.cells)))
    integrals[-1] = assembler.cell_volumes
    for cells, tensors in _in_order(assembler.compile(forms.stiffness(assembler.V))):
        places, values = (rows.take(corners[:, cells], axis=1) for rows in (x, fields))
        flows = np.einsum("cij,fjc->fic", tensors, values - values[:, :1])
        gradients = np.einsum("aic,fic->fac", places - places[:, :1], flows)
        integrals[:-1, cells] = gradients.reshape(-1, len(tensors))

    heights = np.empty((len(fields), len(start), len(level.cells)))
    for material in np.unique(np.concatenate(level.comm.allgather(np.unique(materials)))):
        chosen = np.flatnonzero(materials == material)
        own = corners.take(chosen, axis=1)
        means = _recover_gradients(level, own, *integrals.take(chosen, axis=1))
        for part in chunks(len(chosen)):
            places, G = (rows.take(own[:, part], axis=1) for rows in (x, means))
            bends = (G[:, start] - G[:, end]).reshape(len(fields), level.dim, len(start), -1)
            b = np.einsum("faec,aec->fec", bends, places[:, end] - places[:, start]) / 8
            # Along a side with a constant Dirichlet value, nothing is lacking.
            is_fixed, values = assembler.unknowns.fixed[own[:, part]], fields[:, own[:, part]]
            is_flat = is_fixed[start] & is_fixed[end] & (values[:, start] == values[:, end])
            heights[:, :, chosen[part]] = b * ~is_flat
    return heights


def _recover_gradients(level: MeshLevel, corners: np.ndarray, *integrals: np.ndarray) -> np.ndarray:
    """Rows at the vertices, from integrals over the cells. The last of these is the volume.

    Plain means blur corners and layers, so the means of what the cells still lack are added.
    """
    *rows, volumes = integrals
    around = partial(_sum_at_vertices, level, corners)
    patches, means = around(volumes), np.zeros((len(rows), len(level.points)))
    patches[patches == 0], shares = 1, volumes / len(corners)
    for row, mean in zip(rows, means, strict=True):
        mean += around(row) / patches
        mean += around(row - shares * mean.take(corners).sum(axis=0)) / patches
    return means


def _sum_at_vertices(level: MeshLevel, corners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over all ranks, from a value for each of the (corners, cells), or one for each cell."""
    pairs = zip(corners, np.broadcast_to(values, corners.shape), strict=True)
    return level.sum_over_ranks(np.sum([np.bincount(*p, len(level.points)) for p in pairs], 0))


def _in_order(kernel: Kernel) -> Iterator[tuple[slice, np.ndarray]]:
    """Consecutive cells, with a tensor for each."""
    end = 0
    for vertices, tensors in kernel:
        yield slice(end, end := end + len(vertices)), tensors


@cache
def _reference_mass(shape: basix.CellType) -> np.ndarray:
    """That of the basis functions and then the bubbles of the edges, on a cell of volume 1."""
    points, weights = basix.make_quadrature(shape, 4)
    hats = np.vstack([1 - points.sum(axis=1), points.T])
    basis = np.vstack([hats, 4 * hats[basix.topology(shape)[1]].prod(axis=1)])
    return basis * weights @ basis.T / weights.sum()
