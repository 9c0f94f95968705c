"""The report of a traced line list."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, INK, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.results.trace import TraceNumbers

MAX_CASES_DRAWN = 300
MAX_CASES_NAMED = 60
_STATE_COLOURS = {"S": "#F2F2F2", "E": "#F0E442", "P": COLOURS[1], "I": COLOURS[0], "R": "#CFCFCF"}


def sections(numbers: TraceNumbers) -> Iterator[Section]:
    cases, daily, kinds = numbers.cases, numbers.daily, numbers.kinds
    part = f" Only the first {MAX_CASES_DRAWN} cases are drawn." if len(cases) > MAX_CASES_DRAWN else ""
    medians = " These are the laws' median days." if numbers.method == "posterior" else ""
    yield Section(
        "states",
        "Each case, day by day",
        "E is infected but not yet infectious, P is infectious before the onset, and I is ill. The infection "
        f"came on the last day of S.{medians}{part}",
        partial(_draw_states, numbers),
    )
    apart = kinds if len(kinds) > 1 else ()
    by_kind = {f"{letter}_{kind}": f"{letter} by {kind}" for kind in apart for letter in "PG"}
    yield Section(
        "daily",
        "Daily counts",
        "G counts those infected that day who shared a room with an infectious person. Someone exposed in "
        "two kinds of room counts in both.",
        partial(_draw_daily, numbers),
        daily[["date" if "date" in daily else "day", "P", "I", "G", *by_kind]].rename(columns=by_kind),
    )
    if numbers.infectivity_table is not None:
        yield Section(
            "infectivity",
            "Infectivity",
            "The chance that one infectious person infects one other in the same room in a day. "
            "The estimate and its 95% interval come from a chain-binomial model that shares each infection "
            "among the rooms and the outside. The last four columns describe G / (S × P) over the room-days.",
            partial(_draw_infectivity, numbers.infectivity_table),
            numbers.infectivity_table,
        )
    yield Section(
        "tree",
        "Who probably infected whom",
        "Each case stands at its onset, joined to its likeliest infector. A darker line is more probable; "
        f"where all are faint, the records cannot tell the candidates apart.{part}",
        partial(_draw_tree, numbers),
    )
    by_kind = {f"reached_in_{kind}": f"Of those, by {kind}" for kind in apart}
    yield Section(
        "cases",
        "Cases",
        "A case's offspring are those whom it infected. A recent case may have offspring that the records do "
        "not show yet.",
        table=cases[["id", "onset", "channel", "reached", *by_kind, "offspring", "recent"]].rename(
            columns=by_kind
        ),
    )
    likeliest = cases[["id", "inside_probability", "infector", "infector_probability"]]
    if len(kinds) > 1 or cases["place"].nunique() > 2:
        likeliest = likeliest.join(cases[["place_kind", "place", "place_probability"]])
    yield Section(
        "sources",
        "Likeliest infectors and places",
        "The other candidates are in infectors.csv and places.csv.",
        table=likeliest,
    )
    if "sepir.toml" in numbers.texts:
        text = "A well-mixed model with these estimates. Simulate sepir.toml to compare its scenarios."
        yield Section(
            "study", "What earlier measures would have saved", text, listing=numbers.texts["sepir.toml"]
        )


def _draw_daily(numbers: TraceNumbers) -> Figure:
    daily = numbers.daily
    figure, (axes,) = panels()
    days = time_axis(axes, daily)
    axes.bar(days, daily["G"], color=COLOURS[5], label="G, infected inside")
    axes.plot(days, daily["P"], color=COLOURS[1], label="P, infectious before onset")
    axes.plot(days, daily["I"], color=COLOURS[0], label="I, ill")
    axes.axvline(_d_day(numbers), color=GREY, linestyle="--", label="D-day")
    axes.set_ylabel("People")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    figure.legend(loc="outside upper left", ncols=4)
    return figure


def _draw_infectivity(table: pd.DataFrame) -> Figure:
    kinds = table["kind"].unique()
    figure, all_axes = panels(len(kinds), columns=2, height=1.5)
    for axes, kind in zip(all_axes, kinds, strict=True):
        rows = table[table["kind"] == kind]
        colours = [COLOURS[1], COLOURS[0]]
        axes.hlines([0, 1], 100 * rows["lower"], 100 * rows["upper"], colors=colours)
        axes.scatter(100 * rows["estimate"], [0, 1], c=colours, clip_on=False)
        axes.set_yticks([0, 1], rows["period"])
        axes.set(ylim=(1.6, -0.6), xlim=(0, None), title=short(kind), xlabel="Chance in a day, %")
    return figure


def _draw_states(numbers: TraceNumbers) -> Figure:
    cases, figure, axes = _rows(numbers)
    infected, start, onset, last = (
        _places(cases[name]) for name in ("infected", "infectious_from", "onset", "last_day_ill")
    )
    first, end = np.full(len(cases), infected.min()), np.full(len(cases), last.max() + 2)
    edges = np.array([first, infected + 1, start, onset, last + 1, end]) - 0.5
    rows, named = np.arange(len(cases)), len(cases) <= MAX_CASES_NAMED
    for (state, colour), left, right in zip(_STATE_COLOURS.items(), edges, edges[1:], strict=False):
        axes.barh(rows, right - left, 0.85 if named else 1, left, color=colour, label=state)
    axes.axvline(_d_day(numbers) + 0.5, color=INK, linestyle="--", linewidth=1, label="End of D-day")
    daily = numbers.daily
    off = _places(daily["date" if "date" in daily else "day"][daily["day_off"]])
    if len(off):
        axes.plot(off, np.full(len(off), -1), "v", color=GREY, markersize=4, label="Day off")
    axes.set(xlim=(edges[0, 0], edges[-1, 0]), ylim=(len(cases) - 0.4, -1.6), ylabel="Case")
    if named:
        axes.set_yticks(rows, [short(name, 16) for name in cases["id"]], fontsize=8)
    figure.legend(loc="outside upper left", ncols=7)
    return figure


def _draw_tree(numbers: TraceNumbers) -> Figure:
    cases, figure, axes = _rows(numbers)
    parent = pd.Index(cases["id"]).get_indexer(cases["infector"])
    inside = cases["inside_probability"].to_numpy() >= 0.5
    parent[~inside] = -1
    x, y = _places(cases["onset"]), _tree_rows(parent)
    child = np.flatnonzero(parent >= 0)
    elbows = [[(x[parent[c]], y[parent[c]]), (x[parent[c]], y[c]), (x[c], y[c])] for c in child]
    probabilities = cases["infector_probability"].to_numpy()
    shades = [to_rgba(str(0.85 * (1 - min(probability, 1)))) for probability in probabilities[child]]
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
        text = short(cases["id"][case], 16) + (f" ({probabilities[case]:.0%})" if parent[case] >= 0 else "")
        axes.annotate(text, (x[case], y[case]), (7, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set(xlim=(x.min() - 1, x.max() + 1 + 0.1 * np.ptp(x)), ylim=(len(cases), -1), yticks=[])
    axes.set_xlabel("Day of onset")
    axes.spines["left"].set_visible(False)
    figure.legend(loc="outside upper left", ncols=3)
    return figure


def _rows(numbers: TraceNumbers) -> tuple[pd.DataFrame, Figure, Axes]:
    cases = numbers.cases.head(MAX_CASES_DRAWN)
    figure, (axes,) = panels(height=1.3 + 0.16 * min(len(cases), MAX_CASES_NAMED))
    time_axis(axes, numbers.daily, ticks=10)
    return cases, figure, axes


def _d_day(numbers: TraceNumbers) -> float:
    return float(dates.date2num(numbers.d_day) if isinstance(numbers.d_day, datetime.date) else numbers.d_day)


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
