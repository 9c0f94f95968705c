"""The report of a nowcast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, panels, time_axis
from sickbay.report.section import Section
from sickbay.results.nowcast import NowcastNumbers, ReportingNumbers


def sections(numbers: NowcastNumbers) -> Iterator[Section]:
    text = (
        "The bars are the cases reported so far, which always fall away at the end. The line is where each "
        "count is expected to end up, and the bands hold it half the time and 19 times in 20."
    )
    yield Section("nowcast", "Cases so far, and in the end", text, partial(_draw_nowcast, numbers))
    yield Section("latest", "The latest rows", "All of them are in nowcast.csv.", table=numbers.latest)
    yield from reporting_sections(numbers.reporting)


def reporting_sections(reporting: ReportingNumbers) -> Iterator[Section]:
    """For any verb that allows for late reports or weekdays."""
    if reporting.delay:
        text = "The share of cases that is reported after each number of days."
        if not reporting.delay.stated:
            text += " This allows for the long delays of recent cases, which cannot have been seen yet."
        yield Section("delay", "The delay to a report", text, partial(_draw_delay, reporting))
    if reporting.weekdays:
        text = "The cases dated on each day of the week, as a multiple of a usual day's."
        yield Section("weekdays", "Days of the week", text, partial(_draw_weekdays, reporting))


def _draw_nowcast(numbers: NowcastNumbers) -> Figure:
    figure, (axes,) = panels(height=3.2)
    (series,) = numbers.series.values()
    open_rows = int(np.sum(series.quantiles["0.975"] - series.quantiles["0.025"] > 0.1 * series.reported + 1))
    shown = slice(-max(42, 2 * open_rows), None)
    times = time_axis(axes, numbers.rows)[shown]
    width = 0.8 * np.diff(times).min() if len(times) > 1 else 0.8
    axes.bar(times, series.reported[shown], width, color="#bbbbbb", label="Reported so far")
    quantiles = {level: values[shown] for level, values in series.quantiles.items()}
    for low, high, label, alpha in (("0.025", "0.975", "95%", 0.18), ("0.25", "0.75", "50%", 0.35)):
        band = quantiles[low], quantiles[high]
        axes.fill_between(times, *band, color=COLOURS[0], alpha=alpha, linewidth=0, label=label)
    axes.plot(times, quantiles["0.5"], color=COLOURS[0], label="Expected in the end")
    top = min(quantiles["0.975"].max(), 3 * quantiles["0.5"].max())
    axes.set(ylabel="Cases", ylim=(0, 1.05 * max(top, series.reported[shown].max(), 1)))
    figure.legend(loc="outside upper left", ncols=4)
    return figure


def _draw_delay(reporting: ReportingNumbers) -> Figure:
    assert reporting.delay
    figure, (axes,) = panels(height=1.9)
    days = reporting.delay.days
    axes.bar(days, 100 * reporting.delay.probabilities, 0.8 * (days[1] - days[0] if len(days) > 1 else 1))
    axes.set(xlabel="Days (the last bar holds all longer delays)", ylabel="Cases, %")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def _draw_weekdays(reporting: ReportingNumbers) -> Figure:
    assert reporting.weekdays
    figure, (axes,) = panels(height=1.7)
    axes.bar([name.capitalize() for name in reporting.weekdays], list(reporting.weekdays.values()))
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_ylabel("Factor")
    return figure
