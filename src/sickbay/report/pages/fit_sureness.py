"""The parts of a fit's report that show how sure it is: replicates, profiles and the plausible set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sickbay.report.figures import COLOURS, GREY, INK, panels, short
from sickbay.report.section import Section
from sickbay.report.text.wording import number
from sickbay.results.record import Record

_MAX_PANELS = 24
Entries = Mapping[str, Mapping[str, Any]]


def sureness_sections(record: Record) -> Iterator[Section]:
    values, tables = record.values, record.tables
    own = values["parameters"]
    entries = own | {
        f"derived.{name}" if name in own else name: entry for name, entry in values["derived"].items()
    }
    if values["intervals"] in ("bootstrap", "simulated"):
        counts = values["replicates"]
        text = (
            f"The estimates from {counts['tried']:,} replicates, of which {counts['failed']:,} failed and "
            f"{counts['unsettled']:,} stopped before settling. The line marks the estimate, "
            "and the shading its interval."
        )
        yield Section("replicates", "Replicates", text, partial(_replicates, tables["replicates"], entries))
    if "profiles" in tables:
        text = (
            "Each quantity is held at one value after another while all else is refitted. The data allow the "
            "values at which the objective stays under the dashed line."
        )
        draw = partial(_profiles, tables["profiles"], entries, values["objective"], values["profile_limit"])
        yield Section("profiles", "Profiles", text, draw)
    if "plausible" in tables and tables["plausible"]["objective"].notna().any():
        text = (
            "Both quantities are held at each node while all else is refitted. Dots mark the pairs that the "
            f"data allow (95%: an objective under {number(values['plausible']['limit'], 5)}), "
            "and the cross the best fit. "
            "A blank is a pair that no parameters within the bounds were found to give."
        )
        draw = partial(_plausible, tables["plausible"], values["plausible"], values["objective"])
        yield Section("plausible", "The plausible set", text, draw)


def _replicates(table: pd.DataFrame, entries: Entries) -> Figure:
    names = [name for name, entry in entries.items() if entry["verdict"] not in ("", "fixed")][:_MAX_PANELS]
    figure, axes = panels(len(names), columns=3, height=1.6)
    for panel, name in zip(axes, names, strict=True):
        own, entry = table[name].to_numpy(float), entries[name]
        first, last = np.quantile(own[np.isfinite(own)], [0.005, 0.995])
        margin = 1e-6 * (abs(last) or 1.0)
        panel.hist(own[np.isfinite(own)], bins=25, range=(first - margin, last + margin), color=COLOURS[0])
        lower = first if entry["lower"] is None else entry["lower"]
        panel.axvspan(
            lower,
            last if entry["upper"] is None else entry["upper"],
            color=GREY,
            alpha=0.15,
            linewidth=0,
            zorder=0,
        )
        panel.axvline(entry["estimate"], color=INK, linewidth=1)
        panel.set(title=short(name), yticks=[])
        panel.spines["left"].set_visible(False)
        _few_ticks(panel)
    return figure


def _profiles(table: pd.DataFrame, entries: Entries, best: float, limit: float) -> Figure:
    names = list(dict.fromkeys(table["name"]))[:_MAX_PANELS]
    figure, axes = panels(len(names), columns=3, height=1.8, sharey=True)
    for panel, name in zip(axes, names, strict=True):
        own = table[table["name"] == name]
        panel.plot(own["value"], own["objective"], ".-", color=COLOURS[0], markersize=4)
        panel.axhline(limit, color=GREY, linestyle="--", linewidth=1)
        panel.plot(entries[name]["estimate"], best, "o", color=INK, markersize=4)
        panel.set(title=short(name), ylim=(best - 0.08 * (limit - best), best + 1.4 * (limit - best)))
        _few_ticks(panel)
        if own["value"].max() > 300 * own["value"].min() > 0:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(numticks=3))
            panel.xaxis.set_major_formatter("{x:g}")
            panel.minorticks_off()
    figure.supylabel("Objective", fontsize=9.5)
    return figure


def _few_ticks(panel: Any) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 5)))


def _plausible(table: pd.DataFrame, lattice: Mapping[str, Any], best: float) -> Figure:
    figure, (panel,) = panels(height=4.6)
    grid, allowed = table.pivot(index="y", columns="x", values="objective"), lattice["limit"] - best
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
    inside = table[table["objective"] <= lattice["limit"]]
    panel.plot(inside["x"], inside["y"], ".", color=INK, markersize=4)
    panel.plot(*lattice["best"], "X", color=COLOURS[1], markeredgecolor="white", markersize=11)
    panel.set(xlabel=short(lattice["x"]), ylabel=short(lattice["y"]))
    return figure
