"""Gauss–Newton for ½‖u(x) − û‖² + β (x − x₀)ᵀ R (x − x₀), with bounds on x.

Every iterate obeys the state equation. With a wanted misfit, each step takes the β that would reach
it, or as much of the way as a linearisation can be trusted.
"""

import logging
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.iteration import Outcome
from bsrcontrol.optimisation.accuracy import SETTLED, Tolerance, relative
from bsrcontrol.optimisation.coupled.box import MOST_ACTIVE_SETS, update_active
from bsrcontrol.optimisation.smooth.lanczos import Spectrum, decompose, reach_misfit
from bsrcontrol.optimisation.smooth.prior import Prior
from bsrcontrol.optimisation.state.linearised import Linearised
from bsrcontrol.runtime.progress import announce

logger = logging.getLogger(__name__)

MOST_STEPS, MOST_HALVINGS = 50, 12
# The relative change that is expected from a start on another mesh.
NEAR = 0.03


class Point(ABC):
    """An x with its state.

    Attributes:
        u: The state, less offset and lift.
        load: The data that belong to x.
        linearised: The state equation there.
    """

    x: np.ndarray
    u: np.ndarray
    load: Load
    linearised: Linearised
    squared_misfit: float

    @abstractmethod
    def push(self, change: np.ndarray) -> np.ndarray:
        """What a change of x adds to the right-hand side of the state equation."""

    @abstractmethod
    def pull(self, tau: np.ndarray) -> np.ndarray:
        """The transpose of `push`."""

    def adjoint(self) -> np.ndarray:
        """τ, so that the misfit falls along `pull(τ)`."""
        M_observed = self.linearised.finest.M_observed
        return self.linearised.solve(self.load.tracking - M_observed @ self.u, transposed=True)

    def hessian(self, change: np.ndarray) -> np.ndarray:
        """Gauss and Newton's Hessian of the misfit, times a change."""
        seen = self.linearised.finest.M_observed @ self.linearised.solve(self.push(change))
        return self.pull(self.linearised.solve(seen, transposed=True))


@dataclass(kw_only=True)
class Descent(ABC):
    """The iteration, and what it has found.

    Attributes:
        bounds: (2, entries).
        wanted: The squared misfit that chooses β, if any.
        trust: A step aims at no less than this share of the squared misfit. It is 0 if x acts
            linearly.
        reach: The most by which a step may change an entry.
        active: −1 or 1 where the lower or the upper bound holds.
        steps: The iterations of each step.
    """

    prior: Prior
    bounds: np.ndarray
    beta: float
    wanted: float | None
    trust: float
    rtol: float
    max_iterations: int
    reach: float = math.inf
    active: np.ndarray = field(init=False)
    steps: list[int] = field(default_factory=list)
    history: list[float] = field(default_factory=lambda: [1.0])
    spectrum: Spectrum | None = None
    outcome: Outcome = Outcome.STEP_LIMIT

    @abstractmethod
    def evaluate(self, x: np.ndarray) -> Point | None:
        """The point, or None if the state equation has no solution there."""

    def run(self, start: np.ndarray, is_rough: bool = False) -> Point:
        """The last iterate. If the change from the start `is_rough`, it gets about one digit."""
        self.active, prior = np.zeros(len(start), int), self.prior
        if (point := self.evaluate(start.clip(*self.bounds))) is None:
            raise InputError("the state equation has no solution for the prior; give another")
        goal = Tolerance.of(self.rtol).error
        for count in range(1, MOST_STEPS + 1):
            accuracy = max(goal / 10, min(self.history[-1] / 30, 1e-2) * bool(self.trust))
            self.steps.append(0)
            aim, outcome = self.aim(point, accuracy)
            sizes = (prior.energy(y) for y in (aim - point.x, aim - prior.mean))
            self.history.append(change := math.sqrt(relative(*sizes)))
            logger.info(
                "Gauss-Newton step %d (%d iterations)   misfit %.4g, beta %.3g, change %.1e",
                *(count, self.steps[-1], point.squared_misfit**0.5, self.beta, change),
            )
            announce(change)
            is_settled = is_rough and count > 1 and change <= SETTLED * self.history[1]
            is_done = change <= goal or is_settled or not self.trust
            moved = self._search(point, aim, is_whole=is_done or change < 1e-3)
            point = moved or point
            if is_done or moved is None:
                self.history[-1] = change if self.trust else accuracy
                self.outcome = outcome if moved else Outcome.STALLED
                break
        return point

    def aim(self, point: Point, accuracy: float) -> tuple[np.ndarray, Outcome]:
        """The optimum of the linearised problem."""
        prior, comm, descent = self.prior, self.prior.comm, point.pull(point.adjoint())
        for _ in range(MOST_ACTIVE_SETS):
            # The held entries are continued so that R couples them to no free one.
            held = self.active != 0
            base = (
                np.select([self.active < 0, self.active > 0], self.bounds, prior.mean) - prior.mean
            )
            base = prior.mean + base - prior.inverse(held)(prior @ base)
            back = point.x - base
            curved = point.hessian(back) if comm.allreduce(int(back.any())) else 0 * back
            start = point.squared_misfit + comm.allreduce(float(back @ (2 * descent + curved)))
            choose = partial(self._choose_beta, start, point.squared_misfit)
            self.spectrum, self.beta = decompose(
                point.hessian,
                prior,
                held,
                descent + curved,
                choose,
                accuracy,
                2 * self.max_iterations,
            )
            self.steps[-1] += len(self.spectrum.values)
            x = base + self.spectrum.solution(self.beta)
            gradient = 2 * self.beta * (prior @ (x - prior.mean)) - descent
            gradient += point.hessian(x - point.x) if comm.allreduce(int(held.any())) else 0
            self.active, count = update_active(self.active, x, gradient, self.bounds, comm)
            if not count:
                is_done = self.spectrum.is_converged
                return x.clip(
                    *self.bounds
                ), Outcome.CONVERGED if is_done else Outcome.ITERATION_LIMIT
        return x.clip(*self.bounds), Outcome.STEP_LIMIT

    def _choose_beta(
        self, start: float, now: float, values: np.ndarray, parts: np.ndarray
    ) -> float:
        if self.wanted is None:
            return self.beta
        return reach_misfit(values, parts, start, max(self.wanted, self.trust * now))

    def _search(self, point: Point, aim: np.ndarray, is_whole: bool) -> Point | None:
        def cost(own: Point) -> float:
            return own.squared_misfit / 2 + self.beta * self.prior.energy(own.x - self.prior.mean)

        longest = self.prior.comm.allreduce(float(abs(aim - point.x).max(initial=0)), max)
        length, before = min(1.0, self.reach / (longest or 1.0)), cost(point)
        for halvings in range(MOST_HALVINGS):
            moved = self.evaluate(point.x + length / 2**halvings * (aim - point.x))
            if moved and (is_whole or cost(moved) < before):
                return moved
        return None
