"""The figures of the report on seasons."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from sickbay.analyses.seasons.tables import column_of
from sickbay.report.figures import COLOURS, GREY, INK, WIDTH_INCHES, panels, short, time_axis
from sickbay.report.text.wording import cell, number
from sickbay.results.record import Record

_COLUMNS, _MOST_POINTS = 6, 3000


def draw_series(weeks: pd.DataFrame, outbreaks: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=2.1)
    x = time_axis(axes, weeks, ticks=10)
    for outbreak in outbreaks.itertuples():
        colour = COLOURS[0] if outbreak.status == "ok" and not outbreak.poor else COLOURS[1]
        axes.axvspan(outbreak.start, outbreak.end, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, weeks["value"], color=INK, linewidth=0.7)
    axes.plot(x, weeks["baseline"], color=COLOURS[2], linewidth=0.9, linestyle="--")
    changed = (weeks["change"] != "").to_numpy()
    value, reported = weeks["value"].to_numpy()[changed], weeks["reported"].to_numpy()[changed]
    ends = np.column_stack([reported, value, np.full(len(value), np.nan)]).ravel()
    axes.plot(np.repeat(x[changed], 3), ends, color=COLOURS[3], linewidth=0.6)
    axes.plot(x[changed], value, "o", color=COLOURS[3], markersize=3.5, fillstyle="none", markeredgewidth=0.8)
    axes.set(ylabel="Cases a week", ylim=(0, None))
    axes.margins(x=0.01)
    return figure


def draw_fits(record: Record, outbreaks: pd.DataFrame, with_groups: bool) -> Figure:
    """Small plots in the cells of one pair of axes: hundreds of axes of their own would take minutes."""
    curves = record.tables["curves"]
    by_outbreak = curves[curves["outbreak"].isin(outbreaks["outbreak"])].groupby("outbreak")
    rows = math.ceil(len(outbreaks) / _COLUMNS)
    figure = Figure(figsize=(WIDTH_INCHES, 1.05 * rows))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _COLUMNS), ylim=(-rows, 0))
    axes.set_axis_off()
    used, unused, fitted = [], [], []
    for place, outbreak in enumerate(outbreaks.itertuples()):
        left, bottom = place % _COLUMNS, -(place // _COLUMNS) - 1
        points = by_outbreak.get_group(outbreak.outbreak)
        x = left + 0.05 + 0.88 * _spanning(points["day"].to_numpy(float))
        y = bottom + 0.08 + 0.62 * _spanning(points[["observed", "fitted"]].to_numpy())
        data, own = np.column_stack([x, y[:, 0]]), points["used"].to_numpy()
        used.append(data[own])
        unused.append(data[~own])
        fitted.append(np.column_stack([x, y[:, 1]]))
        quality = f"R² {outbreak.r2:.2f}" if outbreak.status == "ok" else outbreak.status
        top = (
            short(outbreak.group, 20)
            if with_groups and outbreak.group
            else f"peak {number(points['observed'].max())}"
        )
        colour = INK if outbreak.status == "ok" and not outbreak.poor else COLOURS[1]
        label = f"{cell(outbreak.peak)}  {quality}\n{top}"
        axes.text(left + 0.05, bottom + 0.96, label, size=7, color=colour, va="top")
    for parts, colour in ((used, GREY), (unused, "#cccccc")):
        if record.values["method"]["fit"] == "weekly":
            axes.plot(*np.concatenate(parts).T, "o", color=colour, markersize=2.5)
        else:
            axes.add_collection(LineCollection(parts, colors=colour, linewidths=2.2))
    axes.add_collection(LineCollection(fitted, colors=COLOURS[0], linewidths=1))
    return figure


def _spanning(values: np.ndarray) -> np.ndarray:
    """Values moved and scaled to run from 0 to 1."""
    return (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values) or 1)


def draw_distributions(fits: pd.DataFrame) -> Figure:
    figure, all_axes = panels(len(fits.columns), columns=3, height=2.1)
    for axes, (name, column) in zip(all_axes, fits.items(), strict=True):
        values = column.dropna().to_numpy()
        if len(values):
            low, high, count = values.min(), values.max(), min(5 + len(values) // 5, 25)
            wide = name != "r2" and 0 < 100 * low < high
            margin = 0.05 * (abs(low) or 1) if np.isclose(low, high) else 0
            edges = (np.geomspace if wide else np.linspace)(low - margin, high + margin, count + 1)
            axes.hist(values, edges.tolist(), color=COLOURS[5])
            axes.axvline(np.median(values), color=INK, linewidth=1)
            if wide:
                axes.set_xscale("log")
                axes.xaxis.set_major_locator(LogLocator(numticks=4))
                axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel("R²" if name == "r2" else short(name))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    all_axes[0].set_ylabel("Outbreaks")
    return figure


def draw_sensitivity(record: Record, estimated: Sequence[str]) -> Figure:
    """Each estimate against each drawn value, as a share of that outbreak's mean if there are several."""
    draws = record.tables["draws"]
    draws = draws[draws["status"] == "ok"]
    drawn = [column_of(name) for name in record.values["method"]["drawn"]][:3]
    values, several = draws[list(estimated)], draws["outbreak"].nunique() > 1
    if several:
        values = values / values.groupby(draws["outbreak"]).transform("mean")
    shown = np.unique(np.linspace(0, len(draws) - 1, _MOST_POINTS).astype(int))
    figure, all_axes = panels(len(estimated) * len(drawn), len(drawn), 2.0, sharex="col", sharey="row")
    for axes, (y, x) in zip(all_axes, ((y, x) for y in estimated for x in drawn), strict=True):
        axes.plot(draws[x].iloc[shown], values[y].iloc[shown], ".", markersize=3, alpha=0.6)
        axes.set(xlabel=short(x), ylabel=short(y) + " / its mean" * several)
        axes.label_outer()
    return figure
