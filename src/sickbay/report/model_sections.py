"""Sections that several reports share: the flow diagram, stage durations and curves over time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.diagram import flow_diagram
from sickbay.report.figures import COLOURS, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.results.record import Record

MAX_PANELS = 12
DASHES = ("-", "--", ":", "-.")


def model_sections(record: Record) -> Iterator[Section]:
    text = "Orange arrows are infections, and orange boxes hold people who are infectious."
    yield Section("diagram", "The model", text, partial(flow_diagram, record.values["flows"]))
    durations = record.tables.get("durations")
    if durations is not None and not durations.empty:
        text = "The share of those who enter a stage that is still in it so many days later."
        yield Section("durations", "Stage durations", text, partial(_durations, durations))


def course_sections(record: Record) -> Iterator[Section]:
    yield Section(
        "compartments", "Everyone over time", draw=partial(lines, record.tables["compartments"], "People")
    )
    infections = record.tables["infections"]
    if len(infections.columns.difference(["day", "date"])) > 1:
        yield Section(
            "infections", "New infections by flow", draw=partial(lines, infections.iloc[1:], "New infections")
        )


def lines(frame: pd.DataFrame, unit: str) -> Figure:
    """Every column against time."""
    figure, (axes,) = panels(height=3.2)
    x = time_axis(axes, frame)
    for i, name in enumerate(frame.columns.drop(["day", "date"], errors="ignore")[:MAX_PANELS]):
        axes.plot(x, frame[name], label=short(name, 20), color=COLOURS[i % 6], linestyle=DASHES[i // 6])
    axes.set_ylabel(unit)
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right upper")
    return figure


def _durations(frame: pd.DataFrame) -> Figure:
    stages = list(frame.groupby("stage", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(stages), columns=4, height=2.0, sharey=True)
    for panel, (name, rows) in zip(axes, stages, strict=True):
        panel.fill_between(rows["days"], rows["still_in"], alpha=0.15, linewidth=0)
        panel.plot(rows["days"], rows["still_in"])
        panel.set(title=short(name, 18), xlabel="Days", ylim=(0, 1.05), xlim=(0, None))
    axes[0].set_ylabel("Still in the stage")
    return figure
