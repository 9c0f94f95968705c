"""Where the table stands among a file's rows: below titles and the header, above totals and footnotes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from sickbay.data import names
from sickbay.data.cells import Grid
from sickbay.data.header import find_header
from sickbay.data.numbers import is_missing
from sickbay.data.shape import DECORATIONS, NOTE, TOTAL, Shape, find_shape
from sickbay.data.spellings import is_calendar
from sickbay.errors import InputError

# Titles and footnotes are looked for in this many rows.
_MARGIN = 300


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions in the grid of the header, if any, and of the data rows."""

    header: int | None
    body: np.ndarray
    notes: tuple[str, ...]


def find_layout(grid: Grid, header_row: int | None, name: str) -> Layout:
    rows = _filled_rows(grid, header_row, name)
    top = [grid.cells(row) for row in rows[:_MARGIN]]
    shape = find_shape(top)
    at, start = (0, 1) if header_row else (None, 0) if header_row == 0 else find_header(top, shape)
    header, heading = (None, []) if at is None else (int(rows[at]), top[at])
    end = _find_end(grid, rows, start, shape)
    between = _interruptions(grid, rows[start:end], shape, heading)
    body = np.delete(rows[start:end], between)
    if not len(body):
        raise InputError(
            "There are no rows of data.", name, "If the first row is data, give `reading.header` 0."
        )
    skipped = {
        "above the data": [row for row in rows[:start] if row != header],
        "among the data, as a comment or a repeated header": list(rows[start:end][between]),
        "below the data, as a total or a footnote": list(rows[end:]),
    }
    notes = [_left_out(grid, found, where) for where, found in skipped.items() if found]
    if heading and header_row is None and not shape.typed and not any(map(names.is_familiar, heading)):
        notes.append(
            f"Row {grid.rows[header]} was read as column names; if it is data, give `reading.header` 0."
        )
    return Layout(header, body, tuple(notes))


def _filled_rows(grid: Grid, header_row: int | None, name: str) -> np.ndarray:
    filled = np.zeros(len(grid.rows), bool)
    for column in grid.columns:
        filled |= column.filled()
    if not filled.any():
        raise InputError("The file is empty.", name)
    if header_row:
        filled &= grid.rows >= min(header_row, grid.rows[-1] + 1)
        if not filled.any() or grid.rows[filled.argmax()] != header_row:
            raise InputError(
                f"Row {header_row} is empty, so it is not the header.", name, "Change `reading.header`."
            )
    return np.flatnonzero(filled)


def _left_out(grid: Grid, rows: list[int], where: str) -> str:
    text = next(cell for cell in grid.cells(rows[0]) if cell)
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return f'Left out {where}: row {grid.rows[rows[0]]} ("{text[:40]}{"..." * (len(text) > 40)}"){more}.'


def _interruptions(grid: Grid, rows: np.ndarray, shape: Shape, heading: list[str]) -> list[int]:
    """Which of these rows are comments, ruled lines, or the header again, as in files joined end to end."""
    first = grid.columns[0]
    suspect = np.any([np.strings.startswith(first.labels, start) for start in DECORATIONS], axis=0)
    if heading and heading[0]:
        suspect |= first.labels == heading[0]
    found = ((int(index), grid.cells(rows[index])) for index in np.flatnonzero(suspect[first.codes[rows]]))
    return [index for index, cells in found if cells == heading or shape.is_decoration(cells)]


def _find_end(grid: Grid, rows: np.ndarray, start: int, shape: Shape) -> int:
    """Where the totals and footnotes begin."""
    double_spaced = grid.rows[rows[-1]] - grid.rows[rows[0]] >= 2 * len(rows) - 2
    end, doubtful = len(rows), False
    for index in range(len(rows) - 1, max(start, len(rows) - _MARGIN), -1):
        cells = grid.cells(rows[index])
        apart = not double_spaced and grid.rows[rows[index]] > grid.rows[rows[index - 1]] + 1
        if _is_footer(cells, shape, apart) and (apart or not doubtful):
            end, doubtful = index, False
        elif any(shape.values(cells)[:1]):
            break
        else:
            # Data with a bad cell, or the tail of a footnote: a blank line or a total above it will tell.
            doubtful = True
            if TOTAL.fullmatch(next(cell for cell in cells if cell)) and shape.starts_typed():
                end, doubtful = index, False
    return end


def _is_footer(cells: list[str], shape: Shape, apart: bool) -> bool:
    label, values = next(cell for cell in cells if cell), shape.values(cells)
    if shape.is_decoration(cells):
        return True
    if TOTAL.fullmatch(label) and any(values):
        # A group may be called Total, but then its rows have times.
        return not values[0] or (shape.typed == shape.used[1:] == [1] and not is_calendar(cells[1]))
    if any(values[:1]) or is_missing(label) or not re.search(r"[^\W\d]{2}", label):
        return False
    if NOTE.match(label):
        return True
    if any(values):
        return apart and shape.starts_typed() and not re.search(r"\d", label)
    alone = sum(map(bool, cells)) == 1 and len(shape.used) > 1
    if shape.starts_typed() and label == "".join(cells[shape.typed[0] :][:1]):
        return alone or apart or len(label.split()) > 3 or not re.search(r"\d", label)
    return alone and (apart or len(label.split()) > 3)
