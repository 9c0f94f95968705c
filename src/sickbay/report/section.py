"""The parts from which every report is built."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Section:
    """A heading with any of a paragraph, a list of points, a figure, a table and a listing, in plain text.

    `name` identifies the figure in `Result.plot` and names its exported files; `draw` makes it on demand.
    """

    name: str
    heading: str
    text: str = ""
    draw: Callable[[], Figure] | None = None
    table: pd.DataFrame | None = None
    listing: str = ""
    points: Sequence[str] = ()


def sections_of(command: str, numbers: object) -> list[Section]:
    """The sections of a result's report, from the page that bears its command's name."""
    return list(importlib.import_module(f"sickbay.report.pages.{command}").sections(numbers))
