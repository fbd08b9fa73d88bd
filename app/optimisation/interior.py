"""A primal–dual interior point method, with Mehrotra's and Gondzio's correctors.

Each branch of the control law is a variable f at each site. Each of its bounds has a slack
s = ±(f − bound) > 0 and a multiplier z > 0, and the iterates follow

    excess + Σ ±z = 2β f,     s z = μ → 0.

All of these are eliminated site by site, which leaves the reduced system with the smooth share
2β/(2β + Σ z/s). The number of steps hardly depends on β.
"""

import logging
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from bsrcontrol.multigrid.iteration import Outcome
from bsrcontrol.optimisation.accuracy import relative
from bsrcontrol.optimisation.optimality import Optimality, Step

logger = logging.getLogger(__name__)

# The predictor's linear solve gains this factor, and each corrector's that one.
PREDICTOR_ACCURACY, CORRECTOR_ACCURACY = 1e-2, 1e-1
# The first slacks are this multiple of a typical control: they shrink fast, but grow slowly.
GENEROUS = 100
# A step that is shorter than this gets up to so many correctors for centrality.
LONG, CENTRING_CORRECTORS = 0.9, 5
# A step goes this far past the nearest bound. The few sites that would cross one stop short of it.
OVERSHOOT = 1.5
# A gap that has fallen to this share shows that a control of zero is meant.
VANISHED = 1e-6


@dataclass(frozen=True)
class Direction:
    """A step towards s z = aim, with the changes of f (branch, site), s and z (side, branch, site).

    `length` is where the first slack or multiplier reaches zero, or 1.
    """

    aim: np.ndarray
    step: Step
    f: np.ndarray
    slack: np.ndarray
    z: np.ndarray
    length: float


