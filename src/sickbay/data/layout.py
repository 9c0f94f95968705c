"""Where the table stands among a file's rows: below titles and the header, above totals and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sickbay.data import names
from sickbay.data.cells import Column, Grid
from sickbay.data.dates import is_calendar, is_value
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError, Question

TOTAL = re.compile(
    r"((grand|overall) )?(totals?|totale|totaal|sum|summe|suma|gesamt|insgesamt|all|итого|всего)\b\D{0,20}",
    re.I,
)
NOTE = re.compile(r"[*†‡©]|\(\w\)|(generated|exported) |[^\W\d][^:]*:( |$)", re.I)
# How comments, ruled lines and Markdown fences begin.
DECORATIONS = ("#", "---", "===", "```")


@dataclass(frozen=True)
class Shape:
    """Which columns the data rows fill, and which of those hold numbers or times."""

    used: list[int]
    typed: list[int]

    def values(self, cells: list[str]) -> list[bool]:
        """For each typed column, whether this row has a number or a time there."""
        return [index < len(cells) and is_value(cells[index]) for index in self.typed]

    def words(self, cells: list[str]) -> int:
        return sum(
            index < len(cells) and cells[index] != "" and not is_value(cells[index]) for index in self.used
        )

    def starts_typed(self) -> bool:
        return self.typed[:1] == self.used[:1]

    def is_decoration(self, cells: list[str]) -> bool:
        """Whether a row is a comment or a ruled line."""
        label = next(cell for cell in cells if cell)
        if not label.startswith("#"):
            return label.startswith("```") or bool(
                re.fullmatch(r"[-=:+| ]*(---|===)[-=:+| ]*", "".join(cells))
            )
        # "#12" may be a case's number, and "#REF!" or "#####" a broken cell.
        in_a_row = sum(map(bool, cells)) > 1 or len(self.used) == 1
        if in_a_row and re.fullmatch(r"#\d+|#[A-Z/0]+[!?]?|####+", label):
            return False
        return label == cells[0]


def find_shape(top: list[list[str]]) -> Shape:
    plain = [cells for cells in top if not cells[0].startswith(DECORATIONS)] or top
    rows = [cells for cells in plain if not (NOTE.match(cells[0]) or TOTAL.fullmatch(cells[0]))]
    rows = rows if len(rows) > 1 else plain
    valued = [cells for cells in rows if any(map(is_value, cells[:50]))]
    # A few numbers in a table of words do not make the other rows titles.
    rows = valued if len(valued) > 3 or 4 * len(valued) >= len(rows) else rows
    used, typed = [], []
    for index in range(max(map(len, rows))):
        cells = [row[index] for row in rows if index < len(row) and row[index]]
        present = [cell for cell in cells if not is_missing(cell)][-40:]
        if len(cells) > len(rows) / 4:
            used.append(index)
            if 2 * sum(map(is_value, present)) > len(present) or sum(map(is_calendar, present)) > 1:
                typed.append(index)
    return Shape(used or [0], typed)


def find_header(top: list[list[str]], shape: Shape) -> tuple[int | None, int]:
    """The positions in `top` of the header, if there is one, and of the first data row."""
    if not shape.typed:
        return _among_words(top, shape)
    first = next((index for index in range(len(top)) if _starts_data(top, index, shape)), len(top))
    if first + 1 < len(top) and _dates_across(top[first], top[first + 1]):
        return first, first + 1
    header = _best_header(top[:first], shape)
    # Rows above the first sound one may be data with a bad cell. They must be refused, not dropped.
    if header is None:
        while first and any(shape.values(top[first - 1])) and not _is_title(top[first - 1], shape):
            first -= 1
        return None, first
    return header, next((i for i in range(header + 1, first) if not _is_caption(top[i], shape)), first)


def _starts_data(top: list[list[str]], index: int, shape: Shape) -> bool:
    cells = top[index]
    if not shape.values(cells)[0] or shape.is_decoration(cells):
        return False

    def headed(rows: list[list[str]]) -> bool:
        return _best_header(rows, shape) is not None

    # A lone date or year above the header is a title.
    alone = sum(map(bool, cells)) == 1 and len(shape.used) > 1
    return not (alone and headed(top[index + 1 : index + 4]) and not headed(top[:index]))


def _dates_across(cells: list[str], below: list[str]) -> bool:
    return sum(map(is_calendar, cells)) > 2 and not any(map(is_calendar, below)) and any(map(is_value, below))


def _best_header(rows: list[list[str]], shape: Shape) -> int | None:
    """The row with the most names. Among equals: one that names a time, and then the lowest."""
    best, best_score = None, (0, False)
    for index, cells in enumerate(rows):
        score = (shape.words(cells), any(map(names.tells_time, cells)))
        if not _is_header(cells, shape) or score < best_score:
            continue
        # Where rows begin with words, one with a bad number looks just like a header.
        next_below = score == best_score and best == index - 1
        if not next_below or shape.starts_typed() or _is_title(rows[index - 1], shape):
            best, best_score = index, score
    return best


def _is_header(cells: list[str], shape: Shape) -> bool:
    if cells[0].startswith("#") and len(cells) != shape.used[-1] + 1:
        return False
    named = [index < len(cells) and cells[index] != "" for index in shape.used]
    typed = [cells[index] for index in shape.typed if index < len(cells) and cells[index]]
    words = [
        c for c in typed if not is_value(c) and re.search(r"\w", c) and (len(c) == 1 or not is_missing(c))
    ]
    # The first name may be blank, as above a DataFrame's index.
    if not words or not (all(named[1:]) or sum(named) > len(named) / 2):
        return False
    return len(words) > len(typed) / 2 or any(map(names.tells_time, cells))


def _is_title(cells: list[str], shape: Shape) -> bool:
    return bool(NOTE.match(cells[0])) or shape.is_decoration(cells)


def _is_caption(cells: list[str], shape: Shape) -> bool:
    """Whether a row between the header and the data only explains them, as a row of units does."""
    if shape.is_decoration(cells):
        return True
    if not shape.starts_typed() or any(shape.values(cells)):
        return False
    typed = ["".join(cells[index : index + 1]) for index in shape.typed]
    return not all(map(is_missing, typed)) and not re.search(r"\d", typed[0])


def _among_words(top: list[list[str]], shape: Shape) -> tuple[int | None, int]:
    """In a table of words alone, the first full row is the header unless it is like the rows below."""
    full = (
        i
        for i, cells in enumerate(top)
        if shape.words(cells) == len(shape.used) and not _is_title(cells, shape)
    )
    first = next(full, 0)
    below = {re.sub(r"\d+", "0", cell) for cells in top[first + 1 :] for cell in cells if cell}
    if any(re.sub(r"\d+", "0", cell) in below for cell in top[first]):
        return None, first
    return first, first + 1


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
    first, start = (0, 1) if header_row else (None, 0) if header_row == 0 else find_header(top, shape)
    header, heading = (None, []) if first is None else (int(rows[first]), top[first])
    end = _find_end(grid, rows, start, shape)
    between = _interruptions(grid, rows[start:end], shape, heading)
    body = np.delete(rows[start:end], between)
    if not len(body):
        raise InputError(
            "There are no rows of data.",
            name,
            "If the first row is data, give `reading.header=0`.",
            Question("reading.header", ((0, "The first row is data"),)),
        )
    skipped = {
        "above the data": [row for row in rows[:start] if row != header],
        "among the data, as a comment or a repeated header": list(rows[start:end][between]),
        "below the data, as a total or a footnote": list(rows[end:]),
    }
    notes = [_left_out(grid, lines, where) for where, lines in skipped.items() if lines]
    if heading and header_row is None and not shape.typed and not any(map(names.is_familiar, heading)):
        notes.append(
            f"Row {grid.rows[header]} was read as column names; if it is data, give `reading.header=0`."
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
    suspects = ((int(index), grid.cells(rows[index])) for index in np.flatnonzero(suspect[first.codes[rows]]))
    return [index for index, cells in suspects if cells == heading or shape.is_decoration(cells)]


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


def named_columns(grid: Grid, layout: Layout, spaced: bool, name: str) -> dict[str, Column]:
    widths = grid.widths[layout.body]
    headings = (
        [""] * int(np.bincount(widths).argmax()) if layout.header is None else grid.cells(layout.header)
    )
    if len(headings[0]) > 1:
        headings[0] = headings[0].lstrip("# ")
    # Each column is dropped from the grid as it is cut, so that a large table is never held twice.
    columns = [grid.columns.pop(0).take(layout.body) for _ in range(len(grid.columns))]
    if (
        (widths == len(headings) + 1).all()
        and _counts_rows(columns[0])
        and columns[len(headings)].filled().any()
    ):
        headings = ["", *headings]  # R writes no name above its row numbers.
    ragged = (widths < len(headings)) & (spaced and len(headings) > 2)
    for column in columns[len(headings) :]:
        ragged |= column.filled()
    if ragged.any():
        row = int(ragged.argmax())
        cause = f"This row has {widths[row]} cells, but the table has {len(headings)} columns."
        remedy = "Quote any cell that holds the separator, or set `reading.separator` or `reading.header`."
        raise InputError(cause, f"{name}, row {grid.rows[layout.body[row]]}", remedy)
    kept = [
        (heading, column)
        for heading, column in zip(headings, columns, strict=False)
        if heading or column.filled().any()
    ]
    merged = [column.merges for _, column in kept if column.merges is not None]
    if merged:
        sizes = np.bincount(np.concatenate(merged)[:, 0])
        for merges in merged:
            merges[:, 1] = sizes[merges[:, 0]]
    return dict(
        zip(distinct_names([heading for heading, _ in kept]), (column for _, column in kept), strict=True)
    )


def _counts_rows(column: Column) -> bool:
    return all(column[row] == str(row + 1) for row in range(min(len(column.codes), 100)))


def distinct_names(headings: list[str]) -> list[str]:
    """Blank names become column_N, and repeated ones "cases (1)" and "cases (2)"."""
    given = [" ".join(heading.split()) or f"column_{number}" for number, heading in enumerate(headings, 1)]
    repeats, seen = Counter(given), Counter[str]()
    distinct = []
    for heading in given:
        seen[heading] += 1
        while repeats[heading] > 1 and f"{heading} ({seen[heading]})" in repeats:
            seen[heading] += 1
        distinct.append(f"{heading} ({seen[heading]})" if repeats[heading] > 1 else heading)
    return distinct
