"""Data as coefficients of forms: values at quadrature points, at vertices, or constants.

Data never enter a form as symbols, so each form is compiled once for all targets.
"""

import basix.ufl
import dolfinx
import numpy as np

from bsrcontrol.data.fields import Field, physical_points
from bsrcontrol.errors import InputError
from bsrcontrol.forms.rules import OPERATOR_DEGREE
from bsrcontrol.meshes.errors import collectively
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.reference import CELL_TYPES

type Coefficient = float | dolfinx.fem.Constant | dolfinx.fem.Function


def quadrature_points(level: MeshLevel, degree: int = OPERATOR_DEGREE) -> np.ndarray:
    """The reference points of a rule."""
    return basix.make_quadrature(CELL_TYPES[level.dim], degree)[0]


def at_quadrature(
    level: MeshLevel, values: np.ndarray, degree: int = OPERATOR_DEGREE
) -> dolfinx.fem.Function:
    """A function with the given values (cells, points) at the points of a rule."""
    element = basix.ufl.quadrature_element(CELL_TYPES[level.dim], degree=degree)
    return create_function(level.cellwise_space(element), values.ravel())


def create_function(
    space: dolfinx.fem.FunctionSpace, values: np.ndarray, name: str = "f"
) -> dolfinx.fem.Function:
    """A function with the given owned and ghost values."""
    function = dolfinx.fem.Function(space, name=name)
    function.x.array[:] = values
    return function


def sample(field: Field, level: MeshLevel, neutral: float | None = None) -> Coefficient:
    """The field as a coefficient. The neutral value stays a number, and so drops out of forms."""
    if field.constant is None:
        return at_quadrature(level, field.in_cells(level, quadrature_points(level)))
    return (
        field.constant
        if field.constant == neutral
        else dolfinx.fem.Constant(level.mesh, field.constant)
    )


def sample_region(field: Field, level: MeshLevel) -> dolfinx.fem.Function | None:
    """The indicator of a region, or None if that is the whole domain."""
    inside = field.in_cells(level, quadrature_points(level)) > 0.5
    count, total = level.comm.allreduce(np.array([inside.sum(), inside.size]))
    if count == 0:
        raise InputError(f"{field.name} '{field.description}' is empty on this mesh")
    return None if count == total else at_quadrature(level, inside)


def sample_on_sides(field: Field, level: MeshLevel, sides: np.ndarray) -> dolfinx.fem.Function:
    """The Q1 interpolant on some sides, and zero at all other vertices."""
    vertices = np.unique(level.vertices_of_sides(sides))
    function = dolfinx.fem.Function(level.space)
    function.x.array[vertices] = field.at_vertices(level, vertices)
    return function


def values_of(coefficient: Coefficient) -> np.ndarray:
    """One value, or one for each quadrature point."""
    if isinstance(coefficient, dolfinx.fem.Function):
        return coefficient.x.array
    return np.atleast_1d(float(coefficient))


def require(
    field: Field, level: MeshLevel, values: np.ndarray, holds: np.ndarray, fault: str
) -> None:
    """Refuse a coefficient that breaks a condition, and say where."""
    with collectively(level.comm):
        if len(level.cells) and not holds.all():
            points = quadrature_points(level)
            cell, point = divmod(int(np.argmin(holds)), len(points))
            x = physical_points(level, points[[point]], slice(cell, cell + 1))
            value = np.broadcast_to(values, holds.shape)[[np.argmin(holds)]]
            field.require(np.array([False]), value, x, fault)


def coarsen(
    coefficient: Coefficient | None, fine: MeshLevel, coarse: MeshLevel
) -> Coefficient | None:
    """Give each quadrature point of a coarse cell the mean of the child cell that holds it."""
    if isinstance(coefficient, dolfinx.fem.Constant):
        return dolfinx.fem.Constant(coarse.mesh, float(coefficient))
    if not isinstance(coefficient, dolfinx.fem.Function):
        return coefficient
    dim = fine.dim
    means = (
        coefficient.x.array.reshape(-1, 2**dim)
        .mean(axis=1)
        .reshape((-1,) + (coarse.divisions, 2) * dim)
    )
    by_child = means.transpose(0, *range(1, 2 * dim, 2), *range(2, 2 * dim + 1, 2)).reshape(
        -1, 2**dim
    )
    return at_quadrature(
        coarse, by_child[:, (quadrature_points(coarse) > 0.5) @ (1 << np.arange(dim))]
    )
