"""A source f in the domain or in a region of it. Its sites are the quadrature points there."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from bsrcontrol import forms
from bsrcontrol.algebra.kernels.assembly import add_rows
from bsrcontrol.algebra.norm import chunks
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.data.fields import Field, PointField
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.coefficients import (
    create_cell_function,
    quadrature_points,
    require,
    sample,
)
from bsrcontrol.discrete.assembling.jumps import sample_across_jumps
from bsrcontrol.discrete.assembling.kernels import Kernel, Samples, as_vertices
from bsrcontrol.discrete.assembling.regions import sample_region
from bsrcontrol.discrete.controls.control import Control, show_law
from bsrcontrol.discrete.equation.state_equation import StateEquation
from bsrcontrol.discrete.output import Account, Output, Supply
from bsrcontrol.forms.rules import dx
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.problem.statement import ControlProblem


class DistributedControl(Control):
    """f on the cells.

    Attributes:
        region: The share (cells, points) of each quadrature point that is controlled, or None.
    """

    has_cell_means = True

    def __init__(self, assembler: Assembler, region: np.ndarray | None) -> None:
        self.assembler, self.region, self.fills_domain = assembler, region, region is None
        self._level = level = assembler.level
        self._basis = level.shape_functions(quadrature_points(level))
        self._cells = slice(None) if region is None else np.flatnonzero(region.any(axis=1))
        self._points = slice(None) if region is None else np.flatnonzero(region[self._cells])
        self._vertices = level.cells[self._cells]
        self._indicator: Field | None = None

    @classmethod
    def create(cls, problem: ControlProblem, equation: StateEquation) -> Self | None:
        if not problem.controls_domain:
            return None
        level = equation.assembler.level
        control = cls(equation.assembler, sample_region(problem.control_region, level))
        control._indicator = problem.control_region
        lower, upper = _sample_bounds(problem, level)
        if problem.lower is not None and lower is not None and upper is not None:
            region = problem.control_region
            outside = False if region is None else sample(region, level) <= 0.5
            require(
                problem.lower, level, lower, (lower <= upper) | outside, "must not exceed upper"
            )
            lower = np.minimum(lower, upper)  # a site in a cut cell may lie outside
        control.lower, control.upper = control._pick_bounds(lower, upper)
        return control

    def coarsened(self, problem: ControlProblem, assembler: Assembler) -> Self:
        region, level = None, assembler.level
        if self.region is not None:
            parents = self._level.parents(level)
            share = np.bincount(parents, self.cell_share) / np.bincount(parents)
            region = np.repeat(share[:, None], len(quadrature_points(level)), axis=1)
        control = type(self)(assembler, region)
        lower, upper = _sample_bounds(problem, level)
        if lower is not None and upper is not None:
            lower = np.minimum(lower, upper)  # they were checked at the finest points only
        control.lower, control.upper = control._pick_bounds(lower, upper)
        return control

    @cached_property
    def weights(self) -> np.ndarray:
        weights = self.pick(self.assembler.cell_weights)
        return weights if self.region is None else weights * self.pick(self.region)

    @property
    def cell_share(self) -> np.ndarray:
        """The share of each cell that is controlled."""
        return np.ones(len(self._level.cells)) if self.region is None else self.region.mean(axis=1)

    def response(self, eigenvalue: float, volume: float) -> float:
        """A small region acts more strongly than its size says, so the whole domain stands in."""
        return 1 / (eigenvalue**2 * volume)

    def evaluate(self, nodal: np.ndarray) -> np.ndarray:
        values = np.empty((len(self._vertices), len(self._basis)))
        for part in chunks(len(values)):
            np.matmul(nodal.take(self._vertices[part]), self._basis.T, out=values[part])
        return values.ravel()[self._points]

    def squared_norms(self, nodal: Iterable[np.ndarray]) -> list[float]:
        """This rank's share of ‖E x‖² for each x, without keeping the values at the sites."""
        rows, weights = list(nodal), self._in_own_cells(self.weights)
        totals = np.zeros(len(rows))
        for part in chunks(len(weights)):
            vertices = self._vertices[part].astype(np.intp)
            totals += [
                np.vdot((x.take(vertices) @ self._basis.T) ** 2, weights[part]) for x in rows
            ]
        return totals.tolist()

    def load(self, f: np.ndarray) -> np.ndarray:
        return self._spread(f)[self.assembler.unknowns.dofs]

    def supplies(self, f: np.ndarray) -> Iterator[Supply]:
        yield Supply(self._spread(f), Account.SOURCES)

    def _spread(self, f: np.ndarray) -> np.ndarray:
        weights, f = map(self._in_own_cells, np.broadcast_arrays(self.weights, f))
        nodal = np.zeros(len(self._level.points))
        for part in chunks(len(weights)):
            loads = (weights[part] * f[part]) @ self._basis
            add_rows(as_vertices(self._vertices[part]), loads.reshape(*loads.shape, 1), nodal)
        return self._level.sum_over_ranks(nodal)

    def mass(self, share: np.ndarray) -> SymmetricOperator:
        weight, form = self._weighted_mass
        share = share if self.region is None else share * self.pick(self.region)
        weight.values[self._cells] = self._in_own_cells(share)
        return self.assembler.symmetric(form)

    def report(
        self, problem: ControlProblem, f: np.ndarray, tau: np.ndarray, state: np.ndarray
    ) -> Output:
        """`control` is the law at the vertices, for display. `cell_control` is what acts."""
        control, active = show_law(problem, self._level, tau, slice(None))
        return self._report(
            f, {"control": control} | ({} if active is None else {"active": active})
        )

    def report_given(self, f: np.ndarray, field: Field | None) -> Output:
        return self._report(
            f, {"control": field.at_vertices(self._level) if field else np.zeros(1)}
        )

    def _report(self, f: np.ndarray, nodal: dict[str, np.ndarray]) -> Output:
        level, region = self._level, self._indicator
        inside = True if region is None else region.at_vertices(level) >= 0.5
        functions = [level.space.function(np.where(inside, v, 0), n) for n, v in nodal.items()]
        functions.append(create_cell_function(level, self.cell_means(f), "cell_control"))
        return Output(functions, controlled_cells=[self.cell_share])

    def cell_means(self, f: np.ndarray) -> np.ndarray:
        """The mean of f in every cell."""
        integrals = np.zeros(len(self._level.cells))
        integrals[self._cells] = np.einsum("cq,cq->c", *map(self._in_own_cells, (self.weights, f)))
        return integrals / self.assembler.cell_volumes

    def sample(self, field: Field) -> np.ndarray:
        """A given control at the sites.

        Values for each cell that vanish wherever the region does are taken as cell means, as in
        `cell_control`: a cell that the region cuts keeps its whole power.
        """
        is_plain = self.region is not None  # the jump of the region's own edge must not count twice
        values = (sample if is_plain else sample_across_jumps)(field, self._level)
        values = np.broadcast_to(values, self.assembler.cell_weights.shape)
        if self.region is not None and not isinstance(field, PointField):
            faults = np.ptp(values, axis=1).any() or values[~self.region.any(axis=1), 0].any()
            if not self._level.comm.allreduce(int(faults)):
                return self.from_cell_means(values[:, 0])
        return self.pick(values)

    def from_cell_means(self, means: np.ndarray) -> np.ndarray:
        """The control that is even over the sites of each cell, and has these means."""
        covered = self._in_own_cells(self.weights).sum(axis=1)
        even = (means * self.assembler.cell_volumes)[self._cells] / covered
        return even.repeat(len(self._basis))[self._points]

    def pick(self, samples: np.ndarray) -> np.ndarray:
        """Values (cells, points) at the sites. A constant stays one value."""
        return samples[self._cells].ravel()[self._points] if samples.ndim else samples

    def _pick_bounds(self, *bounds: np.ndarray | None) -> list[np.ndarray | None]:
        return [None if bound is None else self.pick(bound) for bound in bounds]

    def _in_own_cells(self, values: np.ndarray) -> np.ndarray:
        """Values at the sites as (cells that have sites, points), with zero at other points."""
        if self.region is not None:
            values, given = np.zeros(len(self._vertices) * len(self._basis)), values
            values[self._points] = given
        return values.reshape(-1, len(self._basis))

    @cached_property
    def _weighted_mass(self) -> tuple[Samples, Kernel]:
        weight = Samples(self._level, dx, np.zeros((len(self._level.cells), len(self._basis))))
        return weight, self.assembler.compile(forms.mass(self.assembler.V, weight))


def _sample_bounds(problem: ControlProblem, level: MeshLevel) -> list[np.ndarray | None]:
    return [None if b is None else sample(b, level) for b in (problem.lower, problem.upper)]
