"""Dirichlet values that a fast flow crosses, imposed by Nitsche's method.

The state has a layer of width κ/|b·n| where the flow leaves, and the adjoint where it enters.
Fixed values force that layer into one cell, and the cells before it oscillate. Weak values let a
mesh that is too coarse for the layer leave it out.
"""

from dataclasses import dataclass
from typing import Self

import dolfinx
import numpy as np
import ufl
from ufl.core.expr import Expr

from bsrcontrol.data.fields import Field
from bsrcontrol.discrete.coefficients import Coefficient, sample_on_sides
from bsrcontrol.discrete.conductivity import times_factors
from bsrcontrol.discrete.convection import at_vertices, snapshots
from bsrcontrol.forms.convection import inflow, nitsche, normal_peclet
from bsrcontrol.forms.rules import Data
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.problem.statement import ControlProblem


def keep_fixed(problem: ControlProblem, sides: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
    """The prescribed vertices whose Péclet number across these sides never exceeds 1."""
    if problem.velocity is None:
        return prescribed
    level = problem.hierarchy.levels[-1]
    is_crossed, ds = np.zeros_like(prescribed), level.side_measure(sides)
    for snapshot in snapshots(problem):
        terms = normal_peclet(level.space, *_on_sides(snapshot, level, sides), ds)
        carried, conducted = (at_vertices(level, term) for term in terms)
        is_crossed |= abs(carried) > conducted
    # An observation or a control of the boundary's own values must meet g itself.
    held = problem.controlled_part
    for others in (problem.observed_sides, held.sides if held else None):
        if others is not None:
            is_crossed &= ~level.mark(level.vertices_of_sides(others))
    return prescribed & ~is_crossed


@dataclass(frozen=True)
class WeakDirichlet:
    """The forms on the Dirichlet sides that have a free vertex. The last two act on u − g."""

    flux: ufl.Form
    penalty: ufl.Form
    inflow: ufl.Form

    @classmethod
    def create(cls, problem: ControlProblem, sides: np.ndarray, unknowns: Unknowns) -> Self | None:
        """The forms, if any of these sides need them."""
        if problem.velocity is None:
            return None
        level = unknowns.level
        sides = sides[~unknowns.fixed[level.vertices_of_sides(sides)].all(axis=1)]
        if not level.comm.allreduce(len(sides)):
            return None
        (b, kappa), ds = _on_sides(problem, level, sides), level.side_measure(sides)
        return cls(*nitsche(level.space, kappa, ds), inflow(level.space, b, ds))

    @property
    def forms(self) -> list[ufl.Form]:
        """What they add to K. The sum is symmetric."""
        return [self.flux + self.penalty + self.inflow]

    def loads(self, g: dolfinx.fem.Function) -> list[ufl.Form]:
        """What they add to the right-hand side."""
        return [ufl.action(self.penalty + self.inflow, g)]


def _on_sides(problem: ControlProblem, level: MeshLevel, sides: np.ndarray) -> tuple[Expr, Data]:
    """b and κ, whose values at the cells' quadrature points are of no use there."""

    def coefficient(field: Field) -> Coefficient:
        if field.constant is None:
            return sample_on_sides(field, level, sides)
        return dolfinx.fem.Constant(level.mesh, field.constant)

    assert problem.velocity is not None
    factors = list(map(coefficient, problem.anisotropy.fields)) if problem.anisotropy else []
    kappa = times_factors(coefficient(problem.diffusion), [*factors], level.dim)
    return ufl.as_vector(list(map(coefficient, problem.velocity.fields))), kappa
