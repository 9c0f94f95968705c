"""The report of a check."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import GREY, panels, short
from sickbay.report.model_sections import model_sections
from sickbay.report.section import Section
from sickbay.results.record import Record


def sections(record: Record) -> Iterator[Section]:
    if "flows" not in record.values:
        yield from (Section(name, name.capitalize(), table=table) for name, table in record.tables.items())
        return
    yield from model_sections(record)
    yield Section("flows", "Flows", table=record.tables["flows"])
    if "generation_time" in record.tables:
        text = "The days from a case's infection to the infections that it causes."
        yield Section(
            "generation_time", "Generation time", text, partial(_generation, record.tables["generation_time"])
        )
    if "r0_against" in record.tables:
        name = record.values["r0_against"]["name"]
        yield Section(
            "r0_against", f"R0 against {name}", draw=partial(_threshold, record.tables["r0_against"], name)
        )


def _generation(frame: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=2.4)
    shown = frame[frame["chance"].cumsum().shift(fill_value=0) < 0.995]
    axes.bar(shown["days"], shown["chance"])
    axes.set(xlabel="Days", ylabel="Share of infections")
    return figure


def _threshold(frame: pd.DataFrame, name: str) -> Figure:
    figure, (axes,) = panels()
    axes.plot(frame["value"], frame["r0"], label="R0, with nobody immune")
    axes.plot(frame["value"], frame["r_start"], "--", label="Among the people as they start")
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.set(xlabel=short(name), ylabel="Infections per case", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
