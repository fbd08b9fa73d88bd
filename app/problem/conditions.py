"""Boundary conditions, and the sides of the finest mesh on which each holds.

`where` is a facet tag (name or number), a list of tags, a condition such as "x < 1e-9" or a
function of x that holds at a side's midpoint, or "rest" for all that no other condition names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsrcontrol.data.fields import Field, PointField
from bsrcontrol.data.sources import create_field
from bsrcontrol.data.tags import REST, match_groups, select_groups
from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy


@dataclass(frozen=True)
class Dirichlet:
    """u = value. The value "target" stands for û."""

    where: Any
    value: Any = 0.0


@dataclass(frozen=True)
class Neumann:
    """κ ∂u/∂n = value."""

    where: Any
    value: Any = 0.0


@dataclass(frozen=True)
class Robin:
    """κ ∂u/∂n + transfer·u = value, with transfer ≥ 0."""

    where: Any
    transfer: Any
    value: Any = 0.0


type Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True)
class BoundaryPart:
    """A condition on this rank's sides. A value of None stands for the target."""

    kind: str
    where: str
    sides: np.ndarray
    value: Field | None
    transfer: Field | None = None

    def describe(self) -> dict[str, Any]:
        """The condition, for the summary."""
        value = "target" if self.value is None else self.value.description
        transfer = {} if self.transfer is None else {"transfer": self.transfer.description}
        return {"kind": self.kind, "where": self.where, **transfer, "value": value}


def create_boundary_value(name: str, given: Any, hierarchy: MeshHierarchy) -> Field | None:
    """Dirichlet data, or None for g = û."""
    is_target = isinstance(given, str) and given.strip().lower() == "target"
    return None if is_target else create_field(name, given, hierarchy)


def locate_conditions(
    conditions: Sequence[Condition], hierarchy: MeshHierarchy
) -> tuple[list[BoundaryPart], np.ndarray]:
    """Each condition on its sides, and the boundary sides that none of them names."""
    comm, groups = hierarchy.comm, hierarchy.domain.side_groups
    sides = hierarchy.levels[-1].refine_sides(hierarchy.boundary_sides)
    owner = np.full(len(sides), -1)
    parts: list[BoundaryPart] = []
    for condition in conditions:
        if not isinstance(condition, Dirichlet | Neumann | Robin):
            raise InputError(f"a condition must be Dirichlet, Neumann or Robin, not {condition!r}")

    def is_rest(condition: Condition) -> bool:
        return (
            isinstance(condition.where, str)
            and condition.where == REST
            and not match_groups(REST, groups)
        )

    for condition in sorted(conditions, key=is_rest):
        kind = type(condition).__name__.lower()
        where = getattr(condition.where, "__name__", str(condition.where))
        name = f"{kind} '{where}'"
        chosen = (
            owner < 0 if is_rest(condition) else _select(condition.where, name, sides, hierarchy)
        )
        if not comm.allreduce(int(chosen.sum())):
            raise InputError(f"{name} selects no side of the boundary")
        if (clash := max(comm.allgather(owner[chosen].max(initial=-1)))) >= 0:
            other = parts[clash]
            raise InputError(f"{name} and {other.kind} '{other.where}' claim the same sides")
        owner[chosen] = len(parts)

        create = create_boundary_value if isinstance(condition, Dirichlet) else create_field
        value, transfer = create(f"the value of {name}", condition.value, hierarchy), None
        if isinstance(condition, Robin):
            transfer = create_field(
                f"the transfer coefficient of {name}", condition.transfer, hierarchy
            )
        parts.append(BoundaryPart(kind, where, sides[chosen], value, transfer))
    return parts, sides[owner < 0]


def _select(where: Any, name: str, sides: np.ndarray, hierarchy: MeshHierarchy) -> np.ndarray:
    level = hierarchy.levels[-1]
    groups = select_groups(where, hierarchy.domain.side_groups, name)
    if groups is not None:
        members = np.concatenate([np.empty(0, int), *(group.members for group in groups)])
        return np.isin(sides, level.refine_sides(members))
    condition = create_field(name, where, hierarchy)
    if not isinstance(condition, PointField):
        raise InputError(f"{name}: give a tag, or a condition such as 'x < 0.5' or 'x == 0'")
    midpoints = level.points[level.vertices_of_sides(sides)].mean(axis=1)
    return condition.at_points(level, midpoints) > 0.5
