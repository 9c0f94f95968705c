"""The report of outbreaks cut out of weekly surveillance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from sickbay.report.figures import COLOURS, GREY, INK, WIDTH_INCHES, panels, short, time_axis
from sickbay.report.section import Section
from sickbay.report.text.wording import date, listed, number, quantity
from sickbay.results.seasons import SeasonsNumbers, column_of

MAX_POOR_DRAWN, MAX_GROUPS_DRAWN, MAX_FITS_DRAWN = 24, 100, 1200
_FITS_A_FIGURE, _COLUMNS, _MOST_POINTS = 48, 6, 3000


def sections(numbers: SeasonsNumbers) -> Iterator[Section]:
    fits = numbers.fits
    named = ["group"] if (fits["group"] != "").any() else []
    fitted, unfitted = fits[fits["status"] == "ok"], fits[fits["status"] != "ok"]
    if len(unfitted):
        yield Section("unfitted", "Not fitted", table=unfitted[[*named, "peak", "status", "reason"]])
    if len(poor := fitted[fitted["poor"]].sort_values("r2", kind="stable")):
        part = f" All {len(poor):,} are in fits.csv." if len(poor) > MAX_POOR_DRAWN else ""
        yield Section(
            "poor",
            "Poor fits",
            f"The worst come first. Each reason is a guess from the curve's shape, not a finding.{part}",
            partial(_draw_fits, numbers, poor.head(MAX_POOR_DRAWN), True),
            poor[[*named, "peak", "r2", "reason"]].head(MAX_POOR_DRAWN),
        )
    if len(fitted):
        brief = numbers.brief[fits["status"] == "ok"].drop(columns="status")
        yield Section("outbreaks", "Each outbreak", table=brief)
        yield Section(
            "distributions",
            "All fits",
            "How many outbreaks have each value; the line is the median.",
            partial(_draw_distributions, fitted[["r2", *numbers.headline]]),
            numbers.groups if named else None,
        )
    if numbers.sensitivity is not None and numbers.draws is not None:
        yield _sensitivity(numbers, numbers.sensitivity, numbers.draws, named)
    yield from _groups(numbers)
    yield Section("method", "Method", _method(numbers))


def _sensitivity(
    numbers: SeasonsNumbers, table: pd.DataFrame, draws: pd.DataFrame, named: list[str]
) -> Section:
    method = numbers.method
    shown = [name for name in numbers.headline if name not in method.drawn]
    shown = [name for name in shown if name in draws] or ["r2"]
    ranges = listed(f"{name} from {low:g} to {high:g}" for name, (low, high) in method.drawn.items())
    return Section(
        "sensitivity",
        "Sensitivity",
        f"Each outbreak was fitted again with {method.draws:,} uniform draws of {ranges}. The "
        "ranges show the effect of the assumption, not the noise in the data.",
        partial(_draw_sensitivity, draws, list(method.drawn), shown),
        table.loc[table["quantity"].isin([*shown, "r2"]), [*named, *table.columns[2:]]],
    )


def _groups(numbers: SeasonsNumbers) -> Iterator[Section]:
    fits, drawn = numbers.fits, 0
    by_group = [] if numbers.weeks is None else list(numbers.weeks.groupby("group", sort=False))
    key = (
        "Weekly counts, with the baseline dashed and the outbreaks shaded. Each changed week is a ring, "
        "joined to what was reported. In the small plots, data are grey (pale where not fitted) and the "
        "model is blue; each has its own scale. Orange marks an outbreak with a poor fit, or none."
    )
    for place, (group, weeks) in enumerate(by_group[:MAX_GROUPS_DRAWN], 1):
        outbreaks = fits[(fits["group"] == group) & fits["peak"].notna()]
        heading = str(group) or "The series"
        yield Section(
            f"series-{place}", heading, key if place == 1 else "", partial(_draw_series, weeks, outbreaks)
        )
        for page, first in enumerate(
            range(0, min(len(outbreaks), MAX_FITS_DRAWN - drawn), _FITS_A_FIGURE), 1
        ):
            part = outbreaks.iloc[first : first + _FITS_A_FIGURE]
            draw, drawn = partial(_draw_fits, numbers, part, False), drawn + len(part)
            yield Section(
                f"fits-{place}-{page}" if page > 1 else f"fits-{place}", f"{heading}: fits", draw=draw
            )
    if len(by_group) > MAX_GROUPS_DRAWN or drawn < fits["peak"].count():
        text = "The rest are in weeks.csv and curves.csv. To draw one group, give `reading.only`."
        yield Section("more", "Not drawn", text)


def _method(numbers: SeasonsNumbers) -> str:
    method = numbers.method
    settings = [
        f"{name} from {number(value[0])} to {number(value[1])}"
        if isinstance(value, Sequence)
        else f"{name} = {value:g}"
        for name, value in method.parameters.items()
    ]
    cost = "least squares" if method.noise == "normal" else f"{method.noise} likelihood"
    how = (
        f"{method.model} was fitted to {method.fit} values by {cost}, with {listed(settings)}. "
        "The model's new cases stand on k times the baseline."
    )
    return " ".join([how, *numbers.notes[:20]])


def _draw_series(weeks: pd.DataFrame, outbreaks: pd.DataFrame) -> Figure:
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


def _draw_fits(numbers: SeasonsNumbers, outbreaks: pd.DataFrame, with_groups: bool) -> Figure:
    """Small plots in the cells of one pair of axes: hundreds of axes of their own would take minutes."""
    curves = numbers.curves
    assert curves is not None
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
        data, is_used = np.column_stack([x, y[:, 0]]), points["used"].to_numpy()
        used.append(data[is_used])
        unused.append(data[~is_used])
        fitted.append(np.column_stack([x, y[:, 1]]))
        quality = f"R² {outbreak.r2:.2f}" if outbreak.status == "ok" else outbreak.status
        top = (
            short(outbreak.group, 20)
            if with_groups and outbreak.group
            else f"peak {number(points['observed'].max())}"
        )
        colour = INK if outbreak.status == "ok" and not outbreak.poor else COLOURS[1]
        label = f"{date(outbreak.peak, short=True)}  {quality}\n{top}"
        axes.text(left + 0.05, bottom + 0.96, label, size=7, color=colour, va="top")
    for parts, colour in ((used, GREY), (unused, "#cccccc")):
        if numbers.method.fit == "weekly":
            axes.plot(*np.concatenate(parts).T, "o", color=colour, markersize=2.5)
        else:
            axes.add_collection(LineCollection(parts, colors=colour, linewidths=2.2))
    axes.add_collection(LineCollection(fitted, colors=COLOURS[0], linewidths=1))
    return figure


def _spanning(values: np.ndarray) -> np.ndarray:
    """Values moved and scaled to run from 0 to 1."""
    return (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values) or 1)


def _draw_distributions(fits: pd.DataFrame) -> Figure:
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
        axes.set_xlabel(short(quantity(str(name))))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    all_axes[0].set_ylabel("Outbreaks")
    return figure


def _draw_sensitivity(draws: pd.DataFrame, varied: Sequence[str], estimated: Sequence[str]) -> Figure:
    """Each estimate against each drawn value, as a share of that outbreak's mean if there are several."""
    draws = draws[draws["status"] == "ok"]
    drawn = [column_of(name) for name in varied[:3]]
    values, several = draws[list(estimated)], draws["outbreak"].nunique() > 1
    if several:
        values = values / values.groupby(draws["outbreak"]).transform("mean")
    shown = np.unique(np.linspace(0, len(draws) - 1, _MOST_POINTS).astype(int))
    figure, all_axes = panels(len(estimated) * len(drawn), len(drawn), 2.0, sharex="col", sharey="row")
    for axes, (y, x) in zip(all_axes, ((y, x) for y in estimated for x in drawn), strict=True):
        axes.plot(draws[x].iloc[shown], values[y].iloc[shown], ".", markersize=3, alpha=0.6)
        axes.set(xlabel=short(x), ylabel=f"{short(y)} / its mean" if several else short(y))
        axes.label_outer()
    return figure
