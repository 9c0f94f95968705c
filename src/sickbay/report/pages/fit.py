"""The report of a fit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, INK, panels, shared_legend, short, time_axis
from sickbay.report.model_sections import MAX_PANELS, course_sections, model_sections
from sickbay.report.pages.fit_sureness import sureness_sections
from sickbay.report.section import Section
from sickbay.results.record import Record


def sections(record: Record) -> Iterator[Section]:
    yield from fit_sections(record)
    yield from detail_sections(record)


def fit_sections(record: Record) -> Iterator[Section]:
    """The fit against the data, the model, its parameters and how sure they are."""
    if not record.tables["fitted"].empty:
        yield Section(
            "fit", "The fit", draw=partial(fit_figure, record.tables["fitted"], record.tables["curves"])
        )
    yield from model_sections(record)
    starts = record.values["starts"]
    text = f"The objective is {record.values['objective']:,.6g}; "
    text += f"{starts['agreed']} of {starts['tried']} starts reached it."
    if record.tables["parameters"]["open"].fillna("").astype(bool).any():
        text += " An open end of an interval is set by the bounds, not by the data."
    yield Section("parameters", "Parameters", text, table=_filled(record.tables["parameters"]))
    yield Section("derived", "Derived quantities", table=_filled(record.tables["derived"]))
    yield from sureness_sections(record)
    if record.values["intervals"] == "bayes":
        from sickbay.report.pages.bayes import bayes_sections

        yield from bayes_sections(record)


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table.notna() & (table != "")).any()]


def detail_sections(record: Record) -> Iterator[Section]:
    yield from course_sections(record)
    if record.values["data_notes"]:
        yield Section("data", "How the data were read", " ".join(record.values["data_notes"]))
    name = next(name for name in record.files if name.endswith(".toml"))
    yield Section(
        "study", "The study file", f"This is {name} in the result folder.", listing=record.files[name]
    )


def fit_figure(points: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(points["series"]))[:MAX_PANELS]
    figure, axes = panels(len(names), columns=2, height=3.0)
    for panel, name in zip(axes, names, strict=True):
        own, curve = points[points["series"] == name], curves[curves["series"] == name]
        ticks = 7 if len(names) == 1 else 5
        panel.plot(time_axis(panel, curve, ticks), curve["fitted"], color=COLOURS[0], label="Model")
        if "lower" in curve and curve["lower"].notna().any():
            band = time_axis(panel, curve, ticks), curve["lower"], curve["upper"]
            panel.fill_between(*band, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% band of the curve")
        size = 4 if len(own) < 60 else 2.5
        panel.plot(
            time_axis(panel, own, ticks), own["observed"], "o", color=INK, markersize=size, label="Observed"
        )
        panel.set(title=short(name, 40), ylabel="People")
    shared_legend(figure, 4)
    return figure
