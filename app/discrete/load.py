"""The right-hand side: all that depends on the target and the boundary values."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from bsrcontrol import forms
from bsrcontrol.discrete.coefficients import (
    at_quadrature,
    quadrature_points,
    sample,
    sample_on_sides,
)
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.forms.rules import OPERATOR_DEGREE, TARGET_DEGREE
from bsrcontrol.problem.statement import ControlProblem


@dataclass(frozen=True)
class Load:
    """The data of one solve.

    Attributes:
        rows: The right-hand sides of the rows for u and τ.
        lift: g at the fixed vertices, and zero elsewhere.
        target: û at quadrature points.
        nodal_target: û at the vertices, for display.
    """

    rows: np.ndarray
    lift: dolfinx.fem.Function
    target: dolfinx.fem.Function
    nodal_target: np.ndarray

    def padded(self, fields: int) -> np.ndarray:
        """The rows, after a zero row for f if the system has three fields."""
        return self.rows if fields == 2 else np.vstack([np.zeros_like(self.rows[:1]), self.rows])


def assemble_load(discretisation: Discretisation, problem: ControlProblem) -> Load:
    """Assemble the data of a problem that shares its operators with the discretisation."""
    level, assembler, V = discretisation.level, discretisation.assembler, discretisation.level.space
    degree = TARGET_DEGREE if discretisation.observed is None else OPERATOR_DEGREE
    target = at_quadrature(
        level, problem.target.in_cells(level, quadrature_points(level, degree)), degree
    )
    nodal_target = problem.target.at_vertices(level)

    lift = dolfinx.fem.Function(V)
    dirichlet = [(p.sides, p.value) for p in problem.conditions if p.kind == "dirichlet"]
    for sides, value in [(problem.default_sides, problem.boundary), *dirichlet]:
        vertices = np.flatnonzero(level.mark(level.vertices_of_sides(sides)))
        lift.x.array[vertices] = (
            nodal_target[vertices] if value is None else value.at_vertices(level, vertices)
        )
    lift.x.scatter_forward()

    is_lifted = level.comm.allreduce(int(np.count_nonzero(lift.x.array))) > 0
    equation = [forms.lift_load(a, lift) for a in discretisation.state_forms if is_lifted]
    if problem.source.constant != 0:
        equation.append(forms.source_load(V, sample(problem.source, level)))
    for part in problem.conditions:
        if part.kind != "dirichlet" and part.value is not None and part.value.constant != 0:
            flux = sample_on_sides(part.value, level, part.sides)
            equation.append(forms.flux_load(V, flux, level.side_measure(part.sides)))

    tracking = forms.target_load(V, target, lift, discretisation.observed)
    rows = np.array([assembler.vector(tracking), assembler.vector(*equation)])
    return Load(rows, lift, target, nodal_target)
