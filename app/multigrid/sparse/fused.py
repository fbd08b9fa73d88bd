"""The product with a symmetric 2×2 block matrix, in one pass over memory."""

import numpy as np

from bsrcontrol.multigrid.sparse.bands import Triangle, compiled, index
from bsrcontrol.multigrid.sparse.stencils import Stencils, combine

# So many rows are multiplied at a time, which keeps them in the cache.
ROWS_AT_A_TIME = 1024


def combine_triangles(
    blocks: list[Triangle],
    scales: np.ndarray,
    x: np.ndarray,
    factor: float,
    z: np.ndarray,
    y: np.ndarray,
) -> None:
    """y = [q Q, k K; k K, c C] x + factor · z, for the blocks Q, K, C and the scales q, k, c."""
    Q, K, C = blocks
    y[:] = z if factor else 0
    _add_diagonal(Q.diagonal, K.diagonal, C.diagonal, *scales, *x, *y)
    _add_triangles(*K.pattern, Q.lower, K.lower, C.lower, *scales, *x, *y)


@compiled
def combine_stencils(
    Q: Stencils,
    K: Stencils,
    C: Stencils,
    q: float,
    k: float,
    c: float,
    u: np.ndarray,
    p: np.ndarray,
    factor: float,
    one: np.ndarray,
    two: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Likewise, for x = (u, p), z = (one, two) and y = (first, second)."""
    for begin in range(0, len(u), ROWS_AT_A_TIME):
        end = min(begin + ROWS_AT_A_TIME, len(u))
        combine(Q, begin, end, q, u, factor, one, first)
        combine(K, begin, end, k, p, 1.0, first, first)
        combine(K, begin, end, k, u, factor, two, second)
        combine(C, begin, end, c, p, 1.0, second, second)


@compiled
def _add_diagonal(
    Q: np.ndarray,
    K: np.ndarray,
    C: np.ndarray,
    q: float,
    k: float,
    c: float,
    u: np.ndarray,
    p: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    for i in range(len(K)):
        first[i] += q * Q[i] * u[i] + k * K[i] * p[i]
        second[i] += k * K[i] * u[i] + c * C[i] * p[i]


@compiled
def _add_triangles(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    Q: np.ndarray,
    K: np.ndarray,
    C: np.ndarray,
    q: float,
    k: float,
    c: float,
    u: np.ndarray,
    p: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    for run in range(len(starts) - 1):
        row, length = index(starts[run]), index(starts[run + 1] - starts[run])
        slot, end = index(indptr[row]), index(indptr[row + index(1)])
        if length == 1:
            own_u, own_p, one, two = u[row], p[row], first[row], second[row]
            for entry in range(slot, end):
                other, a, b, d = index(indices[entry]), q * Q[entry], k * K[entry], c * C[entry]
                one += a * u[other] + b * p[other]
                two += b * u[other] + d * p[other]
                first[other] += a * own_u + b * own_p
                second[other] += b * own_u + d * own_p
            first[row], second[row] = one, two
            continue
        for entry in range(slot, end):
            column = index(indices[entry])
            for to, source in ((row, column), (column, row)):
                for i in range(length):
                    first[to + i] += (
                        q * Q[slot + i] * u[source + i] + k * K[slot + i] * p[source + i]
                    )
                for i in range(length):
                    second[to + i] += (
                        k * K[slot + i] * u[source + i] + c * C[slot + i] * p[source + i]
                    )
            slot += length
