"""The product with a symmetric 2×2 block matrix, in one pass over its three triangles."""

import numpy as np

from bsrcontrol.multigrid.sparse.bands import Triangle, compiled, index


def add_block_product(
    blocks: list[Triangle], scales: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """y += [q Q, k K; k K, c C] x, for the blocks Q, K, C of one pattern and scales q, k, c."""
    Q, K, C = blocks
    _add_diagonal(Q.diagonal, K.diagonal, C.diagonal, *scales, *x, *y)
    _add_triangles(*K.pattern, Q.lower, K.lower, C.lower, *scales, *x, *y)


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
