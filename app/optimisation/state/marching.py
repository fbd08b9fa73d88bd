"""Solve the transient state equation step by step, or its adjoint backward in time."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bsrcontrol.algebra.norm import inner
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.iteration import Convergence
from bsrcontrol.multigrid.method import CHEAP_TO_FACTORISE
from bsrcontrol.multigrid.state_methods import MOST_TO_REUSE
from bsrcontrol.optimisation.accuracy import relative
from bsrcontrol.optimisation.state.linear import State, StateSolver
from bsrcontrol.runtime.progress import report_progress, without_progress

# So many steps in a row with one matrix repay its factors.
MANY_STEPS = 30


class Marcher(StateSolver):
    """Each step is a steady solve. Steps with the same matrix share its set-up."""

    def __init__(
        self, discretisation: Discretisation, levels: Sequence[Matrices], **settings: Any
    ) -> None:
        super().__init__(discretisation, levels, **settings)
        by_level = [level.steps() for level in levels]
        is_shared = self.finest.capacity.ndim == 1
        self._first_alike = first_alike(by_level[-1]) if is_shared else range(len(by_level[-1]))
        dim, rates = discretisation.level.dim, self.finest.scheme.differences[0]
        cheap, has_flow = CHEAP_TO_FACTORISE[dim], any(step.transport for step in by_level[-1])
        changes = np.count_nonzero(np.diff([self._first_alike, rates]).any(axis=0))
        if dim == 2 and len(rates) >= MANY_STEPS * (1 + changes) and not has_flow:
            cheap, settings["is_reused"] = MOST_TO_REUSE, True
        settings["direct_size"] = max(settings.get("direct_size", 0), cheap)

        @lru_cache(maxsize=2)
        def create_solver(step: int, shift: float) -> StateSolver:
            shifted = [
                steps[step].plus_capacity(shift, level.capacity_at(step))
                for steps, level in zip(by_level, levels, strict=True)
            ]
            return StateSolver(discretisation, shifted, **settings)

        self._create_solver = create_solver

    def solver_for(self, step: int, shift: float) -> StateSolver:
        return self._create_solver(self._first_alike[step], shift)

    def solve(self, load: Load, b: np.ndarray) -> State:
        """The errors of the steps add up at worst."""
        errors, sizes = list[float](), list[float]()

        def solve_step(solver: StateSolver, b: np.ndarray) -> tuple[np.ndarray, Convergence]:
            state = solver.solve(load, b)
            stored = self.finest.capacity_at(len(sizes)) * state.u
            sizes.append(inner(state.u, stored, self.finest.K.comm) ** 0.5)
            errors.append(state.error * sizes[-1])
            return state.u, state.convergence

        u, convergence, iterations = self._solve_steps(b, solve_step, transposed=False)
        return State(u, convergence, relative(sum(errors), max(sizes)), self.effort(iterations))

    def invert(self, b: np.ndarray, transposed: bool = False) -> tuple[np.ndarray, Convergence]:
        return self._solve_steps(b, lambda solver, b: solver.invert(b, transposed), transposed)[:2]

    def estimate(self, b: np.ndarray) -> np.ndarray:
        """The errors of single cycles would add up over the steps."""
        return self.invert(b)[0]

    def _solve_steps(
        self,
        b: np.ndarray,
        solve: Callable[[StateSolver, np.ndarray], tuple[np.ndarray, Convergence]],
        transposed: bool,
    ) -> tuple[np.ndarray, Convergence, int]:
        """The solution, the worst convergence of a step, and the iterations of all."""
        scheme, runs = self.finest.scheme, []
        kind = "adjoint" if transposed else "state"

        def solve_step(step: int, right: np.ndarray) -> np.ndarray:
            solver = self.solver_for(step, scheme.differences[0, step])
            with without_progress():
                u, run = solve(solver, right)
            runs.append(run)
            report_progress("%s: step %d of %d", kind, len(runs), scheme.steps)
            return u

        rows = scheme.by_step(b) / scheme.weights[:, None]
        x = scheme.march(rows, self.finest.capacity, solve_step, transposed)
        worst = max(runs, key=lambda run: (run.has_failed, run.history[-1]))
        return x.ravel(), worst, sum(run.iterations for run in runs)


def first_alike(steps: Sequence[Matrices]) -> list[int]:
    """For each step, the first with the same state equation."""
    operators = [(step.K, step.transport) for step in steps]
    return [operators.index(operator) for operator in operators]


def create_state_solver(
    discretisation: Discretisation, levels: Sequence[Matrices], **settings: Any
) -> StateSolver:
    """The solver for a linear state equation, steady or transient."""
    kind = StateSolver if discretisation.scheme.is_steady else Marcher
    return kind(discretisation, levels, **settings)
