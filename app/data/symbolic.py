"""UFL expressions and DOLFINx functions as data, on whichever mesh they were written."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.domain import extract_domains

from bsrcontrol.data.fields import Field, physical_points
from bsrcontrol.data.probing import probe
from bsrcontrol.errors import InputError
from bsrcontrol.meshes.errors import collectively
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.runtime.compilation import compile_safely


class SymbolicField(Field):
    """A scalar UFL expression. Its functions are read anew at each evaluation."""

    def __init__(
        self, name: str, expression: ufl.core.expr.Expr, origin: str | None = None
    ) -> None:
        is_function = isinstance(expression, dolfinx.fem.Function)
        kind = f"Function {expression.name}" if is_function else "UFL expression"
        super().__init__(name, origin or kind)
        if expression.ufl_shape != ():
            raise InputError(f"{name} must be a scalar, not of shape {expression.ufl_shape}")
        self._expression = expression

    def in_cells(
        self, level: MeshLevel, points: np.ndarray, cells: np.ndarray | None = None
    ) -> np.ndarray:
        cells = np.arange(len(level.cells)) if cells is None else cells
        moved = self._move_to(level)
        compiled = compile_safely(
            level.comm, lambda: dolfinx.fem.Expression(moved, points, level.comm, dtype=np.float64)
        )
        values = compiled.eval(level.mesh, cells.astype(np.int32)).reshape(len(cells), len(points))
        with collectively(level.comm):
            if not (finite := np.isfinite(values)).all():
                self.require(finite, values, physical_points(level, points, cells), "is not finite")
        return values

    def _move_to(self, level: MeshLevel) -> ufl.core.expr.Expr:
        mesh, domain = level.mesh, level.mesh.ufl_domain()
        # Derivatives first: they need the shapes of the mesh that they were written on.
        expression = ufl.algorithms.expand_derivatives(self._expression)
        x = [*ufl.SpatialCoordinate(mesh), 0]
        moved: dict[Any, Any] = {
            old: ufl.as_vector(x[: old.ufl_shape[0]])
            for old in extract_type(expression, ufl.SpatialCoordinate)
        }
        for constant in extract_type(expression, ufl.Constant):
            moved[constant] = dolfinx.fem.Constant(mesh, np.array(constant.value, float))
        for function in extract_coefficients(expression):
            if function.function_space.mesh.ufl_domain() is not domain:
                moved[function] = interpolate(function, level, self.name)
        expression = ufl.replace(expression, moved)
        if any(other is not domain for other in extract_domains(expression)):
            raise InputError(
                f"{self.name} uses cell geometry of another mesh; write it on hierarchy.finest"
            )
        return expression


def interpolate(
    function: dolfinx.fem.Function, level: MeshLevel, name: str
) -> dolfinx.fem.Function:
    """A function of another mesh, in a space of the same degree on this one."""
    element, cell = function.ufl_element(), level.mesh.basix_cell()
    degree, jumps = element.embedded_superdegree, element.sobolev_space != ufl.H1
    # Where it may jump, interior points take no side.
    variant = basix.LagrangeVariant.gl_centroid if jumps else basix.LagrangeVariant.gll_warped
    lagrange = basix.ufl.element(
        "Lagrange", cell, degree, variant, discontinuous=jumps, shape=function.ufl_shape or None
    )
    space = dolfinx.fem.functionspace(level.mesh, lagrange)
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, : level.dim]
    values, result = probe(function, points, name), dolfinx.fem.Function(space)
    result.x.array[: values.size] = values.ravel()
    result.x.scatter_forward()
    return result
