"""Where the table stands among a file's rows: below titles and the header, above totals and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sickbay.data import names
from sickbay.data.cells import Grid
from sickbay.data.numbers import is_missing
from sickbay.data.spellings import is_value
from sickbay.errors import InputError

_TOP = 300
_TOTAL = re.compile(
    r"((grand|overall) )?(totals?|totale?|totaal|sum|summe|suma|gesamt|insgesamt|all|итого|всего)\b[^\d]{0,20}",
    re.I,
)
_NOTE = re.compile(
    r"[*†‡©#]|\(\w\)|(source|note|quelle|generated|exported|источник)s?\b|[^\W\d][^:]*:( |$)", re.I
)


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions in the grid of the header, if any, and of the data rows."""

    header: int | None
    body: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Shape:
    """Which columns the data rows fill, and which of those hold numbers or times."""

    used: list[int]
    typed: list[int]

    def values(self, cells: list[str]) -> list[bool]:
        return [index < len(cells) and is_value(cells[index]) for index in self.typed]

    def words(self, cells: list[str]) -> int:
        return sum(
            index < len(cells) and cells[index] != "" and not is_value(cells[index]) for index in self.used
        )


def find_layout(grid: Grid, header_row: int | None, name: str) -> Layout:
    filled = np.zeros(len(grid.rows), bool)
    for column in grid.columns:
        filled |= column.filled()
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise InputError("The file is empty.", name)
    header = None
    if header_row:
        rows = rows[grid.rows[rows] >= header_row]
        if not len(rows) or grid.rows[rows[0]] != header_row:
            raise InputError(f"Row {header_row} is empty, so it is not the header.", name, "Change --header.")
    top = [grid.cells(row) for row in rows[:_TOP]]
    shape = _shape(top)
    at, start = (0, 1) if header_row else (None, 0) if header_row == 0 else _find_header(top, shape)
    if at is not None:
        header = int(rows[at])
    end = _find_end(grid, rows, start, shape)
    body = _without_comments(grid, rows[start:end], shape, header)
    if not len(body):
        raise InputError("There are no rows of data.", name, "If the first row is data, give --header 0.")
    skipped = {
        "above the data": [row for row in rows[:start] if row != header],
        "among the data, as a comment or a repeated header": np.setdiff1d(rows[start:end], body, True)
        if len(body) < end - start
        else [],
        "below the data, as a total or a footnote": rows[end:],
    }
    notes = [_left_out(grid, list(found), where) for where, found in skipped.items() if len(found)]
    return Layout(header, body, tuple(notes))


def _left_out(grid: Grid, rows: list[int], where: str) -> str:
    text = next(cell for cell in grid.cells(rows[0]) if cell)
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return f'Left out {where}: row {grid.rows[rows[0]]} ("{text[:40]}{"..." * (len(text) > 40)}"){more}.'


def _shape(top: list[list[str]]) -> _Shape:
    rows = [cells for cells in top if not cells[0].startswith("#")] or top
    valued = [cells for cells in rows if any(map(is_value, cells[:50]))]
    # A few numbers in a table of words do not make the other rows titles.
    rows = valued if len(valued) > 3 or 4 * len(valued) >= len(rows) else rows
    used, typed = [], []
    for index in range(max(map(len, rows))):
        cells = [row[index] for row in rows if index < len(row) and row[index]]
        present = [cell for cell in cells if not is_missing(cell)][-40:]
        if len(cells) > len(rows) / 4:
            used.append(index)
            if present and 2 * sum(map(is_value, present)) > len(present):
                typed.append(index)
    return _Shape(used or [0], typed)


def _find_header(top: list[list[str]], shape: _Shape) -> tuple[int | None, int]:
    """The positions of the header and of the first data row."""
    if not shape.typed:
        return _header_among_words(top, shape)
    best, best_score, first = None, (0, False), len(top)
    for index, cells in enumerate(top):
        filled = sum(map(bool, cells))
        # A lone date or year above the header is a title.
        if shape.values(cells)[0] and not _is_comment(cells, shape):
            if (
                filled > 1
                or len(shape.used) == 1
                or best_score[0] == len(shape.used)
                or not _heads(top[index + 1 :], shape)
            ):
                first = index
                break
            continue
        score = (shape.words(cells), any(names.unit_of(cell) for cell in cells))
        if _is_header(cells, shape) and score >= best_score:
            best, best_score = index, score
    # Rows just above the first sound one may be data with a bad cell. They must be refused, not dropped.
    while first > (0 if best is None else best + 1) and _may_be_data(top[first - 1], shape):
        first -= 1
    return best, first


