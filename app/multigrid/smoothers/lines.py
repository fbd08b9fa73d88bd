"""The collective smoother for all time steps at once.

With L and P from the incomplete factorisation of each step's system in space, it inverts

    (P + T + L)ᵀ (P + T)⁻¹ (P + T + L),

where T = ρ [0, Dᵀ; D, 0] couples the steps of one vertex. So each pivot is a line in time, and is
solved exactly. Where diffusion rules, this is the steady smoother; where ρ does, it is exact.

Steps are the last axis of every array here, so the loops vectorise on any mesh. They are scaled by
√ω, which makes the weights of the steps vanish from all but T.
"""

import math

import numpy as np

from bsrcontrol.multigrid.evolution import Evolution, split_steps
from bsrcontrol.multigrid.smoothers.collective import BlockFactors
from bsrcontrol.multigrid.sparse.bands import slots
from bsrcontrol.multigrid.sparse.subdomain import subdomain_of
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.runtime.jit import compiled, index

# The factorisation in space sees this share of the diagonal of T. A flow carries slow modes far,
# and pivots made for short steps would amplify them, so there it sees only the slowest rate.
SHIFT = 0.3
# So many steps or vertices change places at a time: one line of the cache.
TILE = 16


class TimeLines:
    """An approximate inverse of the reduced system of a transient problem, on each subdomain."""

    def __init__(self, matrices: Matrices, beta: float, damping: float = 0.0) -> None:
        evolution, steps = matrices.transport, split_steps(matrices)
        assert isinstance(evolution, Evolution)
        self._subdomain, d = subdomain_of(steps[0].K), evolution.stepping.differences
        capacity = self._subdomain.extend(evolution.capacity, float)
        rate = 1 / evolution.stepping.end if any(evolution.flows) else SHIFT * d[0, -1]
        shift = rate * capacity

        # If all steps are alike, so are their factors in space.
        distinct = steps[:1] if all(step is steps[0] for step in steps) else steps
        first = BlockFactors(distinct[0], beta, damping, shift)
        self._pattern, self._lines = first.pattern, np.empty((len(shift), 4, len(steps)), "f4")
        self._lower = np.empty((len(first.pattern.indices), 4, len(distinct)), np.float32)
        for start in range(0, len(distinct), TILE):
            factors = [
                first if step is steps[0] else BlockFactors(step, beta, damping, shift)
                for step in distinct[start : start + TILE]
            ]
            pivots, lower = np.array([f.pivots for f in factors]), [f.lower for f in factors]
            indptr, _, starts = self._pattern
            _unscale(indptr, starts, pivots, np.array(lower), start, self._lines, self._lower)
        self._lines[:, :, len(distinct) :] = self._lines[:, :, :1]

        root, s = np.sqrt(evolution.stepping.weights), math.sqrt(2 * beta)
        d = d * [root / np.roll(root, k) for k in range(3)]
        d[1, :1] = d[2, :2] = 0  # those reach the initial state
        _factorise_lines(d, capacity, shift, self._lines)
        self._time = np.pad(d, ((0, 0), (0, 2))).astype("f4"), capacity.astype("f4")
        self._entering, self._leaving = np.outer([1 / s, 1], 1 / root), np.outer([1, s], 1 / root)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        owned, (vertices, _, steps) = self._subdomain.owned, self._lines.shape
        z, x = np.empty((vertices, 2 * steps), np.float32), np.empty_like(residual)
        _to_lines(residual.reshape(2 * steps, owned), self._entering.ravel(), z)
        self._subdomain.fill_overlap(z)
        indptr, indices, _ = self._pattern
        lines = z.reshape(vertices, 2, steps)
        _substitute(indptr, indices, self._lower, self._lines, *self._time, lines)
        _from_lines(z, self._leaving.ravel(), x.reshape(2 * steps, owned))
        return x


@compiled
def _to_lines(rows: np.ndarray, scales: np.ndarray, lines: np.ndarray) -> None:
    for start in range(0, rows.shape[1], 4 * TILE):
        for k in range(len(rows)):
            for i in range(index(start), index(min(start + 4 * TILE, rows.shape[1]))):
                lines[i, k] = scales[k] * rows[k, i]


@compiled
def _from_lines(lines: np.ndarray, scales: np.ndarray, rows: np.ndarray) -> None:
    for start in range(0, rows.shape[1], 4 * TILE):
        for k in range(len(rows)):
            for i in range(index(start), index(min(start + 4 * TILE, rows.shape[1]))):
                rows[k, i] = scales[k] * lines[i, k]


