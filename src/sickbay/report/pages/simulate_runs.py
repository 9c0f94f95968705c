"""The report of stochastic runs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sickbay.analyses.simulate.variants import BASELINE
from sickbay.report.figures import COLOURS, GREY, panels, short
from sickbay.report.model_sections import MAX_PANELS, model_sections
from sickbay.report.section import Section
from sickbay.results.record import Record

_MAX_DRAWN = 120


def sections(record: Record) -> Iterator[Section]:
    values, tables = record.values, record.tables
    bands, runs = (tables[name][tables[name]["scenario"] == BASELINE] for name in ("bands", "runs"))
    text = "How many each run infected. Those beyond the dashed line are major outbreaks."
    yield Section(
        "final_sizes", "Final sizes", text, partial(_sizes, runs["infected"], values["major_threshold"])
    )
    kinds = ["major", "all"] if 0 < values["major_share"] < 1 else ["all"]
    for kind in kinds:
        name, heading = ("compartments", "All runs") if kind == "all" else ("major", "Major outbreaks")
        text = "Each day's median, with bands for half and nine tenths of the runs. The mean is dotted."
        if (rows := bands[bands["outbreaks"] == kind]).size:
            yield Section(name, f"{heading} over time", text, partial(_bands, rows))
    text = "An outbreak's days run to its last recovery. Each run's own peak exceeds the mean curve's."
    yield Section("outbreaks", "Major and minor outbreaks", text, table=tables["outbreaks"])
    if values["scenarios"]:
        text = "The columns after the major share are means of the major outbreaks."
        draw = partial(_scenarios, tables["bands"], tables["summary"], values["watched"])
        yield Section("scenarios", "Scenarios", text, draw, tables["summary"])
    if "degrees" in tables:
        text = "The number of people with each number of contacts, in each layer."
        yield Section("degrees", "The network", text, partial(_degrees, tables["degrees"]))
    if len(tables.get("line_list", ())):
        text = f"The first infections of simulated run {values['listed_run']}. line_list.csv has them all."
        cases = tables["line_list"]
        yield Section("line_list", "Who infected whom", text, partial(_tree, cases), cases.iloc[:15, :5])
    yield from model_sections(record)


def _sizes(infected: pd.Series, threshold: float) -> Figure:
    figure, (axes,) = panels()
    width = max(1, -(-int(infected.max()) // 60))
    axes.hist(infected, np.arange(-0.5, infected.max() + width, width).tolist())
    axes.axvline(threshold, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="People infected", ylabel="Runs")
    return figure


def _busy_days(rows: pd.DataFrame) -> float:
    """The day after which no band moves visibly. One slow run would otherwise squeeze the rest."""
    last = rows["day"].iloc[min(1, len(rows) - 1)]
    for _, own in rows.groupby(["scenario", "compartment"], sort=False):
        edges = own[["5%", "95%"]].to_numpy()
        moving = (np.abs(edges - edges[-1]) > 0.01 * edges.max()).any(axis=1)
        last = max(last, own["day"].to_numpy()[moving].max(initial=0))
    return max(min(1.15 * last, rows["day"].max()), 1.0)


def _bands(rows: pd.DataFrame) -> Figure:
    compartments, days = list(rows.groupby("compartment", sort=False))[:MAX_PANELS], _busy_days(rows)
    figure, axes = panels(len(compartments), columns=3, height=2.1)
    for panel, (name, own) in zip(axes, compartments, strict=True):
        for low, high in (("5%", "95%"), ("25%", "75%")):
            panel.fill_between(own["day"], own[low], own[high], color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(own["day"], own["median"], color=COLOURS[0])
        panel.plot(own["day"], own["mean"], color=COLOURS[1], linestyle=":")
        panel.set(title=short(name, 22), xlabel="Day", xlim=(0, days), ylim=(0, None))
    axes[0].set_ylabel("People")
    return figure


def _scenarios(bands: pd.DataFrame, summary: pd.DataFrame, watched: str) -> Figure:
    figure, (curves, chances) = panels(2, columns=2, height=3.2)
    shown = summary.head(len(COLOURS))
    rows = bands[(bands["outbreaks"] == "major") & (bands["compartment"] == watched)]
    for name, colour in zip(shown["scenario"], COLOURS, strict=False):
        own = rows[rows["scenario"] == name]
        curves.plot(own["day"], own["mean"], color=colour)
    curves.set(
        title=f"Mean {short(watched, 12)} in major outbreaks", xlabel="Day", ylabel="People", ylim=(0, None)
    )
    curves.set_xlim(0, _busy_days(rows) if len(rows) else 1)
    places = np.arange(len(shown))
    chances.barh(places, 100 * shown["major share"], color=COLOURS[: len(shown)])
    chances.set_yticks(places, [short(name, 24) for name in shown["scenario"]])
    chances.set(title="Chance of a major outbreak", xlabel="%", xlim=(0, 100), ylim=(len(shown) - 0.5, -0.5))
    return figure


def _degrees(frame: pd.DataFrame) -> Figure:
    layers = list(frame.groupby("layer", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(layers), columns=3, height=2.2)
    for panel, (name, own) in zip(axes, layers, strict=True):
        width = max(1, -(-int(own["degree"].max()) // 50))
        panel.hist(
            own["degree"],
            np.arange(-0.5, own["degree"].max() + 2 * width, width).tolist(),
            weights=own["people"],
        )
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.set(title=short(name), xlabel="Contacts")
    axes[0].set_ylabel("People")
    return figure


def _tree(cases: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=3.2)
    cases = cases.head(_MAX_DRAWN)
    latest: dict[str, tuple[float, int]] = {}
    columns = (cases["id"], cases["infector"], cases["day infected"], cases["generation"])
    for person, infector, day, generation in zip(*columns, strict=True):
        if infector in latest:
            axes.plot(*zip(latest[infector], (day, generation), strict=True), color=GREY, linewidth=0.4)
        latest[person] = (day, generation)
    axes.plot(cases["day infected"], cases["generation"], ".", markersize=5)
    axes.set(xlabel="Day infected", ylabel="Generation")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
