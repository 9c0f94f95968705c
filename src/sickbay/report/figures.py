"""One look for every figure."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
INK, GREY = "#222222", "#777777"
WIDTH_INCHES = 7.2

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=list(COLOURS)),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    # A fixed place spares measuring every tick label again, to see whether the title must rise.
    "axes.titley": 1.0,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "sickbay",
    # A user's column named "$x$" is text, not a formula.
    "text.parse_math": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # The reader's browser supplies the letters that Matplotlib's own font lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def panels(count: int = 1, columns: int = 1, height: float = 2.8, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure of the report's width with `count` panels, each `height` inches tall."""
    columns = max(1, min(columns, count))
    rows = max(1, math.ceil(count / columns))
    figure = Figure(figsize=(WIDTH_INCHES, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def shared_legend(figure: Figure, columns: int) -> None:
    """One legend under all the panels, from the first one's labels."""
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)


class _Dates(dates.ConciseDateFormatter):
    """Writes "1 Feb" as the sentences do. No code of strftime's drops the zero on every system."""

    def format_ticks(self, values: Any) -> list[str]:
        return [re.sub(r"^0(?=\d )", "", label) for label in super().format_ticks(values)]


def time_axis(axes: Axes, frame: pd.DataFrame, ticks: int = 7) -> np.ndarray:
    """Label the x axis, and return the rows' places on it: their `date` if they have one, else `day`."""
    if "date" not in frame or frame["date"].isna().all():
        axes.set_xlabel("Day")
        return frame["day"].to_numpy()
    locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    # Formats for ticks a year, a month, a day and less apart; the year stands once, under the axis.
    spelt = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    firsts, under = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"], ["", *["%Y"] * 5]
    axes.xaxis.set_major_formatter(_Dates(locator, None, spelt, under, firsts))
    return pd.to_datetime(frame["date"]).to_numpy()


def short(label: Any, length: int = 28) -> str:
    """A user's name for something, cut to fit. Matplotlib would drop a legend label that starts with _."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label)).lstrip("_")
    return text if len(text) <= length else text[: length - 1] + "…"


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    """A figure as the bytes of a "png" or "svg" file."""
    buffer = io.BytesIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
    with styled():
        figure = draw()
        if kind == "svg" and (layout := figure.get_layout_engine()):
            # Left to itself, Matplotlib would draw the whole figure once more, only to lay it out.
            FigureCanvasSVG(figure)
            figure.set_dpi(72)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()
