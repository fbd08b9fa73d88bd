"""Read points and values from CSV or text, as spreadsheets and instruments save them."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bsrcontrol.data.columns import choose_columns, names_coordinates
from bsrcontrol.data.numerals import find_decimal_mark, is_number, to_float
from bsrcontrol.errors import InputError, shorten
from bsrcontrol.meshes.errors import format_point
from bsrcontrol.meshes.readers.text import decode_text

logger = logging.getLogger(__name__)

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".tab")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "//")
# #DIV/0!, #N/A and their translations, or a column that was too narrow to show its numbers.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\Wa-z][^\sa-z]*[!?]|#(N/?[ADBV]|Н/Д)|#{4,}")
_SAMPLE_LINES = 200

type Row = tuple[int, list[str]]


def read_table(path: Path, dim: int, column: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points (n, 2 or 3) of a table, and their values."""
    text = decode_text(path.read_bytes())
    if "\0" in text:
        raise InputError("it is not a text file; in a spreadsheet, save it as CSV")
    lines = text.split("\n")
    delimiter = _find_delimiter(lines)
    header, rows = _find_data(list(_split(lines, delimiter)), path)
    columns = choose_columns(header, rows[0][1], dim, column, path)

    width = max(len(header or ()), len(rows[0][1]))
    for line, cells in rows:
        if not max(columns) < len(cells) <= width:
            hint = "; quote decimal commas" if delimiter == "," and len(cells) > width else ""
            raise InputError(f"line {line} has {len(cells)} columns, not {width}{hint}")
    used = [(line, cells[k]) for line, cells in rows for k in columns]
    mark = find_decimal_mark(used, usual=None if delimiter == ";" else ".")
    table = np.array([_read_number(*cell, mark) for cell in used]).reshape(len(rows), -1)
    return _distinct(table[:, :-1], table[:, -1], [line for line, _ in rows])


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, each with its line and without its empty last cells."""
    if delimiter == " ":
        lines = [line.replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}") from None


def _is_comment(cells: list[str]) -> bool:
    is_error = _SPREADSHEET_ERROR.fullmatch(cells[0]) and any(map(is_number, cells))
    return cells[0].startswith(_COMMENTS) and not is_error


def _is_data(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 2 and not _is_comment(cells)


def _find_delimiter(lines: list[str]) -> str:
    sample = [line[:10_000] for line in lines[:: max(1, len(lines) // _SAMPLE_LINES)]]

    def score(delimiter: str) -> int:
        rows = (cells for line in sample for _, cells in _split([line], delimiter))
        return sum(sum(map(is_number, cells)) >= 3 for cells in rows)

    if not score(best := max(_DELIMITERS, key=score)):
        raise InputError("it has no rows of x, y and a value")
    return best


def _find_data(rows: list[Row], path: Path) -> tuple[list[str] | None, list[Row]]:
    """The header, if there is one, and the rows below it without comments and closing remarks."""
    top = [_uncommented(cells) for _, cells in rows[:_SAMPLE_LINES]]
    named = [k for k, cells in enumerate(top) if names_coordinates(cells)]
    data = [k for k, (_, cells) in enumerate(rows) if _is_data(cells)]
    # Above a header, even numbers belong to the title.
    data = [k for k in data if not named or k > named[0]]
    if len(data) < 3:
        raise InputError("it has fewer than three rows of x, y and a value")
    first, last = data[0], data[-1]
    header = top[max(k for k in named if k < first)] if named else None
    if (
        not named
        and first
        and len(above := _uncommented(rows[first - 1][1])) == len(rows[first][1])
    ):
        header = above
    # A row with one number is not a remark: it is what is left of a truncated file.
    while not named and header is None and first and is_number(rows[first - 1][1][0]):
        first -= 1
    last = max([last, *(k for k in range(last, len(rows)) if is_number(rows[k][1][0]))])
    for line, cells in rows[last + 1 :][:1]:
        logger.warning("%s: line %d, %s, ends the table", path, line, shorten(" ".join(cells)))
    body = rows[first : last + 1]
    return header, [row for row in body if row[1] != header and not _is_comment(row[1])]


def _uncommented(cells: list[str]) -> list[str]:
    if cells[0] in _COMMENTS:
        return cells[1:] if len(cells) > 1 else cells
    return [re.sub(r"^(#|%|//)\s*", "", cells[0]), *cells[1:]]


def _read_number(line: int, text: str, decimal_mark: str) -> float:
    try:
        if not is_number(text):
            raise ValueError
        value = to_float(text, decimal_mark)
    except ValueError:
        fault = f"{shorten(text)} is not a number" if text else "a cell is empty"
        raise InputError(f"line {line}: {fault}") from None
    if not math.isfinite(value):
        raise InputError(f"line {line}: {text} is not finite")
    return value


def _distinct(
    points: np.ndarray, values: np.ndarray, lines: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort(points.T)
    points, values = points[order], values[order]
    repeats = (points[1:] == points[:-1]).all(axis=1)
    for k in np.flatnonzero(repeats & (values[1:] != values[:-1]))[:1]:
        a, b = lines[order[k]], lines[order[k + 1]]
        raise InputError(f"lines {a} and {b} give two values at {format_point(points[k])}")
    kept = np.append(True, ~repeats)
    return points[kept], values[kept]
