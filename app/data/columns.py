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
_IDENTIFIERS = ("name", "sensor", "sensor id", "sensor_id", "label", "probe", "station", "id")
_STEP_NAMES = {"step", "timestep", "time step"}
_TIME_UNIT = r"(?:[mμun]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?|a|yr|years?)"
_TIME = re.compile(rf"(t|time)(?:(?: in |[ _/]+){_TIME_UNIT})?")
_TEMPERATURE_UNIT = re.compile(r"[(\[]\s*(°|º|deg|[KCF]\s*[)\]])")


def names_coordinates(cells: list[str]) -> bool:
    """Whether a row is a header that names both x and y."""
    return {"x", "y"} <= set(map(_simplify, cells))


def is_coordinate(cell: str) -> bool:
    """Whether a name is that of x, y or z."""
    return _simplify(cell) in set(_AXES)


def names_time(cells: list[str]) -> bool:
    """Whether a row has a name that can be that of the time."""
    return any(_TIME.fullmatch(_simplify(c)) and not _TEMPERATURE_UNIT.search(c) for c in cells)


def find_time(
    header: list[str], first_row: list[str], wanted: str | None, reserved: list[int]
) -> int | None:
    """The column of times. T and even t also name temperatures, so a lone value is never one."""
    names = [_simplify(cell) for cell in header]
    no_values = {*_AXES, *_COUNTER_NAMES, *_IDENTIFIERS, *_STEP_NAMES}
    if wanted is None:
        numeric = [k for k, cell in enumerate(first_row[: len(names)]) if is_number(cell)]
        values = [k for k in numeric if names[k] not in no_values and k not in reserved]
        values = [k for k in values if re.search(r"[^\W\d]", names[k])]  # not a title "t = 0.5"
    else:
        values = [k for k, cell in enumerate(header) if cell == wanted]
        values = values or [k for k, name in enumerate(names) if name == _simplify(wanted)]

    def doubt(k: int) -> int:
        if names[k] != "t" or re.search(rf"[(\[]{_TIME_UNIT}[)\]]", header[k]):
            return 0
        leads_capitals = k == 0 and {"X", "Y"} <= set(header) and "".join(header).isupper()
        is_likely = leads_capitals or _VALUE_NAMES & set(names)
        return 1 if header[k].startswith("t") else 2 if is_likely else 3

    times = [k for k, cell in enumerate(header) if names_time([cell]) and doubt(k) < 3]
    time = min(times, key=doubt, default=None)
    return time if set(values) - {time} else None


def find_identifiers(header: list[str]) -> list[int]:
    """The columns that tell sensors or steps apart, the likeliest name of a sensor first."""
    names = [_simplify(cell) for cell in header]
    return [names.index(name) for name in (*_IDENTIFIERS, *sorted(_STEP_NAMES)) if name in names]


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
    value = choose_value(header, first_row, wanted, reserved)
    axes = [names.index(axis) for axis in _AXES[:dim] if axis in names]
    return [*(k for k in axes if k != value or k in axes[:2]), value]


def choose_value(
    header: list[str],
    first_row: list[str],
    wanted: str | None,
    reserved: list[int],
    besides: str = "x and y",
) -> int:
    """The column that is wanted, or else the only one that can be the value."""
    numeric = [k for k, cell in enumerate(first_row) if is_number(cell)]
    names = [_simplify(cell) for cell in header]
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
        raise InputError(f"it has {fault}; besides {besides} it has {known}: write FILE:COLUMN")
    return chosen[0]


def _simplify(cell: str) -> str:
    """A name without case and unit; x, y or z for any usual name of a coordinate."""
    name = unicodedata.normalize("NFKC", cell[:200]).casefold()
    name = " ".join(re.sub(r"[(\[].*[)\]]", "", name).split())
    if match := _PARAVIEW.fullmatch(name):
        return _AXES[int(match[1])]
    return match[1] if (match := _COORDINATE.fullmatch(name)) else name
