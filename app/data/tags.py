"""Find groups of cells or sides by the names and numbers that users write."""

from collections.abc import Sequence
from numbers import Integral

from bsrcontrol.errors import InputError, shorten
from bsrcontrol.meshes.domain import Group

REST = "rest"


def match_groups(key: str | int, groups: Sequence[Group]) -> list[Group]:
    """The groups with this name or number; none if there are none."""
    text = str(key).strip()
    return (
        [group for group in groups if group.name == text]
        or [group for group in groups if str(group.tag) == text]
        or [group for group in groups if (group.name or "").casefold() == text.casefold()]
    )


def unknown_tag(key: str | int, groups: Sequence[Group], name: str) -> InputError:
    """The error for a tag that the mesh does not have."""
    known = (
        f"known are {', '.join(map(str, groups))}" if groups else "the mesh has none of this kind"
    )
    return InputError(f"{name}: unknown tag {shorten(str(key))}; {known}")


def select_groups(where: object, groups: Sequence[Group], name: str) -> list[Group] | None:
    """The groups that a tag, or a list of tags, stands for. None if `where` is something else."""
    if isinstance(where, list | tuple):
        keys = [str(key) for key in where]
    elif isinstance(where, Integral):
        keys = [str(where)]
    elif not isinstance(where, str):
        return None
    elif match_groups(where, groups):
        keys = [where]
    elif any(symbol in where for symbol in "<>=(.≤≥"):
        return None
    else:
        keys = where.split(",")
    for key in keys:
        if not match_groups(key, groups):
            raise unknown_tag(key.strip(), groups, name)
    return [group for key in keys for group in match_groups(key, groups)]
