"""The collective smoother: incomplete factorisation with a 2×2 block for each pair of vertices.

It relaxes state and adjoint together, and asks nothing of the mass matrices, so it also serves
where the state is observed in part of the domain only. It is the block form of `incomplete`,
applied to the system in (u, τ/s) with s = √(2β), whose blocks [M_o/s, Kᵀ; K, −M_c/s] are of one
scale. A block (a, b; c, d) is stored as entry k of four planes.
"""

import math

import numpy as np

from bsrcontrol.multigrid.smoothers.incomplete import COMPENSATION, FULL_COMPENSATION, compensation
from bsrcontrol.multigrid.sparse.bands import compiled, index, slots
from bsrcontrol.multigrid.sparse.subdomain import subdomain_of
from bsrcontrol.multigrid.system import Matrices

# So much of the fill that is dropped within a field goes to the diagonal. Without it, the large
# masses of a Dirichlet control or of sensors can turn a pivot's sign.
MASS_COMPENSATION = 0.5

type Block = tuple[float, float, float, float]


class BlockCholesky:
    """An approximate inverse of the reduced system, on each rank's subdomain.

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
        self._subdomain, self._s = subdomain_of(matrices.K), math.sqrt(2 * beta)
        K, observed, control = map(
            self._subdomain.restrict, (matrices.K, matrices.M_observed, matrices.M_control)
        )
        self.pattern = K.pattern
        self.pivots = np.empty((4, len(K.diagonal)), np.float32)
        self.lower = np.empty((4, len(K.lower)), np.float32)
        diagonal, shifted = observed.diagonal, K.diagonal if shift is None else K.diagonal + shift
        if damping:
            extra = damping * matrices.penalised_rows() * matrices.M_observed.diagonal
            diagonal = diagonal + self._subdomain.extend(extra, float)
        _interleave(diagonal, shifted, control.diagonal, self._s, self.pivots)
        _interleave(observed.lower, K.lower, control.lower, self._s, self.lower)
        if matrices.transport:
            skew = self._subdomain.restrict(matrices.transport.skew).lower
            self.lower[1] -= skew
            self.lower[2] += skew
        share = FULL_COMPENSATION if matrices.transport else COMPENSATION
        _factorise(*self.pattern, self.pivots, self.lower, share)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(residual, np.float32)
        x[0] /= self._s
        _substitute(*self.pattern, self.pivots, self.lower, *x)
        x[1] *= self._s
        return x[:, : residual.shape[1]]


@compiled
def _interleave(
    observed: np.ndarray, K: np.ndarray, control: np.ndarray, s: float, blocks: np.ndarray
) -> None:
    for k in range(len(K)):
        blocks[0, k], blocks[1, k] = observed[k] / s, K[k]
        blocks[2, k], blocks[3, k] = K[k], -control[k] / s


@compiled
def _get(blocks: np.ndarray, k: int) -> Block:
    return blocks[0, k], blocks[1, k], blocks[2, k], blocks[3, k]


@compiled
def _set(blocks: np.ndarray, k: int, block: Block) -> None:
    blocks[0, k], blocks[1, k], blocks[2, k], blocks[3, k] = block


@compiled
def _subtract(blocks: np.ndarray, k: int, block: Block) -> None:
    for plane in range(4):
        blocks[plane, k] -= block[plane]


@compiled
def _transposed_times(x: Block, y: Block) -> Block:
    return (
        x[0] * y[0] + x[2] * y[2],
        x[0] * y[1] + x[2] * y[3],
        x[1] * y[0] + x[3] * y[2],
        x[1] * y[1] + x[3] * y[3],
    )


@compiled
def _factorise(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    share: float,
) -> None:
    """Overwrite the lower triangle with L, and the (symmetric) diagonal blocks with D⁻¹."""
    base, step = slots(indptr, starts)
    for row in range(pivots.shape[1] - 1, -1, -1):
        i = index(row)
        d = _get(pivots, i)
        scale = 1 / (np.float64(d[0]) * d[3] - np.float64(d[1]) * d[2])
        inverse = (d[3] * scale, -d[1] * scale, -d[2] * scale, d[0] * scale)
        _set(pivots, i, inverse)
        for p in range(indptr[row + 1] - indptr[i] - 1, -1, -1):
            a, slot = index(indices[index(indptr[i] + p)]), index(base[i] + p * step[i])
            multiplier = _transposed_times(inverse, _get(lower, slot))
            _subtract(pivots, a, _transposed_times(multiplier, _get(lower, slot)))
            k, end = index(indptr[a]), index(indptr[a + index(1)])
            for q in range(p):
                b = indices[index(indptr[i] + q)]
                fill = _transposed_times(multiplier, _get(lower, index(base[i] + q * step[i])))
                while k < end and indices[k] < b:
                    k += index(1)
                if k < end and indices[k] == b:
                    _subtract(lower, index(base[a] + (np.int64(k) - indptr[a]) * step[a]), fill)
                else:
                    size = -(compensation(fill[1], share) + compensation(fill[2], share)) / 2
                    own_u, own_p = (
                        MASS_COMPENSATION * abs(fill[0]),
                        MASS_COMPENSATION * abs(fill[3]),
                    )
                    _subtract(pivots, a, (-own_u, size, size, own_p))
                    _subtract(pivots, index(b), (-own_u, size, size, own_p))
            _set(lower, slot, multiplier)


@compiled
def _substitute(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    pivots: np.ndarray,
    lower: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
) -> None:
    """Solve in place. Only the subdiagonal is a recurrence; the other diagonals vectorise."""
    a, b, c, d = lower[0], lower[1], lower[2], lower[3]
    for run in range(len(starts) - 2, -1, -1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        begin, width = indptr[first], indptr[first + index(1)] - indptr[first]
        if length == 1:
            x, y = u[first], p[first]
            for entry in range(index(begin), index(begin + width)):
                u[index(indices[entry])] -= a[entry] * x + c[entry] * y
                p[index(indices[entry])] -= b[entry] * x + d[entry] * y
            continue
        if width and indices[begin + width - 1] == starts[run] - 1:
            width -= 1
            slot, last = index(begin + width * np.int64(length)), first + length - index(1)
            x, y = u[last], p[last]
            for back in range(np.int64(length) - 1, -1, -1):
                i, k = first + index(back) - index(1), slot + index(back)
                x, y = u[i] - a[k] * x - c[k] * y, p[i] - b[k] * x - d[k] * y
                u[i], p[i] = x, y
        for band in range(width):
            column, slot = index(indices[begin + band]), index(begin + band * np.int64(length))
            for i in range(length):
                u[column + i] -= a[slot + i] * u[first + i] + c[slot + i] * p[first + i]
            for i in range(length):
                p[column + i] -= b[slot + i] * u[first + i] + d[slot + i] * p[first + i]

    for run in range(len(starts) - 1):
        first, length = index(starts[run]), index(starts[run + 1] - starts[run])
        begin, width = indptr[first], indptr[first + index(1)] - indptr[first]
        for i in range(first, first + length):
            x, y = u[i], p[i]
            u[i], p[i] = pivots[0, i] * x + pivots[1, i] * y, pivots[2, i] * x + pivots[3, i] * y
        if length == 1:
            x, y = u[first], p[first]
            for entry in range(index(begin), index(begin + width)):
                other = index(indices[entry])
                x -= a[entry] * u[other] + b[entry] * p[other]
                y -= c[entry] * u[other] + d[entry] * p[other]
            u[first], p[first] = x, y
            continue
        for band in range(width):
            column, slot = index(indices[begin + band]), index(begin + band * np.int64(length))
            if column + index(1) == first:
                x, y = u[column], p[column]
                for i in range(length):
                    k = slot + i
                    x, y = u[first + i] - a[k] * x - b[k] * y, p[first + i] - c[k] * x - d[k] * y
                    u[first + i], p[first + i] = x, y
            else:
                for i in range(length):
                    u[first + i] -= a[slot + i] * u[column + i] + b[slot + i] * p[column + i]
                for i in range(length):
                    p[first + i] -= c[slot + i] * u[column + i] + d[slot + i] * p[column + i]
