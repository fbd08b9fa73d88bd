"""Estimate a result's error by solving the same problem on other meshes, and with halved steps.

Three meshes in a row give the rate of convergence, and so the error on any of them. Coarser ones
cost little, and serve if they resolve the problem. Otherwise one finer mesh is solved on, unless
that is dear and `defect` can do without.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsrcontrol.discrete.memory import fits
from bsrcontrol.errors import UserError
from bsrcontrol.estimation.approximation import Approximate, Approximation
from bsrcontrol.estimation.defect import correct_defects, has_defects
from bsrcontrol.estimation.distances import CONTROL, STATE, Ruler, interpolate
from bsrcontrol.estimation.estimate import COST, Estimate
from bsrcontrol.estimation.extrapolation import Trend
from bsrcontrol.estimation.indicator import on_level, share_by_cell, surplus_by_cell
from bsrcontrol.meshes.errors import without_notices
from bsrcontrol.meshes.prolongation import Interpolation
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.runtime.progress import without_progress

# With so many vertices in all steps, coarser meshes alone are tried first.
LARGE = 50_000
# With fewer than so many, a finer mesh is solved on whenever the coarser ones leave a doubt.
AFFORDABLE = 80_000
# A mesh with fewer vertices tells nothing.
FEWEST_VERTICES = 16
# Changes below this are the solver's own errors, and have no rate.
NOISE = 1e-7
# The error over the change that halved steps make. A held control is of first order.
OF_STEPS = {CONTROL: 1.2, STATE: 1.4, COST: 1.4}


@dataclass(frozen=True)
class Ladder:
    """The solutions on two or three meshes in a row, of which the last has `top` refinements."""

    top: int
    bottom: int
    trends: dict[str, Trend]
    typical_state: float
    by_cell: Callable[[], np.ndarray]

    @property
    def main(self) -> Trend:
        """The trend of the control, or of a simulated state."""
        return self.trends.get(CONTROL, self.trends[STATE])

    def is_regular(self, most: float, slowest: float) -> bool:
        """Whether both fields have changed by at most so much, and at least at this rate."""
        fields = (trend for name, trend in self.trends.items() if name != COST)
        return all(t.change < NOISE or (t.change < most and t.measured > slowest) for t in fields)


class Estimator:
    """Holds what is needed to estimate a result's error later.

    Args:
        problem: The problem as it was solved.
        own: Gives the result's own fields.
        approximate: Solves other problems in the same way.
    """

    def __init__(
        self, problem: ControlProblem, own: Callable[[], Approximation], approximate: Approximate
    ) -> None:
        self._problem, self.own, self._approximate = problem.detached(), own, approximate
        self.estimate: Estimate | None = None

    def run(self, is_converged: bool) -> None:
        """Set `estimate`. Collective."""
        if not is_converged:
            self.estimate = Estimate(obstacle="the solve did not converge")
            return
        with without_notices(), without_progress(), np.errstate(all="ignore"):
            self.estimate = _Study(self._problem, self.own, self._approximate).estimate()


class _Study:
    """The solves of one estimate."""

    def __init__(
        self, problem: ControlProblem, own: Callable[[], Approximation], approximate: Approximate
    ) -> None:
        self._given, self._own, self._approximate = problem, own, approximate
        self._level, self._refinements = problem.hierarchy.levels[-1], problem.hierarchy.refinements
        self._problems: dict[int, ControlProblem] = {}
        self._solutions: dict[int, Approximation | None] = {}
        self._interpolations: dict[int, Interpolation] = {}
        self._fault = "a solve that it needs did not converge"

    def estimate(self) -> Estimate:
        if estimate := self._correct_defects():
            return estimate
        if (ladder := self._choose_ladder()) is None:
            return Estimate(obstacle=self._fault)
        of_steps, by_interval = self._halve_steps(ladder) if self._given.period else ({}, None)
        if self._given.period and not of_steps:
            return Estimate(obstacle=self._fault)
        of_mesh = {n: t.error(self._refinements - ladder.top) for n, t in ladder.trends.items()}
        if ladder.main.measured < 1.1 and ladder.main.change > 0.05:  # it does not converge yet
            of_mesh[CONTROL if CONTROL in of_mesh else STATE] = 1.0
        return Estimate(
            of_mesh=of_mesh,
            of_steps=of_steps,
            rate=ladder.main.rate,
            by_cell=ladder.by_cell(),
            by_interval=by_interval,
            typical_state=ladder.typical_state,
        )

    def _correct_defects(self) -> Estimate | None:
        """For a mesh that has too few below it, and is too large for one above it to be cheap."""
        is_cheap = self._level.index_map.size_global * 2**self._level.dim <= AFFORDABLE
        if is_cheap or self._refinements > 1 or not has_defects(self._given):
            return None
        problem = self._on(self._refinements)
        if not fits(problem, 1):
            return None
        return self._try(lambda: correct_defects(problem, self._own(), self._approximate))

    def _choose_ladder(self) -> Ladder | None:
        problem, own, growth = self._given, self._refinements, 2**self._level.dim
        size = self._level.index_map.size_global * (problem.period.steps if problem.period else 1)
        full_rate = 2 ** (self._level.order + 1)
        # From further below, a corner's slow error could still hide behind a smooth one.
        if size >= LARGE * growth**2:
            farthest = self._climb(own - 5, own - 3)
            if farthest and farthest.is_regular(0.02, 0.95 * full_rate):
                return farthest
        for top in (own - 2, own - 1) if size >= LARGE else ():
            far = self._climb(top - 2, top)
            if far and (far.is_regular(0.1, 0.8 * full_rate) or far.is_regular(0.02, 2.3)):
                return far
        near, is_cheap = self._climb(own - 2, own), size * growth <= AFFORDABLE
        if near and near.is_regular(0.25, 0.6 * full_rate if is_cheap else 1.3):
            cost = near.trends.get(COST)
            if not is_cheap or not cost or abs(cost.change) < NOISE or cost.is_steady:
                return near
        if near and not is_cheap and near.main.change > 0.4:  # a finer mesh would not resolve it
            return near
        if not fits(problem, growth):
            self._fault = "the finer mesh that it needs does not fit in memory"
            return near
        return self._climb(own - 1, own + 1) or self._climb(own, own + 1) or near

    def _climb(self, bottom: int, top: int) -> Ladder | None:
        """The trends over these refinements, if each can be solved on."""
        levels = self._given.hierarchy.levels
        if bottom < 0 or (
            bottom < self._refinements and levels[bottom].index_map.size_global < FEWEST_VERTICES
        ):
            return None
        fields: list[Approximation] = []
        for refinements in range(bottom, top + 1):
            fields = [interpolate(coarser, self._up_to(refinements)) for coarser in fields]
            if (solution := self._solve(refinements, fields[-1] if fields else None)) is None:
                return None
            fields.append(solution)
        ruler, order = Ruler(self._on(top)), self._level.order
        squares = {name: rows.sum(axis=0) for name, rows in ruler.compare(fields).items()}
        trends = {
            name: Trend.of_fields(list(own), 2 ** (order + 1)) for name, own in squares.items()
        }
        if fields[-1].cost is not None:
            trends[COST] = Trend.of_numbers([own.cost or 0.0 for own in fields], 4**order)

        def by_cell() -> np.ndarray:
            last, up = fields[-1], self._up_to(top)
            adjoint = None if last.adjoints is None else surplus_by_cell(last.adjoints, up, ruler)
            state = surplus_by_cell(last.states, up, ruler)
            shares = share_by_cell(state, adjoint, ruler, self._given.controls_domain)
            return on_level(shares, ruler.level, self._level)

        return Ladder(top, bottom, trends, math.sqrt(squares[STATE][-1] / ruler.extent), by_cell)

    def _halve_steps(self, ladder: Ladder) -> tuple[dict[str, float], np.ndarray | None]:
        """The errors of the steps, from the coarsest mesh that resolves the problem."""
        refinements = ladder.bottom + (ladder.main.before > 0.1)
        problem, usual = self._on(refinements), self._solve(refinements)
        assert problem.period is not None and usual is not None
        if not fits(problem, 1, 2):
            self._fault = "the shorter steps that it needs do not fit in memory"
            return {}, None
        edges = problem.period.times
        halves = np.sort([*edges[1:], *(edges[1:] + edges[:-1]) / 2])
        if (
            finer := self._try(lambda: self._approximate(problem.with_times(halves), usual))
        ) is None:
            return {}, None
        found = Ruler(problem).compare([usual, finer])
        changes = {
            n: Trend.of_fields(list(rows.sum(axis=0)), 4).change for n, rows in found.items()
        }
        if usual.cost is not None and finer.cost is not None:
            changes[COST] = Trend.of_numbers([usual.cost, finer.cost], 4).change
        squares = found.get(CONTROL, found[STATE])[:, 0]
        return {n: OF_STEPS[n] * c for n, c in changes.items()}, squares / (squares.sum() or 1)

    def _up_to(self, refinements: int) -> Interpolation:
        if refinements not in self._interpolations:
            levels = (self._on(k).hierarchy.levels[-1] for k in (refinements - 1, refinements))
            self._interpolations[refinements] = Interpolation(*levels)
        return self._interpolations[refinements]

    def _solve(self, refinements: int, start: Approximation | None = None) -> Approximation | None:
        if refinements not in self._solutions:
            is_own = refinements == self._refinements
            self._solutions[refinements] = (
                self._own()
                if is_own
                else self._try(lambda: self._approximate(self._on(refinements), start))
            )
        return self._solutions[refinements]

    def _try[T](self, solve: Callable[[], T | None]) -> T | None:
        try:
            return solve()
        except UserError as error:  # such as a region that a coarse mesh does not see
            self._fault = f"a solve that it needs was refused: {error}"
            return None

    def _on(self, refinements: int) -> ControlProblem:
        """The problem on another mesh. It keeps the β that a wanted misfit has led to."""
        given, own = self._given, self._refinements
        if refinements not in self._problems:
            if refinements < own:
                problem = self._on(own).on(given.hierarchy.with_refinements(refinements))
            elif refinements == own and not given.follows_user:
                problem = given
            else:
                uncut = given.arguments["hierarchy"]
                problem = given.restated(hierarchy=uncut.with_refinements(refinements))
            self._problems[refinements] = problem.with_beta(given.beta)
        return self._problems[refinements]
