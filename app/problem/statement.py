"""The statement of a control problem."""

import copy
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

from bsrcontrol.data.fields import Field
from bsrcontrol.data.sources import create_field, create_region
from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy
from bsrcontrol.problem.conditions import (
    BoundaryPart,
    Condition,
    create_boundary_value,
    locate_conditions,
)

DEFAULT_BETA = 1e-4
NO_TARGET = 'a target is required, such as --target "sin(pi*x)*sin(pi*y)"'
# Beyond these, the blocks of the system leave the range of floating-point numbers.
BETA_RANGE = (1e-50, 1e50)


class ControlProblem:
    """Minimise ½‖u − û‖² + β‖f‖² + γ‖f‖₁ subject to −∇·(κ∇u) + cu = f + s, lower ≤ f ≤ upper.

    Data may be a number, an expression such as "sin(pi*x)", a file, a callable of x as in DOLFINx,
    a UFL expression, a `Function`, or a dictionary from cell tags to any of these.

    Args:
        hierarchy: The meshes.
        target: û. Only a simulation does without, and may give None.
        beta: β. Codes that write the cost as (α/2)‖f‖² have α = 2β.
        boundary: g in u = g, or "target" for g = û, wherever `conditions` says nothing else.
        source: s.
        diffusion: κ > 0.
        reaction: c ≥ 0.
        conditions: `Dirichlet`, `Neumann` and `Robin` conditions on parts of the boundary.
        lower: The lower bound on f.
        upper: The upper bound on f.
        sparsity: γ ≥ 0.
        control_region: Where f acts: cell tags or a condition such as "x < 0.5".
        observe_region: Where the misfit counts, likewise.
    """

    def __init__(
        self,
        hierarchy: MeshHierarchy,
        target: Any,
        beta: float = DEFAULT_BETA,
        boundary: Any = 0.0,
        *,
        source: Any = 0.0,
        diffusion: Any = 1.0,
        reaction: Any = 0.0,
        conditions: Sequence[Condition] = (),
        lower: Any = None,
        upper: Any = None,
        sparsity: float = 0.0,
        control_region: Any = None,
        observe_region: Any = None,
    ) -> None:
        if not isinstance(hierarchy, MeshHierarchy):
            raise InputError("the first argument must be a MeshHierarchy(mesh, refinements)")
        self.hierarchy = hierarchy
        self.beta, self.sparsity = check_beta(beta), _check_sparsity(sparsity)
        self._target = None if target is None else create_field("target", target, hierarchy)
        self.boundary = create_boundary_value("boundary", boundary, hierarchy)
        self.source = create_field("source", source, hierarchy)
        self.diffusion = create_field("diffusion", diffusion, hierarchy)
        self.reaction = create_field("reaction", reaction, hierarchy)
        self.lower = self._create_bound("lower", lower, -math.inf)
        self.upper = self._create_bound("upper", upper, math.inf)
        self.control_region = self._create_region("control-region", control_region)
        self.observe_region = self._create_region("observe-region", observe_region)
        self.conditions, self.default_sides = locate_conditions(conditions, hierarchy)

    @property
    def target(self) -> Field:
        """û."""
        if self._target is None:
            raise InputError(NO_TARGET)
        return self._target

    @target.setter
    def target(self, field: Field) -> None:
        self._target = field

    @property
    def has_target(self) -> bool:
        """Whether û is given."""
        return self._target is not None

    @property
    def dirichlet_parts(self) -> list[BoundaryPart]:
        """The sides with a value of u, those without a condition first."""
        default = BoundaryPart("dirichlet", "rest", self.default_sides, self.boundary)
        return [default, *(part for part in self.conditions if part.kind == "dirichlet")]

    @property
    def flux_parts(self) -> list[BoundaryPart]:
        """The Neumann and Robin conditions."""
        return [part for part in self.conditions if part.kind != "dirichlet"]

    @property
    def is_linear(self) -> bool:
        """Whether the control is free of bounds and of the L¹ cost."""
        return self.lower is None and self.upper is None and self.sparsity == 0

    def replace(
        self, *, target: Any = None, boundary: Any = None, beta: float | None = None
    ) -> Self:
        """A copy with other data, on the same operators."""
        other = copy.copy(self)
        if target is not None:
            other._target = create_field("target", target, self.hierarchy)
        if boundary is not None:
            other.boundary = create_boundary_value("boundary", boundary, self.hierarchy)
        if beta is not None:
            other.beta = check_beta(beta)
        return other

    def describe(self) -> dict[str, Any]:
        """The problem as understood, in JSON's types."""
        names = "source diffusion reaction lower upper control_region observe_region"
        fields = {"target": self._target} | {name: getattr(self, name) for name in names.split()}
        return {
            "mesh": self.hierarchy.domain.name,
            "refine": self.hierarchy.refinements,
            "beta": self.beta,
            "boundary": "target" if self.boundary is None else self.boundary.description,
            **{name: field and field.description for name, field in fields.items()},
            "sparsity": self.sparsity,
            "conditions": [part.describe() for part in self.conditions],
        }

    def _create_bound(self, name: str, given: Any, no_bound: float) -> Field | None:
        is_absent = isinstance(given, Real | str) and str(given).strip("+ ") == str(no_bound)
        return None if given is None or is_absent else create_field(name, given, self.hierarchy)

    def _create_region(self, name: str, where: Any) -> Field | None:
        return None if where is None else create_region(name, where, self.hierarchy)


def _check_sparsity(sparsity: Any) -> float:
    if not isinstance(sparsity, Real) or not 0 <= float(sparsity) < math.inf:
        raise InputError(f"sparsity must be a finite number, 0 or more, not {sparsity!r}")
    return float(sparsity)


def check_beta(beta: Any) -> float:
    """Return β as a float, if it is valid."""
    if not isinstance(beta, Real) or not 0 < float(beta) < math.inf:
        raise InputError(f"beta must be a positive, finite number, not {beta!r}")
    if not BETA_RANGE[0] <= float(beta) <= BETA_RANGE[1]:
        raise InputError(
            "beta must lie between {:g} and {:g}; rescale the mesh".format(*BETA_RANGE)
        )
    return float(beta)
