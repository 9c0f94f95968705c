"""The report of a forecast, or of a back-test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, INK, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.results.record import Record

_FAN = (("0.05", "0.95", 0.18, "90%"), ("0.25", "0.75", 0.35, "50%"))
_PAST_ROWS, _MOST_ORIGINS = 60, 12


def sections(record: Record) -> Iterator[Section]:
    if "backtest" in record.values:
        yield from _backtest_sections(record)
        return
    text = (
        "The bands hold what will be reported. They carry what is not known of the parameters and the model, "
        "chance in a small population, and noise in the counts. All 23 levels are in quantiles.csv."
    )
    yield Section("forecast", "What comes next", text, partial(_draw_forecast, record))
    yield Section("days", "The days ahead", table=record.tables["forecast"])
    if "scenarios" in record.tables:
        text = (
            "Each action is run on the same parameters and the same random streams as no action, whose "
            "median is dashed. The intervals take the action's stated effect as certain."
        )
        table = _scenarios(record.tables["scenarios"])
        yield Section("scenarios", "What if", text, partial(_draw_scenarios, record), table)
    text = "Each model gives paths in proportion to its weight, which the counts so far have set."
    yield Section("models", "The models behind it", text, table=record.tables["models"])


def _scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Each interval in one cell, so that the table fits the page."""
    shown = table[[name for name in table if not name.endswith(("_lower", "_upper"))]].copy()
    for name in shown.columns.intersection(["cases_averted", "bed_days_averted"]):
        rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        shown[name] = [
            "" if np.isnan(m) else f"{round(m):,} ({round(a):,} to {round(b):,})" for m, a, b in rows
        ]
    return shown.round({"final_size": 0})


def _fan(axes: Axes, record: Record, bands: pd.DataFrame, colour: str, ticks: int = 7) -> None:
    name, counts = bands["series"].iloc[0], record.tables["counts"]
    own = counts[(counts["series"] == name) & (counts["day"] <= bands["day"].max())]
    past, later = own[own["used"]].tail(_PAST_ROWS), own[~own["used"]]
    times = time_axis(axes, bands, ticks)
    for lower, upper, alpha, label in _FAN:
        axes.fill_between(
            times, bands[lower], bands[upper], color=colour, alpha=alpha, linewidth=0, label=label
        )
        if len(bands) == 1:
            axes.vlines(times, bands[lower], bands[upper], color=colour, alpha=alpha, linewidth=8)
    axes.plot(times, bands["0.5"], color=colour, marker="_" if len(bands) == 1 else "", label="Median")
    axes.plot(time_axis(axes, past, ticks), past["observed"], "o", color=INK, markersize=3.5, label="Counts")
    if len(later):
        axes.plot(
            time_axis(axes, later, ticks),
            later["observed"],
            "x",
            color=INK,
            markersize=4,
            label="What followed",
        )
    if (limit := record.values.get("capacity")) and limit["series"] == name:
        axes.axhline(limit["limit"], color=COLOURS[1], linewidth=1, linestyle=":", label="Capacity")


def _draw_forecast(record: Record) -> Figure:
    bands = record.tables["quantiles"]
    series = list(bands[bands["scenario"] == bands["scenario"].iloc[0]].groupby("series", sort=False))
    figure, panes = panels(len(series), height=2.6, sharex=True)
    for axes, (name, own) in zip(panes, series, strict=True):
        _fan(axes, record, own, COLOURS[0])
        axes.set(title=short(name), ylim=(0, None))
    figure.legend(*panes[0].get_legend_handles_labels(), loc="outside upper left", ncols=6)
    return figure


def _draw_scenarios(record: Record) -> Figure:
    bands, name = record.tables["quantiles"], record.tables["forecast"]["series"].iloc[0]
    (_, usual), *others = bands[bands["series"] == name].groupby("scenario", sort=False)
    figure, panes = panels(len(others), 2, height=2.4, sharey=True)
    for axes, (scenario, own) in zip(panes, others, strict=True):
        _fan(axes, record, own, COLOURS[2], ticks=5)
        axes.plot(time_axis(axes, usual, 5), usual["0.5"], color=GREY, linestyle="--")
        axes.set_title(short(scenario, 40))
    panes[0].set(ylabel=short(name), ylim=(0, None))
    return figure


def _backtest_sections(record: Record) -> Iterator[Section]:
    text = (
        "Each forecast used only the rows up to its origin. The bands are the 50% and 90% ones; a cross is "
        "a later count that fell outside both."
    )
    for i, name in enumerate(record.tables["scores"]["series"].unique()):
        yield Section(f"origins_{i + 1}", f"Forecasts of {name}", text, partial(_draw_origins, record, name))
    text = (
        "The weighted interval score (WIS) is in the counts' own units, and lower is better. The flat "
        "baseline expects the last count again, give or take the changes seen so far."
    )
    yield Section("skill", "Scores by days ahead", text, table=record.tables["skill"])
    text = "The highest count after each origin, and the errors of its median. All are in peaks.csv."
    peaks = record.tables["peaks"].drop(columns=["flat_peak_error", "flat_peak_day_error"])
    yield Section("peaks", "Peaks", text, table=peaks.head(30))


def _draw_origins(record: Record, name: str) -> Figure:
    scores, counts = (record.tables[key] for key in ("scores", "counts"))
    made = list(scores[scores["series"] == name].groupby("origin"))
    made = [made[i] for i in np.unique(np.linspace(0, len(made) - 1, _MOST_ORIGINS).round().astype(int))]
    figure, panes = panels(len(made), 3, height=1.9)
    for axes, (origin, own) in zip(panes, made, strict=True):
        seen = counts[(counts["series"] == name) & (counts["day"] <= own["day"].max())].tail(len(own) + 20)
        times = time_axis(axes, own, 4)
        for level, alpha in ((90, 0.18), (50, 0.35)):
            lower, upper = own[f"lower_{level}"], own[f"upper_{level}"]
            axes.fill_between(times, lower, upper, color=COLOURS[0], alpha=alpha, linewidth=0)
        axes.plot(times, own["median"], color=COLOURS[0])
        axes.plot(time_axis(axes, seen, 4), seen["observed"], "o", color=INK, markersize=2)
        missed = ~own["observed"].between(own["lower_90"], own["upper_90"]).to_numpy()
        axes.plot(times[missed], own["observed"][missed], "x", color=COLOURS[1])
        label = origin.date() if isinstance(origin, pd.Timestamp) else f"day {origin:g}"
        axes.set(title=f"From {label}", ylim=(0, None))
    return figure
