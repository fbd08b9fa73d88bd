"""Data with several components: a velocity, and a conductivity that has directions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import ufl

from bsrcontrol.data.fields import Field
from bsrcontrol.data.sources import create_field
from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy


@dataclass(frozen=True)
class Components:
    """A field for each axis, or for each entry of a matrix, row by row."""

    name: str
    fields: tuple[Field, ...]
    description: Any

    @property
    def is_transient(self) -> bool:
        """Whether any of them depends on time."""
        return any(field.is_transient for field in self.fields)

    def at(self, time: float) -> Self:
        """The components at one time."""
        return replace(self, fields=tuple(field.at(time) for field in self.fields))


def create_vector(name: str, given: Any, hierarchy: MeshHierarchy) -> Components:
    """From data for each axis, or from one vector field."""
    dim = hierarchy.dim
    if isinstance(given, ufl.core.expr.Expr) and len(given.ufl_shape) == 1:
        given = list(given)
    if isinstance(given, list | tuple | np.ndarray) and len(given) == 3 and dim == 2:
        if create_field(name, given[2], hierarchy).constant == 0 or name == "anisotropy":
            given = given[:2]
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != dim:
        raise InputError(f"{name} needs {dim} components on this mesh, one for each axis")
    fields = tuple(
        create_field(f"{name} along {axis}", part, hierarchy)
        for axis, part in zip("xyz", given, strict=False)
    )
    return Components(name, fields, [field.description for field in fields])


def create_conductivity(
    diffusion: Any, anisotropy: Any, hierarchy: MeshHierarchy
) -> tuple[Field, Components | None]:
    """κ as a scalar, and the diagonal or the whole matrix that multiplies it, if there is one."""
    factors = None if anisotropy is None else create_vector("anisotropy", anisotropy, hierarchy)
    if not isinstance(diffusion, ufl.core.expr.Expr) or not diffusion.ufl_shape:
        return create_field("diffusion", diffusion, hierarchy), factors
    shape = (hierarchy.dim, hierarchy.dim)
    if diffusion.ufl_shape != shape:
        raise InputError(
            f"diffusion must be a scalar or of shape {shape}, not of shape {diffusion.ufl_shape}"
        )
    if factors:
        raise InputError("give anisotropy or a tensor as diffusion, not both")
    entries = tuple(create_field("diffusion", diffusion[ij], hierarchy) for ij in np.ndindex(shape))
    return create_field("diffusion", 1.0, hierarchy), Components("diffusion", entries, "UFL tensor")
