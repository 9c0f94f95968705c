"""The report of a forecast, or of a back-test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, INK, panels, short, time_axis
from sickbay.report.pages.groups import ahead_section
from sickbay.report.section import Section
from sickbay.report.text.wording import date
from sickbay.results.forecast import ForecastNumbers

_FAN = (("0.05", "0.95", 0.18, "90%"), ("0.25", "0.75", 0.35, "50%"))
_MOST_ORIGINS, _MOST_PLACES = 12, 12


def sections(numbers: ForecastNumbers) -> Iterator[Section]:
    if numbers.backtest:
        return _backtest_sections(numbers)
    return _forecast_sections(numbers) if numbers.series else _places_sections(numbers)


def _forecast_sections(numbers: ForecastNumbers) -> Iterator[Section]:
    text = (
        "The bands hold what will be reported. They carry what is not known of the parameters and the model, "
        "chance in a small population, and noise in the counts. All 23 levels are in quantiles.csv."
    )
    yield Section("forecast", "What comes next", text, partial(_draw_forecast, numbers))
    yield Section("days", "The days ahead", table=numbers.days_ahead)
    if numbers.groups:
        yield ahead_section(numbers.group_bands, numbers.group_counts)
    if numbers.scenarios:
        text = (
            "Each action is run on the same parameters and the same random streams as no action, whose "
            "median is dashed. The intervals take the action's stated effect as certain."
        )
        table = _scenarios(numbers.scenario_table)
        yield Section("scenarios", "What if", text, partial(_draw_scenarios, numbers), table)
    text = "Each model gives paths in proportion to its weight, which the counts so far have set."
    yield Section("models", "The models behind it", text, table=numbers.model_table)


def _scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Each interval in one cell, so that the table fits the page."""
    shown = table[[name for name in table if not name.endswith(("_lower", "_upper"))]].copy()
    for name in shown.columns.intersection(["cases_averted", "bed_days_averted"]):
        rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        shown[name] = [
            "" if np.isnan(m) else f"{round(m):,} ({round(a):,} to {round(b):,})" for m, a, b in rows
        ]
    return shown.round({"final_size": 0})


def _until(counts: pd.DataFrame, forecast: pd.DataFrame) -> pd.DataFrame:
    """The counts of a forecast's place, up to its last time."""
    if "location" in counts:
        counts = counts[counts["location"] == forecast["location"].iloc[0]]
    time = counts.columns[0]
    return counts[counts[time] <= forecast[time].max()]


def _fan(
    axes: Axes,
    numbers: ForecastNumbers,
    bands: pd.DataFrame,
    colour: str,
    ticks: int = 7,
    past_rows: int = 60,
) -> None:
    name, counts = bands["series"].iloc[0], numbers.counts
    rows = _until(counts[counts["series"] == name], bands)
    past, later = rows[rows["used"]].tail(past_rows), rows[~rows["used"]]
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
    if numbers.capacity and numbers.capacity.series == name:
        axes.axhline(numbers.capacity.limit, color=COLOURS[1], linewidth=1, linestyle=":", label="Capacity")


def _draw_forecast(numbers: ForecastNumbers) -> Figure:
    bands = numbers.bands
    series = list(bands[bands["scenario"] == bands["scenario"].iloc[0]].groupby("series", sort=False))
    figure, panes = panels(len(series), height=2.6, sharex=True)
    for axes, (name, rows) in zip(panes, series, strict=True):
        _fan(axes, numbers, rows, COLOURS[0])
        axes.set(title=short(name), ylabel="People", ylim=(0, None))
    figure.legend(*panes[0].get_legend_handles_labels(), loc="outside upper left", ncols=6)
    return figure


def _draw_scenarios(numbers: ForecastNumbers) -> Figure:
    bands, name = numbers.bands, numbers.days_ahead["series"].iloc[0]
    (_, usual), *others = bands[bands["series"] == name].groupby("scenario", sort=False)
    figure, panes = panels(len(others), 2, height=2.4, sharey=True)
    for axes, (scenario, rows) in zip(panes, others, strict=True):
        _fan(axes, numbers, rows, COLOURS[2], ticks=5)
        axes.plot(time_axis(axes, usual, 5), usual["0.5"], color=GREY, linestyle="--")
        axes.set_title(short(scenario, 40))
    panes[0].set(ylabel=short(name), ylim=(0, None))
    return figure


