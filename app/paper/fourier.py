"""Local Fourier analysis of the smoothers on a uniform grid, with exact inner solves.

A frequency θ is a row of d angles. A symbol is the small matrix by which an operator acts on the
Fourier mode exp(i θ·x/h) of each field. With `simplices`, each square or cube is cut into d! of
them around its rising diagonal (Kuhn's triangulation), and the elements are P1.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bsrcontrol.errors import InputError, suggest
from bsrcontrol.multigrid.parameters import BSR_ALPHA, PUBLISHED, SIMPLEX_ALPHA

METHODS = ("bsr-exact", "bsr-paper", "bsr-diagonal", "bsr")
# Frequencies per axis and per half period, by dimension. In 2D this is the paper's choice.
SAMPLES = {2: 32, 3: 8}


@dataclass(frozen=True, kw_only=True)
class FourierAnalysis:
    """One smoother on the grid h = 1/cells. `create_analysis` fills in the method's own α and ω."""

    method: str
    beta: float
    cells: int
    dim: int
    alpha: float
    omega: float
    simplices: bool = False

    def symbols(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scalar symbols of M, K and A, the method's stand-in for M⁻¹."""
        h, cosines = 1 / self.cells, np.cos(theta)
        mass, difference = (2 + cosines) / 3, 2 - 2 * cosines
        if self.simplices:
            m = _simplex_mass(theta)
            K = h ** (self.dim - 2) * difference.sum(axis=-1)
            return h**self.dim * m, K, 4 * (1 - m) / h**self.dim
        M = h**self.dim * mass.prod(axis=-1)
        K = M * (difference / mass).sum(axis=-1) / h**2
        if self.method == "bsr-diagonal":
            return M, K, np.full_like(M, (1.5 / h) ** self.dim)
        return M, K, difference.sum(axis=-1) / h**self.dim

    def system(self, theta: np.ndarray) -> np.ndarray:
        """The symbol of the system: 2×2 in (u, τ) for `bsr`, and otherwise 3×3 in (f, u, τ)."""
        M, K, _ = self.symbols(theta)
        if self.method == "bsr":
            return _matrix([[M, K], [K, -M / (2 * self.beta)]])
        return _saddle_point(M, M, K, self.beta)

    def smoother(self, theta: np.ndarray) -> np.ndarray:
        """The symbol of the error after one relaxation. θ must not be zero."""
        (M, K, A), L = self.symbols(theta), self.system(theta)
        if self.method == "bsr":
            s = math.sqrt(2 * self.beta)
            H = K + M / s
            r_u, r_tau = np.moveaxis(L, (-2, -1), (0, 1))
            d_tau = M / H**2 * (K * A * r_u / self.alpha - r_tau)
            v = A * (r_u - K * d_tau) / self.alpha
            d_u = (M * (v + d_tau / s) / s + r_tau) / H
            correction = _matrix([d_u, d_tau])
        else:
            correction = np.linalg.solve(_saddle_point(self.alpha / A, M, K, self.beta), L)
        return np.eye(L.shape[-1]) - self.omega * correction

    def amplification(self, theta: np.ndarray) -> np.ndarray:
        """The spectral radius of the smoother at each frequency."""
        return _spectral_radius(self.smoother(theta))

    def smoothing_factor(self) -> float:
        """The largest amplification of the frequencies that the coarse grid cannot represent."""
        angles = np.linspace(0, np.pi, SAMPLES[self.dim] * (self.dim - 1) + 1)
        if self.simplices:  # their symbols are even in θ as a whole, but not in each angle
            angles = np.append(-angles[1:-1], angles)
        theta = _grid(angles, self.dim)
        is_high = (abs(theta).max(axis=1) >= np.pi / 2) & (theta[:, 0] >= 0)
        return float(self.amplification(theta[is_high]).max())

    def two_grid_factor(self, steps: int = 1) -> float:
        """The convergence factor with so many smoothing steps and a Galerkin coarse operator."""
        edge = np.pi / 2 * (1 - 1 / SAMPLES[self.dim])
        low = _grid(np.linspace(-edge, edge, SAMPLES[self.dim]), self.dim)
        harmonics = low[:, None] + _grid(np.array([0, np.pi]), self.dim)
        L, S = _block_diagonal(self.system(harmonics)), _block_diagonal(self.smoother(harmonics))
        if self.simplices:  # an edge runs from 0 to each other corner of the cube
            corners = _grid(np.arange(2), self.dim)
            interpolation = np.cos(harmonics @ corners.T).mean(axis=-1)
        else:
            interpolation = ((1 + np.cos(harmonics)) / 2).prod(axis=-1)
        P = np.kron(interpolation[..., None], np.eye(L.shape[-1] // 2**self.dim))
        RL = P.swapaxes(1, 2) @ L
        coarse_correction = np.eye(L.shape[-1]) - P @ np.linalg.solve(RL @ P, RL)
        return float(_spectral_radius(coarse_correction @ np.linalg.matrix_power(S, steps)).max())

    def optimise(self, *names: str) -> "FourierAnalysis":
        """The analysis with the named parameters, "alpha" and "omega", set to smooth best.

        Only ω/α matters to the published smoothers, within limits. So the first name is tried
        alone, and the other moves only if that helps.
        """
        from scipy.optimize import minimize, minimize_scalar  # slow to import

        if not names or not set(names) <= {"alpha", "omega"}:
            raise InputError(f"optimise takes 'omega', 'alpha' or both, not {names}")

        def changed(logarithms: np.ndarray) -> "FourierAnalysis":
            values = map(float, np.exp(np.atleast_1d(logarithms)))
            return replace(self, **dict(zip(names, values, strict=False)))  # type: ignore[arg-type]

        def factor(logarithms: np.ndarray) -> float:
            return changed(logarithms).smoothing_factor()

        best = minimize_scalar(factor, bounds=(-4, 4), options={"xatol": 1e-9})
        if len(names) == 2:
            start = [best.x, math.log(getattr(self, names[1]))]
            simplex = start + np.array([[0, 0], [0.2, 0], [0, 0.2]])
            both = minimize(
                factor, start, method="Nelder-Mead", options={"initial_simplex": simplex}
            )
            best = both if both.fun < best.fun - 1e-4 else best
        return changed(best.x)


def create_analysis(
    method: str = "bsr-exact",
    *,
    beta: float = 1e-2,
    cells: int = 64,
    dim: int = 2,
    alpha: float | None = None,
    omega: float | None = None,
    simplices: bool = False,
) -> FourierAnalysis:
    """The analysis of one of `METHODS`. The solver's `bsr` is undamped: it has ω = 1."""
    if method not in METHODS:
        raise InputError(f"no Fourier analysis of method {method!r}; {suggest(method, METHODS)}")
    if dim not in SAMPLES:
        raise InputError(f"dim must be 2 or 3, not {dim}")
    if simplices and method in PUBLISHED:
        raise InputError(f"method {method} does not apply on triangles or tetrahedra; use bsr")
    bsr_alpha = (SIMPLEX_ALPHA if simplices else BSR_ALPHA)[dim]
    own_alpha, own_omega = PUBLISHED.get(method, (bsr_alpha, 1.0))
    alpha, omega = own_alpha if alpha is None else alpha, own_omega if omega is None else omega
    for name, value in {"beta": beta, "cells": cells, "alpha": alpha, "omega": omega}.items():
        if not 1e-30 <= value <= 1e30:
            raise InputError(f"{name} must be positive, between 1e-30 and 1e30, not {value}")
    return FourierAnalysis(
        method=method,
        beta=beta,
        cells=cells,
        dim=dim,
        alpha=alpha,
        omega=omega,
        simplices=simplices,
    )


def _simplex_mass(theta: np.ndarray) -> np.ndarray:
    """The symbol of D⁻¹M. A simplex of unit volume has the entries (1 + δᵢⱼ)/((d + 1)(d + 2))."""
    dim = theta.shape[-1]
    paths = theta[..., list(itertools.permutations(range(dim)))].cumsum(axis=-1)
    sums = 1 + np.exp(1j * paths).sum(axis=-1)  # the mode, added over the corners of each simplex
    return (abs(sums) ** 2 + dim + 1).mean(axis=-1) / ((dim + 1) * (dim + 2))


def _saddle_point(C: np.ndarray, M: np.ndarray, K: np.ndarray, beta: float) -> np.ndarray:
    zero = np.zeros_like(M)
    return _matrix([[2 * beta * C, zero, -M], [zero, C, K], [-M, K, zero]])


def _matrix(rows: list) -> np.ndarray:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _grid(axis: np.ndarray, dim: int) -> np.ndarray:
    return np.array(list(itertools.product(axis, repeat=dim)))


def _block_diagonal(blocks: np.ndarray) -> np.ndarray:
    count, harmonics, fields, _ = blocks.shape
    spread = np.einsum("nhij,hk->nhikj", blocks, np.eye(harmonics))
    return spread.reshape(count, harmonics * fields, harmonics * fields)


def _spectral_radius(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
