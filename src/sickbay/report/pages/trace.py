"""The report of a traced line list."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, panels, short, time_axis
from sickbay.report.pages.trace_people import MAX_CASES_DRAWN, draw_states, draw_tree
from sickbay.report.section import Section
from sickbay.results.record import Record


def sections(record: Record) -> Iterator[Section]:
    cases, daily, kinds = record.tables["cases"], record.tables["daily"], record.values["kinds"]
    part = f" Only the first {MAX_CASES_DRAWN} cases are drawn." if len(cases) > MAX_CASES_DRAWN else ""
    medians = " These are the laws' median days." if record.values["method"] == "posterior" else ""
    yield Section(
        "states",
        "Each case, day by day",
        "E is infected but not yet infectious, P is infectious before the onset, and I is ill. The infection "
        f"came on the last day of S.{medians}{part}",
        partial(draw_states, record),
    )
    by_kind = [f"{letter}_{kind}" for kind in kinds for letter in "PG"] if len(kinds) > 1 else []
    yield Section(
        "daily",
        "Daily counts",
        "G counts those infected that day who shared a room with an infectious person. Someone exposed in "
        "two kinds of room counts in both.",
        partial(_draw_daily, record),
        daily[["date" if "date" in daily else "day", "P", "I", "G", *by_kind]],
    )
    if "infectivity" in record.tables:
        yield Section(
            "infectivity",
            "Infectivity",
            "The chance, in percent, that one infectious person infects one other in the same room in a day. "
            "The estimate and its 95% interval come from a chain-binomial model that shares each infection "
            "among the rooms and the outside. Min, max, mean and SD describe G / (S × P) over the room-days.",
            partial(_draw_infectivity, record.tables["infectivity"]),
            record.tables["infectivity"].apply(_in_percent),
        )
    yield Section(
        "tree",
        "Who probably infected whom",
        "Each case stands at its onset, joined to its likeliest infector. A darker line is more probable; "
        f"where all are faint, the records cannot tell the candidates apart.{part}",
        partial(draw_tree, record),
    )
    by_kind = [f"reached_in_{kind}" for kind in kinds] if len(kinds) > 1 else []
    yield Section(
        "cases",
        "Cases",
        "Reached counts the cases that each could have infected; offspring is the number that it is "
        "expected to have infected. A recent case may have offspring that the records do not show yet.",
        table=cases[["id", "onset", "channel", "reached", *by_kind, "offspring", "recent"]].round(
            {"offspring": 2}
        ),
    )
    likeliest = cases[["id", "inside_probability", "infector", "infector_probability"]]
    if len(kinds) > 1 or cases["place"].nunique() > 2:
        likeliest = likeliest.join(cases[["place_kind", "place", "place_probability"]])
    yield Section(
        "sources",
        "Likeliest infectors and places",
        "The other candidates are in infectors.csv and places.csv.",
        table=likeliest.round(2).rename(columns=lambda name: name.replace("_", " ")),
    )
    if "sepir.toml" in record.files:
        text = "A well-mixed model with these estimates. Run it with: sickbay simulate sepir.toml `days` 60"
        yield Section(
            "study", "What earlier measures would have saved", text, listing=record.files["sepir.toml"]
        )


def _in_percent(column: pd.Series) -> pd.Series:
    return column.map(lambda share: float(f"{100 * share:.2g}")) if column.dtype.kind == "f" else column


def _draw_daily(record: Record) -> Figure:
    daily = record.tables["daily"]
    figure, (axes,) = panels()
    days = time_axis(axes, daily)
    axes.bar(days, daily["G"], color=COLOURS[5], label="G, infected inside")
    axes.plot(days, daily["P"], color=COLOURS[1], label="P, infectious before onset")
    axes.plot(days, daily["I"], color=COLOURS[0], label="I, ill")
    d_day = dates.datestr2num(record.values["d_day"]) if "date" in daily else record.values["d_day"]
    axes.axvline(d_day, color=GREY, linestyle="--", label="D-day")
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
