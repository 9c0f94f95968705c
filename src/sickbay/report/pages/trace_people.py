"""The two figures with a row for each case: its states by day, and the transmission tree."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, INK, panels, short, time_axis
from sickbay.results.record import Record

MAX_CASES_DRAWN = 300
MAX_CASES_NAMED = 60
_STATE_COLOURS = {"S": "#F2F2F2", "E": "#F0E442", "P": COLOURS[1], "I": COLOURS[0], "R": "#CFCFCF"}


def draw_states(record: Record) -> Figure:
    cases, figure, axes = _rows(record)
    infected, start, onset, last = (
        _places(cases[name]) for name in ("infected", "infectious_from", "onset", "last_day_ill")
    )
    first, end = np.full(len(cases), infected.min()), np.full(len(cases), last.max() + 2)
    edges = np.array([first, infected + 1, start, onset, last + 1, end]) - 0.5
    rows, named = np.arange(len(cases)), len(cases) <= MAX_CASES_NAMED
    for (state, colour), left, right in zip(_STATE_COLOURS.items(), edges, edges[1:], strict=False):
        axes.barh(rows, right - left, 0.85 if named else 1, left, color=colour, label=state)
    d_day = pd.Series([record.values["d_day"]], dtype=cases["onset"].dtype)
    axes.axvline(_places(d_day)[0] + 0.5, color=INK, linestyle="--", linewidth=1, label="End of D-day")
    daily = record.tables["daily"]
    off = _places(daily["date" if "date" in daily else "day"][daily["day_off"]])
    if len(off):
        axes.plot(off, np.full(len(off), -1), "v", color=GREY, markersize=4, label="Day off")
    axes.set(xlim=(edges[0, 0], edges[-1, 0]), ylim=(len(cases) - 0.4, -1.6), ylabel="Case")
    if named:
        axes.set_yticks(rows, [short(name, 16) for name in cases["id"]], fontsize=8)
    figure.legend(loc="outside upper left", ncols=7)
    return figure


def draw_tree(record: Record) -> Figure:
    cases, figure, axes = _rows(record)
    parent = pd.Index(cases["id"]).get_indexer(cases["infector"])
    inside = cases["inside_probability"].to_numpy() >= 0.5
    parent[~inside] = -1
    x, y = _places(cases["onset"]), _tree_rows(parent)
    child = np.flatnonzero(parent >= 0)
    elbows = [[(x[parent[c]], y[parent[c]]), (x[parent[c]], y[c]), (x[c], y[c])] for c in child]
    chances = cases["infector_probability"].to_numpy()
    shades = [to_rgba(str(0.85 * (1 - min(chance, 1)))) for chance in chances[child]]
    axes.add_collection(LineCollection(elbows, colors=shades, linewidths=1.1, zorder=1))
    named = len(cases) <= MAX_CASES_NAMED
    recent = cases["recent"].to_numpy()
    for label, held, style in (
        ("Probably infected inside", inside, {"color": COLOURS[0]}),
        ("Probably from outside", ~inside, {"color": COLOURS[1]}),
        ("Offspring not all seen yet", recent, {"color": INK, "fillstyle": "none", "markersize": 9}),
    ):
        if held.any():
            axes.plot(x[held], y[held], "o", label=label, **({"markersize": 5 if named else 2} | style))
    for case in range(len(cases) if named else 0):
        text = short(cases["id"][case], 16) + (f" ({chances[case]:.0%})" if parent[case] >= 0 else "")
        axes.annotate(text, (x[case], y[case]), (7, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set(xlim=(x.min() - 1, x.max() + 1 + 0.1 * np.ptp(x)), ylim=(len(cases), -1), yticks=[])
    axes.spines["left"].set_visible(False)
    figure.legend(loc="outside upper left", ncols=3)
    return figure


def _rows(record: Record) -> tuple[pd.DataFrame, Figure, Axes]:
    cases = record.tables["cases"].head(MAX_CASES_DRAWN)
    figure, (axes,) = panels(height=1.3 + 0.16 * min(len(cases), MAX_CASES_NAMED))
    time_axis(axes, record.tables["daily"], ticks=10)
    return cases, figure, axes


def _places(days: pd.Series) -> np.ndarray:
    return dates.date2num(days.to_numpy()) if days.dtype.kind == "M" else days.to_numpy(dtype=float)


def _tree_rows(parent: np.ndarray) -> np.ndarray:
    """Each case's row, with its descendants straight below it.

    Likeliest infectors are chosen one case at a time, so they can form a loop; its earliest case leads it.
    """
    rows, placed = np.full(len(parent), -1), 0
    for root in (*np.flatnonzero(parent < 0), *range(len(parent))):
        waiting = [root]
        while waiting:
            case = waiting.pop()
            if rows[case] < 0:
                rows[case], placed = placed, placed + 1
                waiting.extend(np.flatnonzero(parent == case)[::-1])
    return rows
