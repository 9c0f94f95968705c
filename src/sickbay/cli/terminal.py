"""Results and progress in the terminal."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from sickbay import jobs
from sickbay.report.text.tables import TableWords, table_words

if TYPE_CHECKING:
    import pandas as pd

    from sickbay.report.result import Result

MAX_ROWS = 30
_SENTENCES_ONLY = ("analyse",)


def printable(text: str) -> str:
    """`text` without the control characters by which a file's content could drive the terminal."""
    return "".join(c if c.isprintable() or (c.isspace() and c in "\n\u00a0") else "\ufffd" for c in text)


@contextmanager
def progress() -> Iterator[None]:
    """Show a bar for each piece of labelled work, on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    bars: dict[str, TaskID] = {}
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True) as display:

        def update(label: str, done: int, total: int) -> None:
            if label not in bars:
                bars[label] = display.add_task(printable(label))
            display.update(bars[label], completed=done, total=total, visible=done < total)

        with jobs.watched(update):
            yield


def show(result: Result, folder: Path | None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 160)
    title, _, body = printable(result.summary()).partition("\n")
    console.print(title, style="bold", soft_wrap=True)
    console.print(body, soft_wrap=True)
    frame = result.to_frame() if result.tables and result["command"] not in _SENTENCES_ONLY else None
    if frame is not None and not frame.empty:
        console.print()
        console.print(_table(frame, table_words(result["command"])))
    if folder is not None:
        console.print(printable(f"\nReport: {folder / 'report.html'}"), soft_wrap=True)


def _table(frame: pd.DataFrame, words: TableWords) -> Table:
    left_out = len(frame) - MAX_ROWS
    table = Table(box=None, pad_edge=False, caption=f"and {left_out:,} more rows" if left_out > 0 else None)
    columns = words.shown(frame.head(MAX_ROWS))
    for column in columns:
        side: Literal["right", "left"] = "right" if column.is_numeric else "left"
        table.add_column(Text(printable(column.heading)), justify=side, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*(Text(printable(text)) for text in row))
    return table
