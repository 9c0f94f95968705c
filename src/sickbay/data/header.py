"""Which of a file's first rows names the columns, and which is the first row of data."""

from __future__ import annotations

import re

from sickbay.data import names
from sickbay.data.numbers import is_missing
from sickbay.data.shape import NOTE, Shape
from sickbay.data.spellings import is_calendar, is_value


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
