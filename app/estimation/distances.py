"""The distances between approximations, measured on the finest of their meshes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bsrcontrol.discrete import controls
from bsrcontrol.discrete.controls.actuators import Actuators
from bsrcontrol.discrete.controls.control import Controls
from bsrcontrol.discrete.controls.distributed import DistributedControl
from bsrcontrol.discrete.equation.state_equation import StateEquation
from bsrcontrol.discrete.time_step import varies
from bsrcontrol.estimation.approximation import Approximation
from bsrcontrol.meshes.prolongation import Interpolation
from bsrcontrol.problem.statement import ControlProblem

STATE, CONTROL = "state", "control"


def interpolate(approximation: Approximation, interpolation: Interpolation) -> Approximation:
    """The same fields on the next finer mesh."""
    states, adjoints = (
        None if rows is None else np.array([interpolation(row) for row in rows])
        for rows in (approximation.states, approximation.adjoints)
    )
    assert states is not None
    return replace(approximation, states=states, adjoints=adjoints)


class Ruler:
    """The L² norms of states and controls on a problem's finest mesh, and over its period."""

    def __init__(self, problem: ControlProblem) -> None:
        self._problem, self.level = problem, problem.hierarchy.levels[-1]
        self._edges = problem.period.times if problem.period else np.array([-1.0, 0.0])
        self.durations = np.diff(self._edges)
        self.equation = StateEquation(problem.at(self._edges[1]))
        self._everywhere = DistributedControl(self.equation.assembler, None)
        self._controls: Controls | None = None
        # Then the control is a multiple of τ, which is much quicker to measure than its sites.
        self._is_nodal = problem.is_unconstrained and self._controls_at(self._edges[1]).fill_domain

    @property
    def extent(self) -> float:
        """The volume, times the length of the period."""
        return self.level.comm.allreduce(self._everywhere.weights.sum()) * self.durations.sum()

    def compare(self, approximations: Sequence[Approximation]) -> dict[str, np.ndarray]:
        """For state and control, and in each interval: the squared distance of each pair in turn,
        and then the squared norm of the last. One may have twice as many intervals as the others.
        """
        count, has_control = len(self.durations), approximations[0].adjoints is not None
        states, halves = [], max(len(own.states) for own in approximations) // count
        for n in range(count):
            ends = [own.states[(n + 1) * len(own.states) // count - 1] for own in approximations]
            states.append(self._everywhere.squared_norms(_differences(ends)))
        found = {STATE: np.array(states)}
        if has_control:
            parts = [
                self._compare_controls(approximations, n, halves) for n in range(count * halves)
            ]
            found[CONTROL] = np.reshape(parts, (count, halves, -1)).mean(axis=1)
        weights, comm = self.durations[:, None], self.level.comm
        return {name: abs(comm.allreduce(weights * squares)) for name, squares in found.items()}

    def _compare_controls(
        self, approximations: Sequence[Approximation], part: int, halves: int
    ) -> list[float]:
        values = []
        for own in approximations:
            per_interval = len(own.states) // len(self.durations)
            interval, share = divmod(index := part * per_interval // halves, per_interval)
            time = self._edges[interval] + self.durations[interval] * (share + 1) / per_interval
            assert own.adjoints is not None
            values.append(
                own.adjoints[index] / (2 * own.beta)
                if self._is_nodal
                else _control(own, index, self._controls_at(time), self._problem)
            )
        if self._is_nodal:
            return self._everywhere.squared_norms(_differences(values))
        assert self._controls is not None
        return list(map(self._controls.squared_norm, _differences(values)))

    def _controls_at(self, time: float) -> Controls:
        problem, held = self._problem, self._problem.controlled_part
        if self._controls is None or varies(problem.lower, problem.upper, held and held.value):
            parts = (kind.create(problem.at(time), self.equation) for kind in controls.KINDS)
            self._controls = Controls([part for part in parts if part])
        return self._controls


def _control(
    own: Approximation, index: int, sites: Controls, problem: ControlProblem
) -> np.ndarray:
    """The control that acts in an interval. Its law holds between the sites of its own mesh too."""
    assert own.adjoints is not None
    f = sites.law(problem.with_beta(own.beta)).control(sites.evaluate(own.adjoints[index]))
    return np.concatenate(
        [
            part.from_amplitudes(own.amplitudes[index])
            if isinstance(part, Actuators) and own.amplitudes is not None
            else part.acting(values, own.states[index])
            for part, values in sites.split(f)
        ]
    )


def _differences(values: list[np.ndarray]) -> Iterator[np.ndarray]:
    yield from (a - b for a, b in itertools.combinations(values, 2))
    yield values[-1]
