"""Actuators: controls with one amplitude each."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsrcontrol.data.fields import Field
from bsrcontrol.data.sources import create_field, create_region
from bsrcontrol.data.tags import match_groups, unknown_tag
from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy
from bsrcontrol.problem.conditions import describe_where

ON_BOUNDARY = "boundary:"
_TAG = re.compile(r"[\w ]+")
_EQUATION = re.compile(r"[xyz]\s*==\s*[-+.\de]+")


@dataclass(frozen=True)
class Actuator:
    """A control a·profile with one unknown amplitude a: a source in cells, or a flux on sides.

    Attributes:
        where: Cell tags, a condition such as "x < 0.5", or boundary tags. "boundary:" before a tag
            or a condition always means sides. None means the whole domain.
        profile: Any data.
    """

    where: Any = None
    profile: Any = 1.0


@dataclass(frozen=True)
class PlacedActuator:
    """An actuator with its data as fields. It is on the `boundary`, in a `region` or everywhere."""

    name: str
    profile: Field
    region: Field | None = None
    boundary: Any = None

    def describe(self) -> dict[str, Any]:
        """The actuator, for the summary."""
        kind = "source" if self.boundary is None else "flux"
        return {"where": self.name, "kind": kind, "profile": self.profile.description}


def place_actuators(given: Any, hierarchy: MeshHierarchy) -> list[PlacedActuator]:
    """One actuator for each member of a list."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    members = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [_place(a if isinstance(a, Actuator) else Actuator(a), hierarchy) for a in members]


def _place(actuator: Actuator, hierarchy: MeshHierarchy) -> PlacedActuator:
    where, domain = actuator.where, hierarchy.domain
    name = "everywhere" if where is None else describe_where(where)
    profile = create_field(f"the profile of actuator '{name}'", actuator.profile, hierarchy)
    if where is None:
        return PlacedActuator(name, profile)
    if isinstance(where, str) and where.startswith(ON_BOUNDARY):
        return PlacedActuator(name, profile, boundary=where.removeprefix(ON_BOUNDARY).strip())
    keys = [name] if match_groups(name, [*domain.cell_groups, *domain.side_groups]) else []
    keys = keys or [key.strip() for key in name.split(",")]
    if not all(match_groups(key, domain.cell_groups) for key in keys):
        if all(match_groups(key, domain.side_groups) for key in keys):
            return PlacedActuator(name, profile, boundary=where)
        if isinstance(where, str | int) and all(_TAG.fullmatch(key) for key in keys):
            groups = [*domain.cell_groups, *domain.side_groups]
            for key in keys:
                if not match_groups(key, groups):
                    raise unknown_tag(key, groups, "actuator")
            raise InputError(f"actuator '{name}' joins cells and sides; give one for each")
    if _EQUATION.fullmatch(name):
        raise InputError(f"actuator '{name}' has no volume; for sides, write '{ON_BOUNDARY}{name}'")
    return PlacedActuator(name, profile, region=create_region("actuator", where, hierarchy))
