"""Decide which columns of a table hold the coordinates and the value."""

import logging
import re
import unicodedata
from pathlib import Path

from bsrcontrol.data.numerals import is_number
from bsrcontrol.errors import InputError, shorten

logger = logging.getLogger(__name__)

_AXES = "xyz"
_AFFIX = r"(?:pos|position|coord|coords|coordinate)"
_COORDINATE = re.compile(
    rf"(?:{_AFFIX}[ _.:-]*)?([xyz])(?:[ _.-]*{_AFFIX}|(?: in |[ _/]+)[a-zμ]?m)?"
)
_PARAVIEW = re.compile(r"points[:_]([012])")
_VALUE_NAMES = {"value", "values", "val", "target"}
_COUNTER_NAMES = {"", "id", "index", "no", "no.", "nr", "nr.", "node", "point", "unnamed: 0"}


def names_coordinates(cells: list[str]) -> bool:
    """Whether a row is a header that names both x and y."""
    return {"x", "y"} <= set(map(_simplify, cells))


def find_weights(header: list[str] | None, wanted: str | None) -> list[int]:
    """The column of weights, if there is one and it is not wanted as the value."""
    names = {"weight", "weights"} - {_simplify(wanted or "")}
    found = [k for k, cell in enumerate(header or ()) if _simplify(cell) in names]
    if len(found) > 1:
        raise InputError("two of its columns are named weight")
    return found


def choose_columns(
    header: list[str] | None,
    first_row: list[str],
    dim: int,
    wanted: str | None,
    path: Path,
    reserved: list[int],
) -> list[int]:
    """The columns of x, y, perhaps z, and last the value, which is none of those reserved."""
    numeric = [k for k, cell in enumerate(first_row) if is_number(cell) and k not in reserved]
    names = [_simplify(cell) for cell in header or ()]
    if header is None or not names_coordinates(header):
        if wanted is not None or set(names) & {"x", "y"} or not 3 <= len(numeric) <= dim + 1:
            raise InputError(
                f"it is unclear which of its {len(first_row)} columns are x, y and the value; "
                "add a header such as x,y,value"
            )
        if header is not None:
            order = ", ".join([*_AXES[: len(numeric) - 1], "value"])
            given = ", ".join(cell for k, cell in enumerate(header) if k not in reserved)
            logger.warning("%s: the columns %s are taken as %s", path, given, order)
        return numeric

    for axis in _AXES:
        if names.count(axis) > 1:
            raise InputError(f"two of its columns are named {axis}")
    others = [k for k, name in enumerate(names) if name not in {"x", "y", *_COUNTER_NAMES}]
    others = [k for k in others if k not in reserved]
    if wanted is not None:
        exact = [k for k, cell in enumerate(header) if cell == wanted]
        chosen = exact or [k for k, name in enumerate(names) if name == _simplify(wanted)]
    else:
        numbers = [k for k in others if k in numeric] or others
        chosen = [k for k in others if names[k] in _VALUE_NAMES]
        chosen = chosen or [k for k in numbers if names[k] != "z"] or numbers
    if len(chosen) != 1:
        fault = "no clear value column" if wanted is None else f"no one column {shorten(wanted)}"
        known = ", ".join(shorten(header[k]) for k in others) or "none"
        raise InputError(f"it has {fault}; besides x and y it has {known}: write FILE:COLUMN")
    axes = [names.index(axis) for axis in _AXES[:dim] if axis in names]
    return [k for k in axes if k != chosen[0] or k in axes[:2]] + chosen


def _simplify(cell: str) -> str:
    """A name without case and unit; x, y or z for any usual name of a coordinate."""
    name = unicodedata.normalize("NFKC", cell[:200]).casefold()
    name = " ".join(re.sub(r"[(\[].*[)\]]", "", name).split())
    if match := _PARAVIEW.fullmatch(name):
        return _AXES[int(match[1])]
    return match[1] if (match := _COORDINATE.fullmatch(name)) else name