@compiled
def _unscale(
    indptr: np.ndarray,
    starts: np.ndarray,
    inverses: np.ndarray,
    multipliers: np.ndarray,
    first: int,
    pivots: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Store P and L for some steps, from their P⁻¹ and P⁻¹ L, with the entries in CSR order."""
    base, stride = slots(indptr, starts)
    for i in range(len(pivots)):
        for k in range(len(inverses)):
            n, m = first + k, multipliers[k]
            a, b, d = np.float64(inverses[k, 0, i]), inverses[k, 1, i], inverses[k, 3, i]
            scale = 1 / (a * d - np.float64(b) * b)
            uu, up, pp = d * scale, -b * scale, a * scale
            pivots[i, 0, n], pivots[i, 1, n], pivots[i, 2, n] = uu, up, pp
            for entry in range(indptr[i], indptr[i + 1]):
                slot = base[i] + (entry - indptr[i]) * stride[i]
                lower[entry, 0, n] = uu * m[0, slot] + up * m[2, slot]
                lower[entry, 1, n] = uu * m[1, slot] + up * m[3, slot]
                lower[entry, 2, n] = up * m[0, slot] + pp * m[2, slot]
                lower[entry, 3, n] = up * m[1, slot] + pp * m[3, slot]


@compiled
def _factorise_lines(
    d: np.ndarray, capacity: np.ndarray, shift: np.ndarray, lines: np.ndarray
) -> None:
    """Overwrite P with the inverse pivots of P + T, and with the one entry that fills in.

    The adjoint of step n is coupled to the state of step n − 1 by a, to that of step n − 2 by e,
    and by the fill to the adjoint of step n − 1.
    """
    for i in range(len(lines)):
        line, last, second_last = lines[i], (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        last_a = last_fill = 0.0
        for n in range(line.shape[1]):
            a, e = capacity[i] * d[1, n], capacity[i] * d[2, n]
            fill = -e * (second_last[0] * last_a + second_last[1] * last_fill)
            uu, up = np.float64(line[0, n]), line[1, n] - shift[i] + capacity[i] * d[0, n]
            pp = line[2, n] - e * e * second_last[0]
            pp -= a * a * last[0] + 2 * a * fill * last[1] + fill * fill * last[2]
            scale = 1 / (uu * pp - up * up)
            second_last, last = last, (pp * scale, -up * scale, uu * scale)
            line[0, n], line[1, n], line[2, n] = last
            line[3, n], last_a, last_fill = fill, a, fill


@compiled
def _solve_line(
    lines: np.ndarray, d: np.ndarray, rho: float, i: int, z: np.ndarray, x: np.ndarray, j: int
) -> None:
    """x[j] = (P + T)⁻¹ z[i], forward in time and then backward. They may be one and the same."""
    steps = z.shape[2]
    u = p = earlier = later = fill = np.float32(0)
    for step in range(steps):
        n = index(step)
        first = z[i, 0, n]
        second = z[i, 1, n] - rho * d[2, n] * earlier - lines[i, 3, n] * p - rho * d[1, n] * u
        earlier = u
        u = lines[i, 0, n] * first + lines[i, 1, n] * second
        p = lines[i, 1, n] * first + lines[i, 2, n] * second
        x[j, 0, n], x[j, 1, n] = u, p
    p = np.float32(0)
    for step in range(steps - 1, -1, -1):
        n = index(step)
        first = rho * d[2, n + index(2)] * later + rho * d[1, n + index(1)] * p
        second, later = fill * p, p
        x[j, 0, n] -= lines[i, 0, n] * first + lines[i, 1, n] * second
        x[j, 1, n] = p = x[j, 1, n] - lines[i, 2, n] * second - lines[i, 1, n] * first
        fill = lines[i, 3, n]


@compiled
def _subtract_product(
    lower: np.ndarray, entry: int, transposed: bool, x: np.ndarray, j: int, z: np.ndarray, i: int
) -> None:
    """z[i] −= L x[j], or Lᵀ x[j], for one entry of L."""
    for row in range(2):
        one, two = (row, row + 2) if transposed else (2 * row, 2 * row + 1)
        if lower.shape[2] == 1:
            a, b = lower[entry, one, 0], lower[entry, two, 0]
            for n in range(z.shape[2]):
                z[i, row, n] -= a * x[j, 0, n] + b * x[j, 1, n]
        else:
            for n in range(z.shape[2]):
                z[i, row, n] -= (
                    lower[entry, one, n] * x[j, 0, n] + lower[entry, two, n] * x[j, 1, n]
                )


@compiled
def _substitute(
    indptr: np.ndarray,
    indices: np.ndarray,
    lower: np.ndarray,
    lines: np.ndarray,
    d: np.ndarray,
    capacity: np.ndarray,
    z: np.ndarray,
) -> None:
    """Solve in place, from the last vertex to the first and back."""
    y = np.empty((1, 2, z.shape[2]), np.float32)
    for row in range(len(z) - 1, -1, -1):
        i = index(row)
        _solve_line(lines, d, capacity[i], i, z, y, index(0))
        for entry in range(index(indptr[row]), index(indptr[row + 1])):
            _subtract_product(lower, entry, True, y, index(0), z, index(indices[entry]))
    for row in range(len(z)):
        i = index(row)
        for entry in range(index(indptr[row]), index(indptr[row + 1])):
            _subtract_product(lower, entry, False, z, index(indices[entry]), z, i)
        _solve_line(lines, d, capacity[i], i, z, z, i)
