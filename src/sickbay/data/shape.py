"""What a file's data rows look like, and so which rows are something else."""

from __future__ import annotations

import re
from dataclasses import dataclass

from sickbay.data.numbers import is_missing
from sickbay.data.spellings import is_calendar, is_value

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