def _places_sections(numbers: ForecastNumbers) -> Iterator[Section]:
    text = f"Up to {_MOST_PLACES} places, those with the highest forecasts. Every place is in quantiles.csv."
    yield Section("forecast", "What comes next", text, partial(_draw_places, numbers))
    yield Section("days", "Each place at the end of the forecast", table=numbers.days_ahead)
    if len(failed := numbers.place_table[numbers.place_table["status"] != "ok"]):
        yield Section("failed", "Places without a forecast", table=failed.drop(columns="status"))


def _draw_places(numbers: ForecastNumbers) -> Figure:
    bands = numbers.bands[numbers.bands["series"] == numbers.bands["series"].iloc[0]]
    labels = numbers.days_ahead.nlargest(_MOST_PLACES, "median")["location"]
    figure, panes = panels(len(labels), 3, height=1.8)
    for axes, label in zip(panes, labels, strict=True):
        _fan(axes, numbers, bands[bands["location"] == label], COLOURS[0], ticks=4, past_rows=16)
        axes.set(title=short(label), ylim=(0, None))
    figure.supylabel(short(bands["series"].iloc[0], 20), fontsize="medium")
    figure.legend(*panes[0].get_legend_handles_labels(), loc="outside upper left", ncols=6)
    return figure


def _backtest_sections(numbers: ForecastNumbers) -> Iterator[Section]:
    text = (
        "Each forecast used only the rows up to its origin. The bands are the 50% and 90% ones; a cross is "
        "a later count that fell outside both."
    )
    scores, place = numbers.scores, ""
    if "location" in scores:
        largest = scores.groupby("location")["observed"].sum().idxmax()
        scores, place = scores[scores["location"] == largest], f" in {largest}, the largest place"
    for i, (name, rows) in enumerate(scores.groupby("series", sort=False)):
        draw = partial(_draw_origins, rows, numbers.counts[numbers.counts["series"] == name])
        yield Section(f"origins_{i + 1}", f"Forecasts of {name}{place}", text, draw)
    text = (
        "The weighted interval score (WIS) is in the counts' own units, and lower is better. The flat "
        "baseline expects the last count again, give or take the changes seen so far."
    )
    yield Section("skill", "Scores by days ahead", text, table=numbers.skill)
    if numbers.place_table is not None:
        yield Section("places", "Scores by place", table=numbers.place_table)
    if numbers.peaks is not None:
        text = "The highest count after each origin, and the errors of its median. All are in peaks.csv."
        peaks = numbers.peaks.drop(columns=["flat_peak_error", "flat_peak_day_error"])
        median = peaks.pop("median")
        peaks.insert(list(peaks).index("lower_90"), "median", median)
        yield Section("peaks", "Peaks", text, table=peaks.head(30))


def _draw_origins(scores: pd.DataFrame, counts: pd.DataFrame) -> Figure:
    made = list(scores.groupby("origin"))
    made = [made[i] for i in np.unique(np.linspace(0, len(made) - 1, _MOST_ORIGINS).round().astype(int))]
    figure, panes = panels(len(made), 3, height=1.9)
    for axes, (origin, rows) in zip(panes, made, strict=True):
        seen = _until(counts, rows).tail(len(rows) + 20)
        times = time_axis(axes, rows, 4)
        for level, alpha in ((90, 0.18), (50, 0.35)):
            lower, upper = rows[f"lower_{level}"], rows[f"upper_{level}"]
            axes.fill_between(times, lower, upper, color=COLOURS[0], alpha=alpha, linewidth=0)
        axes.plot(times, rows["median"], color=COLOURS[0])
        axes.plot(time_axis(axes, seen, 4), seen["observed"], "o", color=INK, markersize=2)
        missed = ~rows["observed"].between(rows["lower_90"], rows["upper_90"]).to_numpy()
        axes.plot(times[missed], rows["observed"][missed], "x", color=COLOURS[1])
        axes.set(title=f"From {date(origin, short=True)}", ylim=(0, None))
    figure.supylabel(short(scores["series"].iloc[0], 20), fontsize="medium")
    return figure