class InteriorPoint:
    """The iterates on one level. Creating it takes one step.

    Attributes:
        point: u and τ.
        failure: How a linear solve failed, if one did.
    """

    def __init__(self, system: Optimality) -> None:
        self._system, self._controls, self._beta = system, system.controls, system.beta
        self.failure: Outcome | None = None
        sites = self._controls.weights.shape

        def bounds(name: str, absent: float) -> np.ndarray:
            given = (getattr(branch, name) for branch in system.branches)
            return np.array([np.broadcast_to(absent if b is None else b, sites) for b in given])

        lower, upper = bounds("lower", -np.inf), bounds("upper", np.inf)
        self._moves = lower < upper
        # Where there is no bound, the slack stays 1 and the multiplier 0.
        self._is_bound = np.isfinite([lower, upper]) & self._moves
        self._signs = np.array([1, -1], np.int8)[:, None, None] * self._is_bound
        self._start(lower, upper)

    def advance(self) -> float:
        """Take one step. Return how far f is from the law of τ, relative to its size."""
        system, slack, z = self._system, self._slack, self._z
        self._mobility = self._moves / (2 * self._beta + (z / slack).sum(axis=0))
        system.linearise(2 * self._beta * self._mobility.sum(axis=0))
        system.steps.append(0)

        affine, mu = self._direction(np.zeros(1), None), self._mean(slack * z)
        reached = self._mean(self._products(affine, self._stride(affine)).clip(0))
        goal = mu * min(1, relative(reached, mu)) ** 3
        best = self._direction(goal - affine.slack * affine.z, affine)
        for _ in range(CENTRING_CORRECTORS):
            if best.length > LONG or (centred := self._centre(best, mu, goal)) is None:
                break
            best = centred
        self._move(best, relative(goal, mu))

        f, lawful = self._f.sum(axis=0), system.control(system.excess(self.point))
        distance = relative(self._controls.norm(lawful - f), self._controls.norm(f))
        if self._controls.norm(lawful) == 0 and mu < VANISHED * self._first_mu:
            distance = mu / self._first_mu  # f falls with it, and never nears 0 relatively
        system.record(system.residual(self.point, lawful))
        gap, length = mu / self._first_mu, self._stride(best)
        logger.info("%s   gap %.1e, length %.2g", system.describe_step("interior"), gap, length)
        return distance

    def _start(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Take the sizes of f and τ from a solve with a large β, and centre on them."""
        system, controls, least = self._system, self._controls, np.clip(0, lower, upper)
        origin, share = system.point(*np.zeros_like(system.b)), system.share_for_whole_domain()
        system.linearise(share)
        system.steps.append(0)
        step = system.solve(system.residual(origin, least.sum(axis=0)), PREDICTOR_ACCURACY)
        self.point = origin.moved(step)
        system.record(system.residual(self.point, system.control(system.excess(self.point))))

        free = share * step.at_sites / (2 * self._beta)
        typical = controls.norm(free) / controls.norm(np.ones_like(free)) or 1.0
        margin = np.minimum(GENEROUS * typical, (upper - lower) / 2)
        self._f = np.clip(least + free, lower + margin, upper - margin)
        self._slack = np.where(self._is_bound, [self._f - lower, upper - self._f], 1)
        self._imbalance = np.array(system.excess(self.point)) - 2 * self._beta * self._f
        self._first_mu = self._mean(self._is_bound * margin * abs(self._imbalance)) or 1.0
        self._z = self._is_bound * self._first_mu / self._slack

    def _direction(self, aim: np.ndarray, known: Direction | None) -> Direction:
        """Newton's step towards s z = aim. A known one for a similar aim is only corrected."""
        system, slack, z = self._system, self._slack, self._z
        pull = self._imbalance + (self._signs * aim / slack).sum(axis=0)
        point = self.point if known is None else self.point.moved(known.step)
        moved = 0.0 if known is None else known.step.at_sites
        r = system.residual(point, (self._f + self._mobility * (pull + moved)).sum(axis=0))
        step = system.solve(r, PREDICTOR_ACCURACY if known is None else CORRECTOR_ACCURACY)
        if step.convergence.has_failed:
            self.failure = step.convergence.outcome
        step = step if known is None else known.step + step

        df = self._mobility * (pull + step.at_sites)
        ds = self._signs * df
        dz = self._is_bound * (aim - z * ds) / slack - z
        rates = (-ds / slack, -dz / np.where(self._is_bound, z, 1))
        fastest = max(rate.max(initial=1) for rate in rates)
        return Direction(aim, step, df, ds, dz, 1 / system.comm.allreduce(fastest, MPI.MAX))

    def _centre(self, direction: Direction, mu: float, goal: float) -> Direction | None:
        """Gondzio's corrector pulls in the products that stray on a longer step."""
        length = min(1, 1.5 * direction.length + 0.3)
        products, mean = self._products(direction, length), (1 - length) * mu + length * goal
        strays = np.maximum(products.clip(mean / 10, 10 * mean) - products, -10 * mean)
        centred = self._direction(direction.aim + strays, direction)
        return centred if centred.length > 0.7 * direction.length else None

    def _move(self, direction: Direction, reduction: float) -> None:
        length, slack, z = self._stride(direction), self._slack, self._z
        # Each slack and multiplier keeps this share, which is small only when all goes well.
        kept = min(0.4, max(reduction, 1 - length, 0.01))
        fall = (-length * direction.slack / slack).max(axis=0)
        shortened = length / np.maximum(1, fall / (1 - kept))
        self.point = self.point.moved(direction.step, length)
        self._f = self._f + shortened * direction.f
        self._slack = slack + shortened * direction.slack
        self._z = np.maximum(z + length * direction.z, kept * z)
        self._imbalance = np.array(self._system.excess(self.point)) - 2 * self._beta * self._f

    def _stride(self, direction: Direction) -> float:
        return min(1, OVERSHOOT * direction.length)

    def _products(self, direction: Direction, length: float) -> np.ndarray:
        return (self._slack + length * direction.slack) * (self._z + length * direction.z)

    def _mean(self, values: np.ndarray) -> float:
        return relative(self._controls.integral(values), self._controls.integral(self._is_bound))
