"""The controls of an earlier result, as data for a simulation, and as the start of a solve."""

from functools import lru_cache
from typing import Any

import dolfinx
import numpy as np

from bsrcontrol.data.expressions.symbolic import SymbolicField
from bsrcontrol.data.fields import Field
from bsrcontrol.data.times.series import SeriesField
from bsrcontrol.data.times.timeline import Timeline
from bsrcontrol.discrete.load import Load
from bsrcontrol.errors import InputError
from bsrcontrol.optimisation.optimum import Guess
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.solution import Result, Solution


def controls_of(result: Result) -> dict[str, Any]:
    """The arguments of `simulate` that repeat each control of a result, at all of its times."""
    problem = result.problem
    given: dict[str, Any] = {}
    has_sides = problem.flux_sides is not None or problem.controlled_part
    for actuator in problem.actuators:
        if problem.controls_domain if actuator.boundary is None else has_sides:
            raise InputError(
                f"the fields of this result add actuator '{actuator.name}' to another control; "
                "give control, amplitudes and boundary-control one by one"
            )
    if problem.actuators:
        rows = [[time, *row] for time, row in zip(result.times, result.amplitudes.T, strict=False)]
        given["amplitudes"] = rows if problem.period else result.amplitudes
    if problem.controls_domain:
        given["control"] = _field_of(result, "cell_control")
    if has_sides:
        given["boundary_control"] = _field_of(result, "boundary_control")
    return given


def _field_of(result: Result, name: str) -> Field:
    description = f"the {name} of a result"

    def last() -> Field:
        return SymbolicField(name, getattr(result, name), description)

    if not result.problem.period:
        return last()
    timeline = Timeline(result.times)

    @lru_cache(maxsize=2)
    def stored(index: int) -> dolfinx.fem.Function:
        return result.fields_at(index)[name]

    def snapshot(label: str, time: float) -> Field:
        parts = timeline.around(time)
        blend = stored(parts[0][0]).copy()
        blend.x.array[:] = sum(weight * stored(index).x.array for index, weight in parts)
        return SymbolicField(label, blend, description)

    comm = result.problem.hierarchy.comm
    return SeriesField(name, description, comm, lambda _: (timeline, snapshot), last)


class EarlierSolution:
    """A solution on any mesh of the same domain and with any steps, as the `Start` of a solve."""

    is_rough = False

    def __init__(self, result: Any, problem: ControlProblem) -> None:
        if not isinstance(result, Solution):
            raise InputError(f"start must be an earlier Solution, not {type(result).__name__}")
        if (problem.period is None) != (result.problem.period is None):
            raise InputError(
                "start must be steady for a steady problem, and transient for one in time"
            )
        self._result, self._level = result, problem.hierarchy.levels[-1]

    def guess(self, load: Load) -> Guess:
        """The state less the load's offset, and the adjoint."""
        result, scheme = self._result, load.discretisation.scheme
        dofs = load.discretisation.assembler.unknowns.dofs
        if scheme.is_steady:
            return self._move(result.state, dofs) - load.offset, self._move(result.adjoint, dofs)
        frames, timeline = map(result.fields_at, range(len(result.times))), Timeline(result.times)
        rows = np.array([[self._move(f[n], dofs) for n in ("state", "adjoint")] for f in frames])
        u, tau = np.hstack([timeline.interpolate(rows, time) for time in scheme.times])
        return u - load.offset, tau

    def control(self, load: Load) -> tuple[np.ndarray, np.ndarray | None]:
        """The field and the amplitudes that held in the middle of each interval of the load."""
        result, scheme = self._result, load.discretisation.scheme
        own, space = result._estimator.own(), result.problem.hierarchy.levels[-1].space
        assert own.adjoints is not None
        vertices = np.arange(len(self._level.points))
        field = np.array([self._move(space.function(row), vertices) for row in own.adjoints])
        rows = result.times[1:-1].searchsorted(scheme.edges[1:] - scheme.durations / 2)
        has_same = len(result.problem.actuators) == len(load.discretisation.problem.actuators)
        amplitudes = own.amplitudes[rows] if has_same and own.amplitudes is not None else None
        return field[rows] / (2 * own.beta), amplitudes

    def _move(self, function: dolfinx.fem.Function, vertices: np.ndarray) -> np.ndarray:
        if function.function_space.mesh is self._level.mesh:
            return function.x.array[vertices]
        return SymbolicField("start", function, "a solution").at_vertices(self._level, vertices)
