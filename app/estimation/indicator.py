"""Where the error of the mesh arises: in what a solution has beyond that of the mesh below."""

import numpy as np

from bsrcontrol.estimation.distances import Ruler
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.prolongation import Interpolation


def surplus_by_cell(rows: np.ndarray, up: Interpolation, ruler: Ruler) -> np.ndarray:
    """The square of what a field has beyond its values on the mesh below, over all intervals."""
    level, surplus = ruler.level, np.zeros(len(ruler.level.points))
    for row, duration in zip(rows, ruler.durations, strict=True):
        surplus += duration * (row - up(level.inject(row, up.coarse))) ** 2
    volumes = ruler.equation.assembler.cell_volumes
    return volumes * (surplus[level.cells] @ np.ones(level.cells.shape[1]))


def share_by_cell(
    state: np.ndarray, adjoint: np.ndarray | None, ruler: Ruler, is_local: bool
) -> np.ndarray:
    """Each cell's share of the squared error, from the squared surplus of the fields in it.

    A distributed control `is_local`: its error is mostly that of τ in the same place. Other errors
    spread from where they arise, such as a corner, by the size of that surplus in the energy norm.
    """
    level, volumes = ruler.level, ruler.equation.assembler.cell_volumes
    _, kappa = ruler.equation.conductivity.extremes
    conductances = (kappa.mean(axis=1) if kappa.ndim else 1) * volumes ** (-2 / level.dim)
    parts = [(1, conductances * state), (1e-12, volumes)]
    if adjoint is None:
        parts += [(2, state)]
    else:
        parts += [(8 * is_local, adjoint), (1, conductances * adjoint)]
    return _normalised(level, np.sum([k * _normalised(level, part) for k, part in parts], axis=0))


def on_level(shares: np.ndarray, given: MeshLevel, wanted: MeshLevel) -> np.ndarray:
    """The shares of the cells of another level of the same coarse mesh."""
    if given.children >= wanted.children:
        return np.bincount(given.parents(wanted), shares, len(wanted.cells))
    return shares[wanted.parents(given)] * (given.children / wanted.children)


def _normalised(level: MeshLevel, values: np.ndarray) -> np.ndarray:
    return values / (level.comm.allreduce(values.sum()) or 1.0)
