"""The collective smoother: incomplete factorisation with a 2×2 block for each pair of vertices.

It relaxes state and adjoint together, and asks nothing of the mass matrices, so it also serves
where the state is observed in part of the domain only. It is the block form of `incomplete`,
applied to the system in (u, τ/s) with s = √(2β), whose blocks [M_o/s, Kᵀ; K, −M_c/s] are of one
scale. A block (a, b; c, d) is stored as entry k of four planes.
"""

import math

import numpy as np

from bsrcontrol.multigrid.smoothers.block_substitution import substitute
from bsrcontrol.multigrid.smoothers.elimination import Plan, create_plan, follow_plan
from bsrcontrol.multigrid.smoothers.incomplete import COMPENSATION, FULL_COMPENSATION, compensation
from bsrcontrol.multigrid.smoothers.repeats import without_repeats
from bsrcontrol.multigrid.sparse.subdomain import subdomain_of
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.runtime.jit import bare, index, part

# So much of the fill that is dropped within a field goes to the diagonal. Without it, the large
# masses of a Dirichlet control or of sensors can turn a pivot's sign.
MASS_COMPENSATION = 0.5

type Block = tuple[float, float, float, float]


class BlockCholesky:
    """An approximate inverse of the reduced system, on each rank's subdomain."""

    def __init__(self, matrices: Matrices, beta: float, damping: float = 0.0) -> None:
        self._subdomain, self._s = subdomain_of(matrices.K), math.sqrt(2 * beta)
        whole = BlockFactors(matrices, beta, damping)
        self._factors = (*whole.pattern, *without_repeats(whole.pattern, whole.pivots, whole.lower))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(residual, np.float32)
        x[0] /= self._s
        substitute(*self._factors, *x)
        x[1] *= self._s
        return x[:, : residual.shape[1]]


class BlockFactors:
    """Its factors.

    `damping` times the mass holds back the values of a Dirichlet control. A pivot sees only the
    cells around such a value, which moves the state much further in.

    Attributes:
        pattern: That of the subdomain.
        pivots: D⁻¹ in (I + L)ᵀ D (I + L).
        lower: L.
    """

    def __init__(
        self,
        matrices: Matrices,
        beta: float,
        damping: float = 0.0,
        shift: np.ndarray | None = None,
    ) -> None:
        """`shift` adds to the diagonal of K on the subdomain."""
        subdomain, s = subdomain_of(matrices.K), math.sqrt(2 * beta)
        self.pattern = subdomain.pattern
        self.pivots = pivots = np.zeros((4, subdomain.size), np.float32)
        self.lower = lower = np.zeros((4, len(self.pattern.indices)), np.float32)
        subdomain.add_matrix(1 / s, matrices.M_observed, pivots[0], lower[0])
        subdomain.add_matrix(1, matrices.K, pivots[1], lower[1])
        subdomain.add_matrix(-1 / s, matrices.M_control, pivots[3], lower[3])
        if damping:
            extra = damping * matrices.penalised_rows() * matrices.M_observed.diagonal
            pivots[0] += subdomain.extend(extra / s, float)
        if shift is not None:
            pivots[1] += shift
        pivots[2], lower[2] = pivots[1], lower[1]
        if matrices.transport:
            for plane, sign in ((1, -1), (2, 1)):
                subdomain.add_matrix(
                    sign, matrices.transport.skew, np.zeros_like(pivots[0]), lower[plane]
                )
        share = FULL_COMPENSATION if matrices.transport else COMPENSATION
        _factorise(*self.pattern[:2], create_plan(self.pattern), self.pivots, self.lower, share)


@part
def _get(blocks: np.ndarray, k: int) -> Block:
    return blocks[0, k], blocks[1, k], blocks[2, k], blocks[3, k]


@part
def _set(blocks: np.ndarray, k: int, block: Block) -> None:
    blocks[0, k], blocks[1, k], blocks[2, k], blocks[3, k] = block


@part
def _subtract(blocks: np.ndarray, k: int, block: Block) -> None:
    for plane in range(4):
        blocks[plane, k] -= block[plane]


@part
def _transposed_times(x: Block, y: Block) -> Block:
    return (
        x[0] * y[0] + x[2] * y[2],
        x[0] * y[1] + x[2] * y[3],
        x[1] * y[0] + x[3] * y[2],
        x[1] * y[1] + x[3] * y[3],
    )


@bare
def _factorise(
    indptr: np.ndarray,
    indices: np.ndarray,
    plan: Plan,
    pivots: np.ndarray,
    lower: np.ndarray,
    share: float,
) -> None:
    """Overwrite the lower triangle with L, and the (symmetric) diagonal blocks with D⁻¹."""
    base, step = plan.base, plan.step
    for row in range(pivots.shape[1] - 1, -1, -1):
        i, back = index(row), follow_plan(plan, indptr, indices, row)
        d = _get(pivots, i)
        scale = 1 / (np.float64(d[0]) * d[3] - np.float64(d[1]) * d[2])
        inverse = (d[3] * scale, -d[1] * scale, -d[2] * scale, d[0] * scale)
        _set(pivots, i, inverse)
        for p in range(indptr[row + 1] - indptr[i] - 1, -1, -1):
            a, slot = index(indices[index(indptr[i] + p)]), index(base[i] + p * step[i])
            multiplier = _transposed_times(inverse, _get(lower, slot))
            _subtract(pivots, a, _transposed_times(multiplier, _get(lower, slot)))
            for q in range(p):
                b = indices[index(indptr[i] + q)]
                fill = _transposed_times(multiplier, _get(lower, index(base[i] + q * step[i])))
                target = plan.targets[index(p), index(q)]
                if target >= 0:
                    _subtract(lower, index(target - back), fill)
                else:
                    size = -(compensation(fill[1], share) + compensation(fill[2], share)) / 2
                    own_u, own_p = (
                        MASS_COMPENSATION * abs(fill[0]),
                        MASS_COMPENSATION * abs(fill[3]),
                    )
                    _subtract(pivots, a, (-own_u, size, size, own_p))
                    _subtract(pivots, index(b), (-own_u, size, size, own_p))
            _set(lower, slot, multiplier)
