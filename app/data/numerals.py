"""Read numbers as spreadsheets write them in any language."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from bsrcontrol.errors import InputError, shorten

# Spaces and apostrophes only ever group thousands. D is Fortran's exponent.
_PLAIN = str.maketrans("−–dD", "--ee", " \u00a0\u2009\u202f'’")
_NUMBER = re.compile(
    r"[-+−–]?(\d+(?:[ \u00a0\u2009\u202f'’]\d{3})*[\d.,]*(?<![.,]{2})|[.,]\d+)([eEdD][-+−]?\d+)?"
    r"|[-+]?(?i:nan|inf|infinity)",
    re.ASCII,
)
_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in _OTHER}
# How loggers, pandas, R and spreadsheets in several languages mark a reading that was not taken.
_MISSING = {"", "-", "--", "---", "–", "—", "nan", "-nan", "na", "<na>", "n/a", "n.a.", "null"}
_MISSING |= {"none", "missing", "#n/a", "#nv", "#n/b", "#n/d", "#н/д"}


class Exact(str):
    """A number that a workbook stores as such, and whose point is therefore the decimal mark."""


def is_missing(text: str) -> bool:
    """Whether the text stands for no reading."""
    return text.lower() in _MISSING


def read_numbers(
    cells: Sequence[tuple[int, str]], delimiter: str | None, allow_missing: bool = False
) -> np.ndarray:
    """The finite values of cells, each given with its line. A missing one may become NaN."""
    spelled = (cell for cell in cells if type(cell[1]) is not Exact and not is_missing(cell[1]))
    mark = find_decimal_mark(spelled, usual=None if delimiter == ";" else ".")
    return np.array(
        [
            math.nan if allow_missing and is_missing(text) else _read_number(line, text, mark)
            for line, text in cells
        ]
    )


def is_number(text: str) -> bool:
    """Whether the text is a number under some convention."""
    return len(text) < 400 and _NUMBER.fullmatch(text) is not None


def find_decimal_mark(cells: Iterable[tuple[int, str]], usual: str | None) -> str:
    """The decimal mark that numbers, each with its line, have in common.

    1,234 and 1.234 can be read in two ways. If no other number settles it, only the `usual` mark
    is believed.
    """
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for line, text in cells:
        if (last := max(text.rfind("."), text.rfind(","))) < 0:
            continue
        mark, found = text[last], proofs
        if _GROUPED[mark].fullmatch(text.translate(_PLAIN)):
            mark, found = (_OTHER[mark], proofs) if text.count(mark) > 1 else (mark, doubts)
        if mark not in found:
            found[mark] = f"{text} in line {line}"
    if len(proofs) == 2:
        raise InputError(f"it mixes decimal points ({proofs['.']}) and commas ({proofs[',']})")
    for mark in doubts.keys() - {usual} if not proofs else ():
        raise InputError(
            f"{doubts[mark]} is ambiguous: '{mark}' may mark decimals or thousands; "
            "save the file without thousands separators, or with more decimals"
        )
    return next(iter(proofs), ".")


def to_float(text: str, decimal_mark: str) -> float:
    """The value of a number. Raises `ValueError` if its separators make no sense."""
    whole, mark, fraction = text.translate(_PLAIN).partition(decimal_mark)
    separator = _OTHER[decimal_mark]
    if separator in whole and _GROUPED[separator].fullmatch(whole):
        whole = whole.replace(separator, "")
    return float(f"{whole}.{fraction}" if mark else whole)


def _read_number(line: int, text: str, decimal_mark: str) -> float:
    try:
        if not is_number(text):
            raise ValueError
        value = float(text) if type(text) is Exact else to_float(text, decimal_mark)
    except ValueError:
        fault = f"{shorten(text)} is not a number" if text else "a cell is empty"
        raise InputError(f"line {line}: {fault}") from None
    if not math.isfinite(value):
        raise InputError(f"line {line}: {text} is not finite")
    return value
