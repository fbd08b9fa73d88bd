"""The collective smoother: incomplete factorisation with a 2×2 block for each pair of vertices.

It relaxes state and adjoint together, and asks nothing of the mass matrices, so it also serves
where the state is observed in part of the domain only. It is the block form of `incomplete`,
applied to the system in (u, τ/s) with s = √(2β), whose blocks [M_o/s, Kᵀ; K, −M_c/s] are of one
scale. A block (a, b; c, d) is stored as entry k of four planes.
"""

import math

import numpy as np

from bsrcontrol.algebra.kernels.factors.block_factorisation import factorise_pairs
from bsrcontrol.algebra.kernels.factors.block_substitution import substitute
from bsrcontrol.algebra.kernels.factors.factorisation import COMPENSATION, FULL_COMPENSATION
from bsrcontrol.algebra.subdomain import subdomain_of
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.smoothers.elimination import create_plan
from bsrcontrol.multigrid.smoothers.repeats import without_repeats

# So many times the mass holds the values of a Dirichlet control, if a `Strip` is to move them.
HELD = 1e4


class BlockCholesky:
    """An approximate inverse (I + L)⁻¹ D⁻¹ (I + L)⁻ᵀ of the reduced system, on each subdomain."""

    def __init__(self, matrices: Matrices, beta: float, holds_sides: bool = False) -> None:
        self._subdomain, self._s = subdomain_of(matrices.K), math.sqrt(2 * beta)
        pattern, (pivots, lower) = self._subdomain.pattern, find_planes(matrices, beta, holds_sides)
        factorise_pairs(*pattern[:2], create_plan(pattern), pivots, lower, compensation(matrices))
        self.factors = without_repeats(pattern, pivots, lower)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        x = self._subdomain.extend(residual, np.float32)
        x[0] /= self._s
        substitute(*self._subdomain.pattern, *self.factors, *x)
        x[1] *= self._s
        return self._subdomain.restrict(x)


def find_planes(
    matrices: Matrices, beta: float, holds_sides: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The blocks of the diagonal and of the lower triangle, on the subdomain."""
    subdomain, s = subdomain_of(matrices.K), math.sqrt(2 * beta)
    pivots = np.zeros((4, subdomain.size), np.float32)
    lower = np.zeros((4, len(subdomain.pattern.indices)), np.float32)
    subdomain.add_matrix(1 / s, matrices.M_observed, pivots[0], lower[0])
    subdomain.add_matrix(1, matrices.K, pivots[1], lower[1])
    subdomain.add_matrix(-1 / s, matrices.M_control, pivots[3], lower[3])
    pivots[2], lower[2] = pivots[1], lower[1]
    if holds_sides and matrices.penalised is not None:
        pivots[0] += subdomain.extend(HELD / s * matrices.penalised * matrices.M.diagonal, float)
    if matrices.transport:
        for plane, sign in ((1, -1), (2, 1)):
            unused = np.zeros_like(pivots[0])
            subdomain.add_matrix(sign, matrices.transport.skew, unused, lower[plane])
    return pivots, lower


def compensation(matrices: Matrices) -> float:
    """The share of a positive entry of K that goes to the diagonal if it is dropped."""
    return FULL_COMPENSATION if matrices.transport else COMPENSATION
