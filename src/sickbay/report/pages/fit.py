"""The report of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sickbay.inference.quantities import FIXED, Estimate
from sickbay.report.figures import COLOURS, GREY, INK, panels, shared_legend, short, time_axis
from sickbay.report.model_sections import MAX_PANELS, course_sections, model_sections
from sickbay.report.section import Section
from sickbay.report.text.wording import number, quantity
from sickbay.results.fit import FitNumbers, Plausible

_MAX_QUANTITIES = 24
_FROM_PATHS = (
    "The line is the mean of stochastic outbreaks that were drawn given the counts, so it follows them "
    "closely whatever the model. Judge the model by its log likelihood."
)
Entries = Mapping[str, Estimate]


def sections(numbers: FitNumbers) -> Iterator[Section]:
    yield from fit_sections(numbers)
    yield from detail_sections(numbers)


def fit_sections(numbers: FitNumbers) -> Iterator[Section]:
    """The fit against the data, the model, its parameters and their uncertainty."""
    if not numbers.fitted.empty:
        text = _FROM_PATHS if numbers.particle else ""
        yield Section("fit", "The fit", text, partial(fit_figure, numbers.fitted, numbers.curves))
    if numbers.states is not None and numbers.states["day"].nunique() > 1:
        text = "The number in each compartment given all the counts, with its 95% interval."
        yield Section("states", "Who was where", text, partial(_states, numbers.states))
    yield from model_sections(numbers.flows, numbers.durations)
    yield Section("parameters", "Parameters", _about_optimum(numbers), table=numbers.parameters_table)
    derived = numbers.derived_table
    yield Section("derived", "Derived quantities", table=derived.assign(name=derived["name"].map(quantity)))
    yield from _uncertainty_sections(numbers)
    if numbers.posterior is not None:
        from sickbay.report.pages.fit_posterior import posterior_sections

        yield from posterior_sections(numbers)


def _about_optimum(numbers: FitNumbers) -> str:
    sentences, starts = [], numbers.starts
    if not numbers.particle:
        objective = number(numbers.objective, 5)
        sentences.append(
            f"The objective is {objective}; {starts.agreed} of {starts.tried} starts reached it."
        )
    if likelihood := numbers.log_likelihood:
        error = f", with a Monte Carlo error of {number(likelihood.error, 1)}" if likelihood.error else ""
        sentences.append(f"The log likelihood is {likelihood.estimate:,.2f}{error}.")
    if any(entry.open for entry in numbers.parameters.values()):
        sentences.append("An open end of an interval is set by the bounds, not by the data.")
    return " ".join(sentences)


def detail_sections(numbers: FitNumbers) -> Iterator[Section]:
    if not numbers.particle:
        yield from course_sections(numbers.compartments, numbers.infections)
    if numbers.data_notes:
        yield Section("data", "How the data were read", " ".join(numbers.data_notes))
    name = numbers.study_file
    yield Section(
        "study", "The study file", f"This is {name} in the result folder.", listing=numbers.texts[name]
    )


def fit_figure(points: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(points["series"]))[:MAX_PANELS]
    figure, axes = panels(len(names), columns=2, height=3.0)
    for panel, name in zip(axes, names, strict=True):
        rows, curve = points[points["series"] == name], curves[curves["series"] == name]
        ticks = 7 if len(names) == 1 else 5
        panel.plot(time_axis(panel, curve, ticks), curve["fitted"], color=COLOURS[0], label="Model")
        if "lower" in curve and curve["lower"].notna().any():
            band = time_axis(panel, curve, ticks), curve["lower"], curve["upper"]
            panel.fill_between(*band, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% band of the curve")
        size = 4 if len(rows) < 60 else 2.5
        panel.plot(
            time_axis(panel, rows, ticks), rows["observed"], "o", color=INK, markersize=size, label="Observed"
        )
        panel.set(title=short(name, 40), ylabel="People")
    shared_legend(figure, 4)
    return figure


def _states(states: pd.DataFrame) -> Figure:
    compartments = list(states.groupby("compartment", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(compartments), columns=2, height=2.2)
    for panel, (name, rows) in zip(axes, compartments, strict=True):
        time = time_axis(panel, rows, 5)
        panel.plot(time, rows["estimate"], color=COLOURS[0])
        panel.fill_between(time, rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.set(title=short(str(name), 40), ylabel="People", ylim=(0, None))
    return figure


def _uncertainty_sections(numbers: FitNumbers) -> Iterator[Section]:
    entries = dict(numbers.parameters)
    entries |= {
        f"derived.{name}" if name in entries else name: entry for name, entry in numbers.derived.items()
    }
    if (counts := numbers.replicates) and numbers.replicates_table is not None:
        text = (
            f"The estimates from {counts.tried:,} replicates, of which {counts.failed:,} failed and "
            f"{counts.unsettled:,} stopped before settling. The line marks the estimate, "
            "and the shading its interval."
        )
        yield Section(
            "replicates", "Replicates", text, partial(_replicates, numbers.replicates_table, entries)
        )
    if numbers.profiles is not None and numbers.profile_limit is not None:
        text = (
            "Each quantity is held at one value after another while all else is refitted. The data allow the "
            "values at which the objective stays under the dashed line."
        )
        draw = partial(_profiles, numbers.profiles, entries, numbers.objective, numbers.profile_limit)
        yield Section("profiles", "Profiles", text, draw)
    if (
        numbers.plausible
        and (nodes := numbers.plausible_table) is not None
        and nodes["objective"].notna().any()
    ):
        text = (
            "Both quantities are held at each node while all else is refitted. Dots mark the pairs that the "
            f"data allow (95%: an objective under {number(numbers.plausible.limit, 5)}), "
            "and the cross the best fit. "
            "A blank is a pair that no parameters within the bounds were found to give."
        )
        draw = partial(_plausible, nodes, numbers.plausible, numbers.objective)
        yield Section("plausible", "The plausible set", text, draw)


def _replicates(table: pd.DataFrame, entries: Entries) -> Figure:
    names = [name for name, entry in entries.items() if entry.verdict not in ("", FIXED)][:_MAX_QUANTITIES]
    figure, axes = panels(len(names), columns=3, height=1.6)
    for panel, name in zip(axes, names, strict=True):
        rows, entry = table[name].to_numpy(float), entries[name]
        first, last = np.quantile(rows[np.isfinite(rows)], [0.005, 0.995])
        margin = 1e-6 * (abs(last) or 1.0)
        panel.hist(rows[np.isfinite(rows)], bins=25, range=(first - margin, last + margin), color=COLOURS[0])
        ends = np.where(np.isfinite([entry.lower, entry.upper]), [entry.lower, entry.upper], [first, last])
        panel.axvspan(*ends, color=GREY, alpha=0.15, linewidth=0, zorder=0)
        panel.axvline(entry.estimate, color=INK, linewidth=1)
        panel.set(title=short(quantity(name)), yticks=[])
        panel.spines["left"].set_visible(False)
        _few_ticks(panel)
    return figure


def _profiles(table: pd.DataFrame, entries: Entries, best: float, limit: float) -> Figure:
    names = list(dict.fromkeys(table["name"]))[:_MAX_QUANTITIES]
    figure, axes = panels(len(names), columns=3, height=1.8, sharey=True)
    for panel, name in zip(axes, names, strict=True):
        rows = table[table["name"] == name]
        panel.plot(rows["value"], rows["objective"], ".-", color=COLOURS[0], markersize=4)
        panel.axhline(limit, color=GREY, linestyle="--", linewidth=1)
        panel.plot(entries[name].estimate, best, "o", color=INK, markersize=4)
        panel.set(
            title=short(quantity(name)), ylim=(best - 0.08 * (limit - best), best + 1.4 * (limit - best))
        )
        _few_ticks(panel)
        if rows["value"].max() > 300 * rows["value"].min() > 0:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(numticks=3))
            panel.xaxis.set_major_formatter("{x:g}")
            panel.minorticks_off()
    figure.supylabel("Objective", fontsize=9.5)
    return figure


def _few_ticks(panel: Any) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 5)))


def _plausible(table: pd.DataFrame, lattice: Plausible, best: float) -> Figure:
    figure, (panel,) = panels(height=4.6)
    grid, allowed = table.pivot(index="y", columns="x", values="objective"), lattice.limit - best
    rise = np.maximum(grid.to_numpy(float) - best, allowed / 30)
    colours = LogNorm(allowed / 30, 30 * allowed)
    mesh = panel.pcolormesh(
        grid.columns, grid.index, rise, norm=colours, cmap="viridis_r", shading="nearest", edgecolors="face"
    )
    bar = figure.colorbar(
        mesh,
        label="Rise in the objective",
        extend="both",
        format=FuncFormatter(lambda value, _: number(value)),
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.ax.axhline(allowed, color=INK)
    inside = table[table["objective"] <= lattice.limit]
    panel.plot(inside["x"], inside["y"], ".", color=INK, markersize=4)
    panel.plot(*lattice.best, "X", color=COLOURS[1], markeredgecolor="white", markersize=11)
    panel.set(xlabel=short(quantity(lattice.x)), ylabel=short(quantity(lattice.y)))
    return figure
