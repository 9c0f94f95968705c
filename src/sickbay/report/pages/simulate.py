"""The report of a simulation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sickbay.methods.simulation.outcomes import BASELINE, GroupOutcome
from sickbay.report.figures import COLOURS, GREY, panels, shared_legend, short
from sickbay.report.model_sections import DASHES, MAX_PANELS, course_sections, model_sections
from sickbay.report.section import Section
from sickbay.report.text.simulate import OF_MAJOR_OUTBREAKS
from sickbay.results.simulate import SimulateNumbers

_MAX_DRAWN = 120
_MAX_BARS = 24


def sections(numbers: SimulateNumbers) -> Iterator[Section]:
    if numbers.compartments_table is not None and numbers.infections_table is not None:
        yield from course_sections(numbers.compartments_table, numbers.infections_table)
        curves = numbers.scenarios_table
        draw = None if curves is None else partial(_smooth_scenarios, curves, numbers.ill[:4])
        yield Section("scenarios", "Scenarios" if draw else "Summary", draw=draw, table=numbers.summary_table)
    if numbers.bands is not None and numbers.runs_table is not None:
        yield from _run_sections(numbers, numbers.bands, numbers.runs_table)
    if numbers.groups:
        text = "Each group's course and the share of it infected" + (
            ", as means of all runs." if numbers.runs else "."
        )
        draw = partial(_groups, numbers.time, numbers.groups, numbers.watched or numbers.ill[-1])
        yield Section("groups", "By group", text, draw, numbers.groups_table)
    yield from model_sections(numbers.flows, numbers.durations)


def _run_sections(numbers: SimulateNumbers, bands: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Section]:
    text = "How many each run infected. Those beyond the dashed line are major outbreaks."
    infected = runs.loc[runs["scenario"] == BASELINE, "infected"]
    yield Section("final_sizes", "Final sizes", text, partial(_sizes, infected, numbers.major_threshold or 0))
    for kind in ["major", "all"] if 0 < (numbers.major_share or 0) < 1 else ["all"]:
        name, heading = ("compartments", "All runs") if kind == "all" else ("major", "Major outbreaks")
        text = "Each day's median, with bands for half and nine tenths of the runs. The mean is dotted."
        if (rows := bands[(bands["scenario"] == BASELINE) & (bands["outbreaks"] == kind)]).size:
            yield Section(name, f"{heading} over time", text, partial(_bands, rows))
    text = "An outbreak's days run to its last recovery. Each run's own peak exceeds the mean curve's."
    yield Section("outbreaks", "Major and minor outbreaks", text, table=numbers.outbreaks_table)
    if numbers.scenarios:
        draw = partial(_scenarios, bands, numbers.summary_table, numbers.watched or "")
        yield Section("scenarios", "Scenarios", OF_MAJOR_OUTBREAKS, draw, numbers.summary_table)
    if numbers.degrees is not None:
        text = "The number of people with each number of contacts, in each layer."
        yield Section("degrees", "The network", text, partial(_degrees, numbers.degrees))
    if (cases := numbers.line_list) is not None and len(cases):
        text = f"The first infections of simulated run {numbers.listed_run}. line_list.csv has them all."
        yield Section("line_list", "Who infected whom", text, partial(_tree, cases), cases.iloc[:15, :5])


def _groups(time: np.ndarray, groups: Mapping[str, GroupOutcome], compartment: str) -> Figure:
    figure, (curves, bars) = panels(2, columns=2, height=3.4)
    shown = list(groups.items())[:_MAX_BARS]
    for i, (_, group) in enumerate(shown):
        share = 100 * group.compartments[compartment] / group.people
        curves.plot(time, share, color=COLOURS[i % 6], linestyle=DASHES[i // 6])
    curves.set(title=f"In {short(compartment)}", xlabel="Day", ylabel="% of the group", ylim=(0, None))
    colours = [COLOURS[i % 6] for i in range(len(shown))]
    bars.barh(range(len(shown)), [100 * group.attack_rate for _, group in shown], color=colours)
    bars.set_yticks(range(len(shown)), [short(label, 20) for label, _ in shown])
    title = "Infected" if len(shown) == len(groups) else f"Infected, in the first {len(shown)} groups"
    bars.set(title=title, xlabel="% of the group", ylim=(len(shown) - 0.5, -0.5))
    return figure


def _smooth_scenarios(frame: pd.DataFrame, compartments: Sequence[str]) -> Figure:
    figure, axes = panels(len(compartments), columns=2)
    for panel, compartment in zip(axes, compartments, strict=True):
        for name, rows in list(frame.groupby("(scenario)", sort=False))[:8]:
            panel.plot(rows["day"], rows[compartment], label=short(name, 20))
        panel.set(title=short(compartment), xlabel="Day", ylabel="People")
    shared_legend(figure, 4)
    return figure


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
    for _, part in rows.groupby(["scenario", "compartment"], sort=False):
        edges = part[["5%", "95%"]].to_numpy()
        moving = (np.abs(edges - edges[-1]) > 0.01 * edges.max()).any(axis=1)
        last = max(last, part["day"].to_numpy()[moving].max(initial=0))
    return max(min(1.15 * last, rows["day"].max()), 1.0)


def _bands(rows: pd.DataFrame) -> Figure:
    compartments, days = list(rows.groupby("compartment", sort=False))[:MAX_PANELS], _busy_days(rows)
    figure, axes = panels(len(compartments), columns=3, height=2.1)
    for panel, (name, part) in zip(axes, compartments, strict=True):
        for low, high in (("5%", "95%"), ("25%", "75%")):
            panel.fill_between(part["day"], part[low], part[high], color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(part["day"], part["median"], color=COLOURS[0])
        panel.plot(part["day"], part["mean"], color=COLOURS[1], linestyle=":")
        panel.set(title=short(name, 22), xlabel="Day", xlim=(0, days), ylim=(0, None))
    axes[0].set_ylabel("People")
    return figure


def _scenarios(bands: pd.DataFrame, summary: pd.DataFrame, watched: str) -> Figure:
    figure, (curves, shares) = panels(2, columns=2, height=3.2)
    shown = summary.head(len(COLOURS))
    rows = bands[(bands["outbreaks"] == "major") & (bands["compartment"] == watched)]
    for name, colour in zip(shown["scenario"], COLOURS, strict=False):
        part = rows[rows["scenario"] == name]
        curves.plot(part["day"], part["mean"], color=colour)
    curves.set(
        title=f"Mean {short(watched, 12)} in major outbreaks", xlabel="Day", ylabel="People", ylim=(0, None)
    )
    curves.set_xlim(0, _busy_days(rows) if len(rows) else 1)
    places = np.arange(len(shown))
    shares.barh(places, 100 * shown["major share"], color=COLOURS[: len(shown)])
    shares.set_yticks(places, [short(name, 24) for name in shown["scenario"]])
    shares.set(title="Chance of a major outbreak", xlabel="%", xlim=(0, 100), ylim=(len(shown) - 0.5, -0.5))
    return figure


def _degrees(frame: pd.DataFrame) -> Figure:
    layers = list(frame.groupby("layer", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(layers), columns=3, height=2.2)
    for panel, (name, part) in zip(axes, layers, strict=True):
        width = max(1, -(-int(part["degree"].max()) // 50))
        panel.hist(
            part["degree"],
            np.arange(-0.5, part["degree"].max() + 2 * width, width).tolist(),
            weights=part["people"],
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