def _heads(following: list[list[str]], shape: _Shape) -> bool:
    return any(shape.words(cells) == len(shape.used) for cells in following[:3])


def _is_header(cells: list[str], shape: _Shape) -> bool:
    if cells[0].startswith("#") and len(cells) != shape.used[-1] + 1:
        return False
    named = [index < len(cells) and cells[index] != "" for index in shape.used]
    typed = [cells[index] for index in shape.typed if index < len(cells) and cells[index]]
    words = [cell for cell in typed if not is_value(cell) and (not is_missing(cell) or cell.isalpha())]
    # The first name may be blank, as above a DataFrame's index.
    if not words or not (all(named[1:]) or sum(named) > len(named) / 2):
        return False
    return len(words) > len(typed) / 2 or any(names.unit_of(cell) for cell in cells)


def _may_be_data(cells: list[str], shape: _Shape) -> bool:
    if _NOTE.match(cells[0]):
        return False
    return any(shape.values(cells)) or (shape.typed[0] > 0 and cells[0] != "" and len(cells) > shape.used[-1])


def _header_among_words(top: list[list[str]], shape: _Shape) -> tuple[int | None, int]:
    """In a table of words alone, the first full row is the header unless it is like the rows below."""
    full = [i for i, cells in enumerate(top) if shape.words(cells) == len(shape.used) and cells[0][:1] != "#"]
    first = full[0] if full else 0
    below = Counter(cell for cells in top[first + 1 :] for cell in cells if cell)
    forms = {re.sub(r"\d+", "0", cell) for cell in below if re.search(r"\d", cell)}
    if any(cell in below or re.sub(r"\d+", "0", cell) in forms for cell in top[first]):
        return None, first
    return first, first + 1


def _is_comment(cells: list[str], shape: _Shape) -> bool:
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    # "#12" may be a case's number, and "#REF!" a broken cell.
    return not re.fullmatch(r"#\d+|#[A-Z/0]+[!?]|##+", cells[0]) or not any(shape.values(cells))


def _without_comments(grid: Grid, rows: np.ndarray, shape: _Shape, header: int | None) -> np.ndarray:
    first = grid.columns[0]
    suspect = np.strings.startswith(first.labels, "#")
    heading = [] if header is None else grid.cells(header)
    if heading and heading[0]:
        suspect |= first.labels == heading[0]
    keep = np.ones(len(rows), bool)
    for index in np.flatnonzero(suspect[first.codes[rows]]):
        cells = grid.cells(rows[index])
        keep[index] = not (cells == heading or _is_comment(cells, shape))
    return rows[keep]


def _find_end(grid: Grid, rows: np.ndarray, start: int, shape: _Shape) -> int:
    """Where the totals and footnotes begin."""
    end = len(rows)
    for index in range(len(rows) - 1, max(start, len(rows) - _TOP), -1):
        cells = grid.cells(rows[index])
        label, values = next(cell for cell in cells if cell), shape.values(cells)
        total = bool(_TOTAL.fullmatch(label)) and any(values)
        if values[:1] == [True] and not (total and shape.typed == shape.used[1:] and index == len(rows) - 1):
            break
        apart = (
            grid.rows[rows[index]] > grid.rows[rows[index - 1]] + 1
            and grid.rows[rows[-1]] < 2 * len(rows) - 2
        )
        worded = bool(re.search(r"[^\W\d]{2}", label)) and not is_missing(label)
        alone = sum(map(bool, cells)) == 1 and len(shape.used) > 1
        prose = not any(values) and (shape.typed[:1] == [0] or (alone and (apart or len(label.split()) > 3)))
        if (
            total
            or (worded and (prose or _NOTE.match(label)))
            or (apart and worded and label[0].isalpha() and shape.typed[:1] == [0])
        ):
            end = index
    return end
