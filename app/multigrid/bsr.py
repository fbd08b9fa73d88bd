"""The stiffness-based Braess–Sarazin smoother for general domains, and its inner solves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.multigrid.cycle import Level, Multigrid
from bsrcontrol.multigrid.direct import Factorisation
from bsrcontrol.multigrid.incomplete import IncompleteCholesky
from bsrcontrol.multigrid.operators import Solve, SymmetricOperator
from bsrcontrol.multigrid.system import Matrices


@dataclass(frozen=True)
class BraessSarazin:
    """One relaxation of the reduced system. With s = √(2β) and H = K + M_c/s:

        w  = A r_u / α
        δτ = H⁻¹ M (w − H⁻¹ (M_c w / s + r_τ))          Schur step
        v  = A (r_u − K δτ) / α                         stiffness-based step
        δu = H⁻¹ (M_c (v + δτ / s) / s + r_τ)           restores the constraint

    H⁻¹ K has been replaced by I − H⁻¹ M_c / s throughout. That changes nothing if H⁻¹ is exact,
    but an approximate H⁻¹ then never has to cancel a K, and its error is not amplified by h⁻².
    """

    matrices: Matrices
    s: float
    alpha: float
    solve_H: Solve
    precision: type

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        level, s, alpha, solve_H = self.matrices, self.s, self.alpha, self.solve_H
        K, M, M_c, A = level.K, level.M, level.M_control, level.inverse_mass
        r_u, r_tau = residual.astype(self.precision)

        w = A @ r_u / alpha
        d_tau = solve_H(M @ (w - solve_H(M_c @ w / s + r_tau)))
        v = A @ (r_u - K @ d_tau) / alpha
        d_u = solve_H(M_c @ (v + d_tau / s) / s + r_tau)
        return np.array([d_u, d_tau])


@dataclass(frozen=True)
class Shifted:
    """H = K + shift·M."""

    K: SymmetricOperator
    M: SymmetricOperator
    shift: float

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        r = self.K.residual(b, x)
        self.M.add_product(x, r, -self.shift)
        return r

    def assemble(self) -> PETSc.Mat:
        H = self.K.matrix.copy()
        H.axpy(self.shift, self.M.matrix)
        return H


def create_smoothers(
    levels: Sequence[Matrices], beta: float, alpha: float, inner: str
) -> list[Solve]:
    """A smoother for each level but the coarsest.

    H⁻¹ is `local` (incomplete Cholesky), `cycle` (a V-cycle with that smoother) or `exact`.
    """
    s = math.sqrt(2 * beta)
    H = [Shifted(level.K, level.M_control, 1 / s) for level in levels]
    solves: list[Solve]
    if inner == "exact":
        solves = [Factorisation(h.assemble()) for h in H[1:]]
    else:
        solves = [IncompleteCholesky(m.subdomain, m.K, m.M_control, 1 / s) for m in levels[1:]]
    if inner == "cycle":
        coarse = Factorisation(H[0].assemble())
        stack = [
            Level(h, m.prolongation, local)
            for h, m, local in zip(H[1:], levels[1:], solves, strict=True)
        ]
        solves = [Multigrid(coarse, stack[: k + 1]) for k in range(len(stack))]
    # The stronger solves give smooth corrections, whose rounding errors K would amplify by h⁻².
    precision = np.float32 if inner == "local" else np.float64
    pairs = zip(levels[1:], solves, strict=True)
    return [BraessSarazin(level, s, float(alpha), solve, precision) for level, solve in pairs]
