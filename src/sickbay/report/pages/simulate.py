"""The report of a simulation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import panels, shared_legend, short
from sickbay.report.model_sections import course_sections, model_sections
from sickbay.report.pages import simulate_runs
from sickbay.report.section import Section
from sickbay.results.record import Record


def sections(record: Record) -> Iterator[Section]:
    if "runs" in record.values:
        yield from simulate_runs.sections(record)
        return
    yield from course_sections(record)
    scenarios = record.tables.get("scenarios")
    draw = None if scenarios is None else partial(_scenarios, scenarios, record.values["ill"][:4])
    yield Section(
        "scenarios", "Summary" if draw is None else "Scenarios", draw=draw, table=record.tables["summary"]
    )
    yield from model_sections(record)


def _scenarios(frame: pd.DataFrame, compartments: list[str]) -> Figure:
    figure, axes = panels(len(compartments), columns=2)
    for panel, compartment in zip(axes, compartments, strict=True):
        for name, rows in list(frame.groupby("(scenario)", sort=False))[:8]:
            panel.plot(rows["day"], rows[compartment], label=short(name, 20))
        panel.set(title=short(compartment), xlabel="Day", ylabel="People")
    shared_legend(figure, 4)
    return figure
