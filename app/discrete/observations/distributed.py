"""The misfit ‖u − û‖ over the domain or a region of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Self

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import ufl

from bsrcontrol.algebra.norm import chunks
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.data.fields import Field
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.coefficients import inset, quadrature_points, require
from bsrcontrol.discrete.assembling.jumps import sample_across_jumps, sample_within_range
from bsrcontrol.discrete.assembling.kernels import Kernel, Nodal, Samples
from bsrcontrol.discrete.assembling.regions import sample_region
from bsrcontrol.discrete.observations.observation import Observation
from bsrcontrol.discrete.output import Output
from bsrcontrol.errors import InputError
from bsrcontrol.forms.costs.misfit import Misfit
from bsrcontrol.forms.model import derivative
from bsrcontrol.forms.rules import dx, dx_target
from bsrcontrol.problem.statement import ControlProblem


class DistributedObservation(Observation):
    """û at the quadrature points.

    Attributes:
        region: The share of each (cells, points) that is observed, or None for all.
    """

    def __init__(
        self, assembler: Assembler, region: np.ndarray | None, weight: Field | None
    ) -> None:
        self._assembler, self._level = assembler, assembler.level
        self.region, self.fills_domain = region, region is None and weight is None
        self._rule = dx_target if region is None else dx
        values = region if weight is None else self._sample_weight(weight)
        self._weight = None if values is None else Samples(self._level, self._rule, 1.0 * values)
        self._target, self._state = (
            Samples(self._level, self._rule, np.empty(0)),
            Nodal(self._level),
        )

    @classmethod
    def create(cls, problem: ControlProblem, assembler: Assembler) -> Self | None:
        if not problem.has_target or not problem.observes_domain:
            return None
        region = sample_region(problem.observe_region, assembler.level)
        observation = cls(assembler, region, problem.weight)
        if observation._weight is not None and not problem.period:  # there, other times may count
            observation._refuse_zero(observation._weight.values)
        return observation

    def mass(self) -> SymmetricOperator:
        u, weight = ufl.Coefficient(self._assembler.V), self._weight
        cost = Misfit(0.0, measure=dx) if weight is None else Misfit(0.0, weight, self._rule)
        return self._assembler.symmetric(derivative(derivative(cost.value(u), u), u))

    def wanted(self, problem: ControlProblem) -> np.ndarray:
        level, target = self._level, problem.target
        if self.region is None and target.may_jump:
            return sample_across_jumps(target, level, self._rule)
        if self.region is None:
            return target.in_cells(level, quadrature_points(level, self._rule))
        return sample_within_range(target, level, self._rule)[self.region > 0]

    def load(self, wanted: np.ndarray, lift: dolfinx.fem.Function) -> np.ndarray:
        with self._at(wanted, lift):
            return -self._assembler.vector(self._gradient)

    def squared_misfit(self, wanted: np.ndarray, state: dolfinx.fem.Function) -> float:
        with self._at(wanted, state):
            return 2 * self._assembler.scalar(self._value)

    def extent(self) -> float:
        if self._weight is None:
            return self._level.comm.allreduce(float(self._assembler.cell_volumes.sum()))
        return self._assembler.scalar(self._weight * self._rule)

    def greatest_gap(
        self, problem: ControlProblem, wanted: np.ndarray, shifted: np.ndarray, offset: float
    ) -> float:
        """At the quadrature points, and at the corners of the cells where it may be greater."""
        level, wanted, greatest = self._level, self._in_all_cells(wanted), 0.0
        basis = level.shape_functions(points := quadrature_points(level, self._rule))
        if problem.target.may_jump:  # `wanted` has fitted values in the cut cells
            wanted = problem.target.in_cells(level, points) - offset
        reach = np.empty(len(level.cells))
        for cells in chunks(len(reach)):
            gaps = abs(basis @ shifted.take(level.cells[cells].T) - wanted[cells].T)
            counts = True if self._weight is None else self._weight.values[cells].T > 0
            high = (gaps * counts).max(axis=0)
            reach[cells] = (3 * high - 2 * gaps.min(axis=0)) * np.all(counts, axis=0)
            greatest = max(greatest, high.max())
        worst = np.flatnonzero(reach > level.comm.allreduce(greatest, MPI.MAX))
        corners = inset(basix.geometry(level.shape))
        u = shifted[level.cells[worst]] @ level.shape_functions(corners).T + offset
        return float(abs(u - problem.target.in_cells(level, corners, worst)).max(initial=greatest))

    def report(self, problem: ControlProblem, state: dolfinx.fem.Function) -> Output:
        values = problem.target.at_vertices(self._level)
        share = np.ones(len(self._level.cells)) if self.region is None else self.region.mean(axis=1)
        return Output([self._level.space.function(values, "target")], observed_cells=[share])

    def _sample_weight(self, weight: Field) -> np.ndarray:
        level = self._level
        values = weight.in_cells(level, quadrature_points(level, self._rule))
        values = values if self.region is None else values * self.region
        require(weight, level, values, values >= 0, "must not be negative", self._rule)
        return values

    def _refuse_zero(self, weights: np.ndarray) -> None:
        if not self._level.comm.allreduce(int(weights.any())):
            raise InputError("weight is zero wherever the state is observed")

    @cached_property
    def _cost(self) -> ufl.Form:
        """A region may cut cells, and then load and matrix must see it at the same points."""
        weight = 1 if self._weight is None else self._weight
        return Misfit(self._target, weight, self._rule).value(self._state)

    @cached_property
    def _value(self) -> Kernel:
        return self._assembler.compile(self._cost)

    @cached_property
    def _gradient(self) -> Kernel:
        return self._assembler.compile(derivative(self._cost, self._state))

    @contextmanager
    def _at(self, wanted: np.ndarray, state: dolfinx.fem.Function) -> Iterator[None]:
        """All time steps share the forms, as UFL takes longer than a small mesh's cells."""
        self._target.values, self._state.values = self._in_all_cells(wanted), state.x.array
        try:
            yield
        finally:
            self._target.values = self._state.values = np.empty(0)

    def _in_all_cells(self, wanted: np.ndarray) -> np.ndarray:
        if self.region is None:
            return wanted
        values = np.zeros(self.region.shape)
        values[self.region > 0] = wanted
        return values
