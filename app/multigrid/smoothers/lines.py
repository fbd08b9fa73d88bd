"""The collective smoother for all time steps at once.

With L and P from the incomplete factorisation of each interval's system in space, it inverts

    (P + T + L)ᵀ (P + T)⁻¹ (P + T + L),

where T = ρ [0, Dᵀ; D, 0] couples the steps of one vertex. So each pivot is a line in time, and is
solved exactly. Where diffusion rules, this is the steady smoother; where ρ does, it is exact.

The steps are scaled by √ω, which makes their weights vanish from all but T. Within an interval, τ
is turned into orthogonal modes, of which the first is its mean. A held control acts on that alone,
so in single precision its large entries cannot swamp the others.
"""

import math

import numpy as np

from bsrcontrol.algebra.kernels.factors.line_factorisation import (
    add_shift,
    factorise_in_space,
    factorise_in_time,
    fill_blocks,
)
from bsrcontrol.algebra.kernels.factors.time_lines import (
    PACKED,
    SIZE,
    from_lines,
    substitute_lines,
    to_lines,
)
from bsrcontrol.algebra.kernels.simd import LANES
from bsrcontrol.algebra.subdomain import subdomain_of
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.algebra.time_schemes import STAGES, TABLEAU, TimeScheme
from bsrcontrol.multigrid.smoothers.collective import compensation, find_planes
from bsrcontrol.multigrid.smoothers.elimination import create_plan

ROOTS = np.sqrt(TABLEAU[-1])
MODES = np.linalg.qr(ROOTS[:, None], "complete")[0].copy()


class TimeLines:
    """An approximate inverse of the reduced system of a transient problem, on each subdomain."""

    def __init__(self, matrices: Matrices, beta: float, holds_sides: bool = False) -> None:
        scheme, steps = matrices.scheme, matrices.steps()
        self._subdomain = subdomain = subdomain_of(steps[0].K)
        plan, count = create_plan(subdomain.pattern), len(scheme.ends)
        self._pattern, tiles = (*subdomain.pattern[:2], plan.base, plan.step), -(-count // LANES)
        rows = [subdomain.extend(row, float) for row in np.atleast_2d(matrices.capacity)]
        capacity, D = np.column_stack(rows), _differences_by_mode(scheme)
        # In space, each interval is taken to start from its own end, less the slowest decay.
        least, seen, decay = capacity.min(axis=1), D[:, :, 1:].copy(), scheme.durations / scheme.end
        seen[:, :, -1] -= (1 - np.c_[decay]) * (seen @ ROOTS) / ROOTS[-1]

        # If all intervals are alike, so are their factors in space.
        is_alike = all(step is steps[n % STAGES] for n, step in enumerate(steps))
        is_alike &= not np.ptp(scheme.durations)
        width, span = (1, count) if is_alike else (LANES, LANES)
        size, entries = subdomain.size, len(subdomain.pattern.indices)
        self._lower = np.empty((-(-count // span), entries, SIZE**2, width), np.float32)
        pivots = np.empty((size, SIZE**2, width), np.float32)
        inverses, carried = np.zeros((size, tiles, PACKED, LANES), np.float32), np.zeros(size)
        for first, lower in zip(range(0, count, span), self._lower, strict=True):
            lanes = np.minimum(np.arange(first, first + width), count - 1)
            both = zip(_find_planes(steps, lanes, beta, holds_sides), (pivots, lower), strict=True)
            for planes, blocks in both:
                fill_blocks(planes.reshape(width, STAGES, 4, len(blocks)), MODES, blocks)
            shift = least, seen[lanes]
            add_shift(*shift, pivots)
            plan, share = create_plan(subdomain.pattern), compensation(steps[0])
            factorise_in_space(self._pattern, plan, MODES, share, pivots, lower)
            own = D[first : first + span]
            factorise_in_time(pivots, *shift, own, capacity, first, inverses, carried)

        at_ends = capacity[:, STAGES - 1 :: STAGES] if len(rows) > 1 else capacity.repeat(LANES, 1)
        at_starts = _in_tiles(np.roll(at_ends, 1, axis=1))
        inflow = _in_tiles(D[:, :, 0].T).swapaxes(0, 1).copy()
        work = np.empty((3, (tiles + SIZE) * LANES), np.float32)
        self._lines = inverses, inflow, at_starts, work
        s, roots = math.sqrt(2 * beta), np.sqrt(scheme.weights).reshape(count, 1, 1, STAGES)
        self._entering = np.array([np.eye(STAGES) / s, MODES.T]) / roots
        self._leaving = s * self._entering

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        shape = 2, STAGES * len(self._entering), self._subdomain.owned
        z = np.zeros((*self._lines[0].shape[:2], SIZE, LANES), np.float32)
        to_lines(residual.reshape(shape), self._entering, z)
        self._subdomain.fill_overlap(z.reshape(len(z), math.prod(z.shape[1:])))
        substitute_lines(self._pattern, self._lower, self._lines, np.empty_like(z[:1]), z)
        from_lines(z, self._leaving, x := np.empty(shape))
        return x.reshape(residual.shape)


def _find_planes(
    steps: list[Matrices], intervals: np.ndarray, beta: float, holds_sides: bool
) -> list[np.ndarray]:
    """Those of each step of some intervals."""
    chosen = [step for n in intervals for step in steps[STAGES * n : STAGES * (n + 1)]]
    distinct = {id(step): step for step in chosen}
    planes = {key: find_planes(step, beta, holds_sides) for key, step in distinct.items()}
    return [np.array([planes[id(step)][part] for step in chosen]) for part in range(2)]


def _differences_by_mode(scheme: TimeScheme) -> np.ndarray:
    """D, scaled by √ω, as (interval, mode, the start and then each stage)."""
    root, D = np.sqrt(scheme.weights), np.zeros((len(scheme.ends), STAGES, 1 + STAGES))
    for stage in range(STAGES):
        n = np.arange(stage, scheme.steps, STAGES)
        for k in range(stage + 2):
            D[:, stage, stage + 1 - k] = scheme.differences[k, n] * root[n] / root[n - k] * (n >= k)
    return MODES.T @ D


def _in_tiles(rows: np.ndarray) -> np.ndarray:
    """Rows with a value for each interval, as (rows, tiles, LANES)."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES)))
    return padded.reshape(len(rows), padded.shape[1] // LANES, LANES).astype(np.float32, "C")
