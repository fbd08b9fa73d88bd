"""Exact relaxation of the strip along the sides with a Dirichlet control.

The control follows the adjoint's normal derivative, which a coarse level gets wrong from vertex to
vertex. At a small β that error is amplified by 1/h. It fades within a few coarse cells of the side,
so one solve there removes it, while the smoother holds the control's values.
"""

from collections.abc import Sequence

import numpy as np

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.direct import factorise_blocks
from bsrcontrol.algebra.exchange import own_block
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.algebra.systems.matrices import PENALTY, Matrices
from bsrcontrol.multigrid.method import factor_bytes
from bsrcontrol.runtime.memory import available_memory

# The layers of vertices beside the side, by dimension.
LAYERS = {2: 2, 3: 1}
# A vertex lies among thin cells if one neighbour has this share of its diagonal entry of K.
THIN, MOST_THIN_LAYERS = 0.45, 60
# A level ends the cycle if this share of it lies in its strip.
COVERED = 0.85
# For each vertex and stage, to assemble the system in time from which a strip is cut.
ASSEMBLY_BYTES = 5000


def find_strip(level: Matrices, dim: int) -> np.ndarray:
    """A mask of this rank's unknowns in the strip, which is as wide as the free memory allows.

    A boundary layer of thin cells belongs to it whole, and the layers count from its edge.
    """
    assert level.penalised is not None
    inside, comm = level.penalised, level.K.comm
    room, count = available_memory(comm) / 2, comm.allreduce(int(inside.sum()))
    for allowed, layers in ((_is_thin(level.K), MOST_THIN_LAYERS), (True, LAYERS[dim])):
        for _ in range(layers):
            wider = inside | (allowed & (level.M @ (1.0 * inside) != 0))
            before, count = count, comm.allreduce(int(wider.sum()))
            if count == before or factor_bytes(count, dim) > room:
                break
            inside = wider
    return inside


def _is_thin(K: SymmetricOperator) -> np.ndarray:
    indptr, _, values = own_block(K.matrix)
    pulls = -np.minimum.reduceat(values, indptr[:-1]) if len(values) else values
    return pulls > THIN * K.diagonal


def can_help(levels: Sequence[Matrices]) -> bool:
    """In time a strip holds all steps, so it serves above aggregates only, and only if it fits."""
    finest, comm = levels[-1], levels[-1].K.comm
    if finest.scheme.is_steady:
        return True
    assert finest.penalised is not None
    on_sides = 1 + comm.allreduce(int(finest.penalised.sum()))
    needed = ASSEMBLY_BYTES * finest.K.size + factor_bytes(2 * on_sides, 3)
    return not levels[0].is_mesh and needed < available_memory(comm) / 2


def without_covered_levels(levels: Sequence[Matrices], dim: int) -> Sequence[Matrices]:
    """A coarse level that lies almost wholly in its strip may as well end the cycle."""
    for k in range(len(levels) - 2, 0, -1):
        count = levels[k].K.comm.allreduce(int(find_strip(levels[k], dim).sum()))
        if count > COVERED * levels[k].K.size:
            return levels[k:]
    return levels


class Strip:
    """Turns a residual into the correction that is zero outside the strip and exact within it."""

    def __init__(self, system: BlockOperator, level: Matrices, inside: np.ndarray) -> None:
        assert level.penalised is not None
        self._rows, weights = np.flatnonzero(inside), np.where(level.penalised, 1 / PENALTY, 1)
        self._solve = factorise_blocks(system, weights, self._rows)

    def improve(self, residual: np.ndarray, x: np.ndarray) -> None:
        """Add that correction to x."""
        x[:, self._rows] += self._solve(residual.take(self._rows, axis=1))
