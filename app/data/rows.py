"""Split delimited text into rows of cells."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from bsrcontrol.data.numerals import is_number
from bsrcontrol.errors import InputError

COMMENTS = ("#", "%", "//")
SAMPLE_LINES = 200
NO_ROWS = "it has no rows of x, y and a value"
_DELIMITERS = ("\t", ";", ",", "|", " ")
# #DIV/0!, #N/A and their translations, or a column that was too narrow to show its numbers.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\Wa-z][^\sa-z]*[!?]|#(N/?[ADBV]|Н/Д)|#{4,}")


class Row(NamedTuple):
    """A row without its empty last cells. `width` counts those too: they prove it is not cut."""

    line: int
    cells: list[str]
    width: int

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith(COMMENTS) and not (
            _SPREADSHEET_ERROR.fullmatch(first) and self.numbers
        )


class Sheet(NamedTuple):
    """The rows that are not empty, and what stood between their cells."""

    rows: list[Row]
    delimiter: str | None = None


def create_row(line: int, cells: list[str], width: int) -> Row:
    """Drop the empty last cells."""
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, width)


def split_text(text: str, may_be_narrow: bool = False) -> Sheet:
    """Split at the delimiter that gives the most rows of three numbers, or if narrow, of two."""
    if "\0" in text:
        raise InputError("it is not a text file; in a spreadsheet, save it as CSV or .xlsx")
    lines = text.split("\n")
    filled = [line for line in lines if line.strip()]
    # The first lines too, or a regular step could meet only the gaps of a regular table.
    sample = filled[:SAMPLE_LINES] + filled[SAMPLE_LINES :: max(1, len(filled) // SAMPLE_LINES)]

    def score(delimiter: str) -> float:
        rows = (row for line in sample for row in _split([line[:10_000]], delimiter))
        if may_be_narrow:  # decimal commas also give two numbers, but leave scraps between them
            return sum(1 + row.numbers / len(row.cells) for row in rows if row.numbers >= 2)
        return sum(row.numbers >= 3 for row in rows)

    if not score(best := max(_DELIMITERS, key=score)):
        raise InputError(NO_ROWS)
    return Sheet(list(_split(lines, best)), best)


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            row = create_row(reader.line_num, [cell.strip() for cell in cells], len(cells))
            if row.cells:
                yield row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}") from None
