"""A table whose cells are the values on a grid, as `numpy.savetxt` or a spreadsheet gives it."""

import logging
from pathlib import Path

import numpy as np

from bsrcontrol.data.columns import names_coordinates
from bsrcontrol.data.numerals import is_missing, is_number, read_numbers
from bsrcontrol.data.rows import SAMPLE_LINES, Row, Sheet
from bsrcontrol.data.samples import Grid, fill_gaps
from bsrcontrol.data.tables import note_remark, uncommented
from bsrcontrol.errors import InputError

logger = logging.getLogger(__name__)

# Fewer columns are x, y, z and a value.
MIN_COLUMNS = 5
# A table that is this narrow, and so many times as long, is rather a list of points.
_NARROW, _LONG = 10, 10


def is_matrix(sheet: Sheet) -> bool:
    """Whether the table is wide, and has no names for its columns."""
    top = sheet.rows[:SAMPLE_LINES]
    if any(names_coordinates(uncommented(row.cells)) for row in top):
        return False
    widest = max((row.numbers for row in top if not row.is_comment), default=0)
    # A header is a row of words, and a column of names leaves no row without one.
    words = [sum(map(_is_word, row.cells)) for row in top if not row.is_comment]
    return widest >= MIN_COLUMNS and min(words) == 0 and max(words) < widest


def read_matrix(sheet: Sheet, box: np.ndarray, path: Path) -> Grid:
    """Rows go up in y, as in an array, unless the first row and column hold the coordinates."""
    rows = _find_block(sheet, path)
    left = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    columns = range(left, max(len(row.cells) for row in rows))
    for row in rows:
        if row.width < columns.stop:
            raise InputError(f"line {row.line} has {row.width} columns, not {columns.stop}")
    if len(rows) < 2 or (len(columns) <= _NARROW and len(rows) > _LONG * len(columns)):
        raise InputError(
            f"it is unclear whether its {len(rows)} rows of {len(columns)} numbers are points or "
            "a grid; add a header such as x,y,value, or save a grid as .npy"
        )

    cells = [(row.line, row.cell(k)) for row in rows for k in columns]
    corner = cells[0][1]
    if has_label := _is_label(corner):
        cells[0] = (rows[0].line, "")
    values = read_numbers(cells, sheet.delimiter, allow_missing=True).reshape(len(rows), -1)
    x, y = values[0, 1:], values[1:, 0]
    if has_label and _is_axis(x) and _is_axis(y):
        values = values[1:, 1:]
        if not (_counts(x) and _counts(y)):
            logger.warning(
                "%s is read as a grid with x in its first row, y in its first column", path
            )
            return fill_gaps([np.sort(x), np.sort(y)], values[y.argsort()][:, x.argsort()].T, path)
    elif has_label and corner:
        raise InputError("its first row and column must be coordinates that rise or fall")
    logger.warning(
        "%s is read as a grid of %d rows and %d columns, with the first row at the bottom",
        path,
        *values.shape,
    )
    axes = [np.linspace(box[0, k], box[1, k], size) for k, size in enumerate(values.T.shape)]
    return fill_gaps(axes, values.T, path)


def _find_block(sheet: Sheet, path: Path) -> list[Row]:
    """The rows of the grid, below any title."""
    rows = [row for row in sheet.rows if not row.is_comment]
    start = next((k for k, row in enumerate(rows) if _is_all_values(row)), 0)
    while start and (_is_all_values(rows[start - 1], 0) or _is_misspelt(rows[start - 1])):
        start -= 1
    end = max(
        k for k, row in enumerate(rows) if k == start or row.numbers > 1 or _is_all_values(row, 0)
    )
    note_remark(rows[end + 1 :], path)
    return rows[start : end + 1]


def _is_all_values(row: Row, least: int = 2) -> bool:
    """Whether there is no word in a row, other than a label in the corner of a grid."""
    words = [k for k, cell in enumerate(row.cells) if _is_word(cell)]
    if words:
        is_corner = len(words) == 1 and not any(row.cells[: words[0]])
        return is_corner and row.numbers >= MIN_COLUMNS - 1
    return row.numbers >= least


def _is_misspelt(row: Row) -> bool:
    """Whether a row holds values of which some cannot be read. It must not pass for a title."""
    values = sum(_has_digit(cell) or is_missing(cell) for cell in row.cells if cell)
    return len(row.cells) >= MIN_COLUMNS and 2 * values > len(row.cells)


def _is_label(corner: str) -> bool:
    """Whether the first cell is empty or a name such as y/x, rather than a faulty value."""
    return not corner or (_is_word(corner) and not _has_digit(corner) and corner[0] != "#")


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _is_axis(labels: np.ndarray) -> bool:
    steps = np.diff(labels)
    return len(labels) > 1 and bool((steps > 0).all() or (steps < 0).all())


def _counts(labels: np.ndarray) -> bool:
    """Whether labels only number the rows or columns, as pandas does."""
    return np.array_equal(labels, np.arange(len(labels)))
