"""The report of the reproduction number over time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sickbay.methods.rt.cori import Flag
from sickbay.report.figures import COLOURS, GREY, INK, panels, time_axis
from sickbay.report.pages.nowcast import reporting_sections
from sickbay.report.section import Section
from sickbay.results.rt import RtNumbers


def sections(numbers: RtNumbers) -> Iterator[Section]:
    text = "Rt is the number that one case would infect if things stayed as they were. "
    if numbers.method == "renewal":
        text += (
            "Each estimate stands on the day of the infections, which come before the cases. The data cannot "
            "yet speak for the shaded days."
        )
    else:
        text += (
            "Each estimate stands at the end of its window. It follows the infections by the delay from "
            "infection to report."
        )
        if "model" in numbers.daily:
            text += (
                " The model's Rt has no such delay; averaged over the same windows, it is the one to compare."
            )
    yield Section("rt", "Rt over time", text, partial(_draw_rt, numbers))
    text = "The days from one case to each case that it causes: the serial interval, or the generation time."
    yield Section("serial_interval", "From one case to the next", text, partial(_draw_serial, numbers.lags))
    if numbers.reporting:
        yield from reporting_sections(numbers.reporting)
    yield Section("windows", "Latest estimates", "All of them are in windows.csv.", table=numbers.latest)


def _draw_rt(numbers: RtNumbers) -> Figure:
    windows, daily = numbers.all_windows, numbers.daily
    figure, (top, bottom) = panels(2, height=2.3, sharex=True, height_ratios=[2, 1])
    days, ends = time_axis(bottom, daily), windows["end"].to_numpy()
    unseen = windows["flags"].str.contains(Flag.UNSEEN).to_numpy()
    flagged = (windows["flags"] != "").to_numpy() & ~unseen
    top.fill_between(ends, windows["lower"], windows["upper"], color=COLOURS[0], alpha=0.2, linewidth=0)
    top.plot(ends, windows["mean"], color=COLOURS[0], label="Estimate, 95% interval")
    if len(windows) == 1:
        top.vlines(ends, windows["lower"], windows["upper"], color=COLOURS[0])
        top.plot(ends, windows["mean"], "o", color=COLOURS[0])
    if flagged.any():
        top.plot(ends[flagged], windows["mean"][flagged], "o", color=GREY, markersize=3, label="Flagged")
    if unseen.any():
        shade: dict[str, Any] = {
            "color": GREY,
            "alpha": 0.15,
            "linewidth": 0,
            "transform": top.get_xaxis_transform(),
        }
        top.fill_between(
            ends, 0, 1, where=unseen | np.append(unseen[1:], False), label="Not yet seen", **shade
        )
    if "model" in daily:
        top.plot(days, daily["model"], color=COLOURS[1], linestyle=":", label="Model, by day")
        top.plot(ends, windows["model"], color=COLOURS[1], label="Model, by window")
    top.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    # A window that only repeats the prior would otherwise flatten all the others.
    informed = windows[~windows["flags"].str.contains(f"{Flag.PRIOR}|{Flag.EARLY}")]
    highest = (informed if len(informed) else windows)["upper"].quantile(0.99)
    highest = max(highest, min(windows["upper"].max(), 2.5 * highest))
    top.set(ylabel="Rt", ylim=(0, 1.1 * np.nanmax([highest, 1.2, *windows.get("model", [])])))
    if "infections" in windows:
        bottom.plot(ends, windows["infections"].mask(unseen), color=INK, linewidth=1, label="Infections")
    _draw_cases(bottom, days, daily)
    figure.legend(loc="outside upper left", ncols=4 if "model" in daily else 5, columnspacing=1.2)
    return figure


def _draw_cases(axes: Axes, days: np.ndarray, daily: pd.DataFrame) -> None:
    total = daily["local"] + daily["imported"]
    for label, cases, colour in (
        ("Local cases" if daily["imported"].any() else "Cases", total, COLOURS[5]),
        ("Imported cases", daily["imported"], COLOURS[4]),
    ):
        if cases.any():
            heights = cases * daily["reported"]
            axes.fill_between(days, heights, step="mid", color=colour, linewidth=0, label=label)
    if not daily["reported"].all():
        missing = ~daily["reported"].to_numpy()
        axes.plot(days[missing], total[missing], "x", color=GREY, markersize=3, label="Interpolated")
    axes.set(ylabel="Cases a day", ylim=(0, None))


def _draw_serial(table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=1.8)
    shown = table.head(int(np.searchsorted(table["chance"].cumsum(), 0.999)) + 2).head(400)
    axes.bar(shown["days"], shown["chance"])
    axes.set(xlabel="Days", ylabel="Probability")
    return figure
