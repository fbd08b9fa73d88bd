"""Exact relaxation of the strip along the sides with a Dirichlet control.

The control follows the adjoint's normal derivative, which a coarse level gets wrong from vertex to
vertex. At a small β that error is amplified by 1/h. It fades within a few coarse cells of the side,
so one solve there removes it, while the smoother holds the control's values.
"""

from collections.abc import Sequence

import numpy as np

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.direct import factorise_blocks
from bsrcontrol.algebra.systems.matrices import PENALTY, Matrices
from bsrcontrol.multigrid.method import factor_bytes
from bsrcontrol.runtime.memory import available_memory

# The layers of vertices beside the side, by dimension. Aggregates misjudge more than a mesh does.
ABOVE_A_MESH, ABOVE_AGGREGATES = {2: 2, 3: 1}, {2: 12, 3: 4}
COVERED = 0.85


def find_strip(level: Matrices, below: Matrices, dim: int) -> np.ndarray:
    """A mask of this rank's unknowns in the strip, which is as wide as the free memory allows."""
    assert level.penalised is not None
    inside, comm = level.penalised, level.K.comm
    room = available_memory(comm) / 2
    for _ in range((ABOVE_A_MESH if below.is_mesh else ABOVE_AGGREGATES)[dim]):
        wider = inside | (level.M @ (1.0 * inside) != 0)
        if factor_bytes(1 + comm.allreduce(int(wider.sum())), dim) > room:
            break
        inside = wider
    return inside


def without_covered_levels(levels: Sequence[Matrices], dim: int) -> Sequence[Matrices]:
    """A coarse level that lies almost wholly in its strip may as well end the cycle."""
    for k in range(len(levels) - 2, 0, -1):
        count = levels[k].K.comm.allreduce(int(find_strip(levels[k], levels[k - 1], dim).sum()))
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
