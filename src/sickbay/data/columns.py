"""The data rows of a grid, as columns with distinct names."""

from __future__ import annotations

from collections import Counter

import numpy as np

from sickbay.data.cells import Column, Grid
from sickbay.data.layout import Layout
from sickbay.errors import InputError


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
        remedy = "Put quotes round any cell that holds the separator, or set `reading.separator` or `reading.header`."
        raise InputError(cause, f"{name}, row {grid.rows[layout.body[row]]}", remedy)
    kept = [
        (heading, column)
        for heading, column in zip(headings, columns, strict=False)
        if heading or column.filled().any()
    ]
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
