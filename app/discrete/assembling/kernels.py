"""Run the kernels that FFCx compiles from UFL forms, a few thousand cells at a time.

DOLFINx's own loop would first copy every coefficient of every cell, and it needs a CSR matrix.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, Self

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from bsrcontrol.algebra.kernels.tabulation import tabulate
from bsrcontrol.forms.rules import Rule
from bsrcontrol.meshes.level import ROUNDING, MeshLevel
from bsrcontrol.runtime.compilation import compile_kernel

# The tensors of so many numbers are made at a time, which keeps them in the cache.
CHUNK = 1 << 16
# A lattice of simplices has up to so many shapes of cell, and one of boxes may have a single one.
SHAPES = 6
# From so many children on, it pays to ask whether those of a coarse cell are all equal.
MANY_CHILDREN = 64


class Samples(ufl.Coefficient):
    """Values (cells, points) at the points of a rule. Unlike a `Function`, it needs no dofmap."""

    def __init__(self, level: MeshLevel, rule: Rule, values: np.ndarray) -> None:
        super().__init__(sample_space(level, rule))
        self.values = values


class Nodal(ufl.Coefficient):
    """Values at the owned and ghost vertices. Unlike a `Function`, it borrows any array."""

    def __init__(self, level: MeshLevel) -> None:
        super().__init__(level.space)
        self.cells, self.values = level.cells, np.empty(0)


def sample_space(level: MeshLevel, rule: Rule) -> ufl.FunctionSpace:
    """The space of `Samples`."""
    domain = level.mesh.ufl_domain()
    return ufl.FunctionSpace(domain, _quadrature_element(level.shape, rule.degree(domain)))


@cache
def _quadrature_element(shape: basix.CellType, degree: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.quadrature_element(shape, degree=degree)


def split_integrals(form: ufl.Form) -> list[ufl.Form]:
    """The parts of a form that each have one domain and one rule, those over the cells first."""
    groups: dict[tuple, list[ufl.Integral]] = {}
    for integral in sorted(form.integrals(), key=lambda i: i.integral_type() != "cell"):
        key = (integral.integral_type(), id(integral.subdomain_data()), str(integral.metadata()))
        groups.setdefault(key, []).append(integral)
    return [form] if len(groups) == 1 else [ufl.Form(group) for group in groups.values()]


class Kernel:
    """A compiled form. Its coefficients are read anew at each run."""

    def __init__(self, level: MeshLevel, form: ufl.Form) -> None:
        self._integrals = [
            _Integral(level, part) for part in split_integrals(level.over_body(form))
        ]

    def on(self, level: MeshLevel) -> Self:
        """The same form on another level, which spares UFL's work. It must have no coefficients."""
        other = copy.copy(self)
        other._integrals = [integral.on(level) for integral in self._integrals]
        return other

    def in_cells(self, cells: np.ndarray) -> Self:
        """The same form, with its integrals over all cells cut down to these."""
        other = copy.copy(self)
        other._integrals = [integral.in_cells(cells) for integral in self._integrals]
        return other

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some cells' vertices with their tensors, which are valid until the next turn.

        If there are fewer tensors than cells, each stands for equally many consecutive cells.
        """
        return itertools.chain(*self._integrals)


class _Integral:
    """One integral, over all cells or over some sides."""

    def __init__(self, level: MeshLevel, form: ufl.Form) -> None:
        self._level, self._constants = level, form.constants()
        self._address, positions = compile_kernel(level.comm, form)
        self._coefficients = [form.coefficients()[position] for position in positions]
        self._shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        (sides,) = {id(data := i.subdomain_data()): data for i in form.integrals()}.values()
        self._sides = None if sides is None else sides[0][1].reshape(-1, 2)
        can_repeat = not has_type(form, ufl.SpatialCoordinate) and sides is None
        self._is_uniform = can_repeat and not self._coefficients
        self._is_remembered = self._is_uniform or (can_repeat and len(self._shape) == 2)

    def on(self, level: MeshLevel) -> Self:
        assert self._sides is None and not self._coefficients
        other = copy.copy(self)
        other._level = level
        return other

    def in_cells(self, cells: np.ndarray) -> Self:
        other = copy.copy(self)
        if self._sides is None:
            other._sides = np.column_stack([cells, 0 * cells]).astype(np.int32)
            other._is_uniform = False
        return other

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        level, size = self._level, math.prod(self._shape)
        step, is_lattice = (
            CHUNK // max(size, 8),
            level.is_simplicial and level.lattice.divisions > 2,
        )
        memory = self._is_remembered * (SHAPES if is_lattice else 1)
        constants = np.concatenate([[], *(np.ravel(c.value) for c in self._constants)])
        tensors, known = np.empty((step, size)), None
        scratch = np.empty(3 * level.cells.shape[1]), np.zeros(2, np.uint8)
        for batch, repeat in self._batches(step):
            cells: slice | np.ndarray = slice(batch.start, batch.stop, repeat)
            sides = np.zeros(step, np.int32)
            if self._sides is not None:
                cells, sides = self._sides[cells].T.copy()
            vertices = as_vertices(level.cells[cells])
            values = [
                _read(coefficient, cells, len(vertices)) for coefficient in self._coefficients
            ]
            w = np.concatenate([np.empty((len(vertices), 0)), *values], axis=1)
            if known is None:
                known = np.full((memory, 3 * vertices.shape[1] + w.shape[1] + size), np.nan)
            given = (level.points, vertices, sides, w, constants)
            tabulate(self._address, ROUNDING, *given, known, tensors, *scratch)
            found = tensors[: len(vertices)].reshape(-1, *self._shape)
            yield vertices if repeat == 1 else as_vertices(level.cells[batch]), found

    def _batches(self, step: int) -> Iterator[tuple[slice, int]]:
        """Cells or sides that need up to so many tensors, and how many of them share one."""
        level = self._level
        stretches = [(len(level.cells if self._sides is None else self._sides), 1)]
        if self._is_uniform and level.children >= MANY_CHILDREN:
            stretches = [
                (level.children * len(list(same)), level.children if is_even else 1)
                for is_even, same in itertools.groupby(level.has_equal_children)
            ]
        start = 0
        for count, repeat in stretches:
            for first in range(start, start := start + count, step * repeat):
                yield slice(first, min(first + step * repeat, start)), repeat


def as_vertices(cells: np.ndarray) -> np.ndarray:
    """In one form, since numba would compile anew for an array that can be written."""
    view = np.ascontiguousarray(cells, np.int32).view()
    view.flags.writeable = False
    return view


def _read(
    coefficient: Samples | Nodal | dolfinx.fem.Function, cells: Any, count: int
) -> np.ndarray:
    if isinstance(coefficient, Samples):
        return coefficient.values[cells]
    if isinstance(coefficient, Nodal):
        return coefficient.values.take(coefficient.cells[cells])
    dofmap = coefficient.function_space.dofmap
    values = coefficient.x.array.reshape(-1, dofmap.bs) if dofmap.bs > 1 else coefficient.x.array
    return values.take(dofmap.list[cells], axis=0).reshape(count, -1)
