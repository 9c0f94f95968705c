"""The report of a calibration."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

from sickbay.inference.calibration import RANKS
from sickbay.inference.residuals import LEVEL
from sickbay.report.figures import COLOURS, GREY, panels, short
from sickbay.report.section import Section
from sickbay.report.text.wording import quantity
from sickbay.results.calibrate import CalibrateNumbers

_MAX_QUANTITIES = 24
_BAND = 0.99


def sections(numbers: CalibrateNumbers) -> Iterator[Section]:
    summary, runs = numbers.calibration, numbers.runs_table
    if runs["rank"].notna().any():
        method = runs["method"][runs["rank"].notna()].iloc[0]
        ranked = summary[summary["method"] == method].tail(_MAX_QUANTITIES)
        text = (
            "Each simulated truth is ranked among its posterior's draws. A right posterior gives level bars, "
            "99% of them ending inside the grey band. A U means that it is too narrow, a hump too wide, "
            "and a slope that it is off to one side."
        )
        draw = partial(_ranks_figure, ranked, runs[runs["method"] == method])
        yield Section("ranks", "Ranks of the truth", text, draw)
    text = (
        "The share of simulated runs whose 95% interval held the truth. Chance alone stays in the grey band."
    )
    draw = partial(_coverage_figure, summary.dropna(subset="coverage"), numbers.runs)
    yield Section("coverage", "Coverage", text, draw)
    text = (
        "Where there are ranks, the p-value tests that they are uniform; elsewhere, that coverage is not "
        "under 95%. A quantity fails below 0.01 divided by the number of quantities."
    )
    yield Section("tests", "Tests", text, table=summary)


def _ranks_figure(summary: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    figure, axes = panels(len(summary), columns=4, height=1.6 if len(summary) > 4 else 2.1, sharey=True)
    for panel, row in zip(axes, summary.itertuples(), strict=True):
        ranks = runs["rank"][runs["name"] == row.name].dropna()
        bins = 20 if len(ranks) >= 400 else 10 if len(ranks) >= 100 else 5
        counts, edges = np.histogram(ranks, bins, (0, RANKS))
        panel.axhspan(*stats.binom.interval(_BAND, len(ranks), 1 / bins), color=GREY, alpha=0.25, linewidth=0)
        colour = COLOURS[row.verdict != "passes"]
        panel.bar(edges[:-1], counts, 0.9 * RANKS / bins, align="edge", color=colour, alpha=0.85)
        fault = "" if row.verdict == "passes" else f"\n{row.verdict}"
        panel.set(title=short(quantity(str(row.name)), 21) + fault, xticks=[0, RANKS // 2, RANKS])
    figure.supxlabel("Rank", fontsize="medium")
    figure.supylabel("Runs", fontsize="medium")
    return figure


def _coverage_figure(summary: pd.DataFrame, runs: int) -> Figure:
    names = list(dict.fromkeys(summary["name"]))[:_MAX_QUANTITIES]
    figure, (panel,) = panels(height=1.2 + 0.28 * len(names))
    panel.axvspan(
        *np.array(stats.binom.interval(_BAND, runs, LEVEL)) / runs, color=GREY, alpha=0.25, linewidth=0
    )
    panel.axvline(LEVEL, color=GREY, linewidth=1)
    groups = summary[summary["name"].isin(names)].groupby("method", sort=False)
    for i, (method, rows) in enumerate(groups):
        height = rows["name"].map(names.index) + 0.14 * (i - (len(groups) - 1) / 2)
        panel.plot(rows["coverage"], height, "osD^v<"[i], label=method, clip_on=False)
    panel.set_yticks(range(len(names)), [short(quantity(name)) for name in names])
    panel.set(xlim=(min(0.7, summary["coverage"].min() - 0.02), 1), ylim=(len(names) - 0.5, -0.5))
    panel.set_xlabel("Runs whose interval held the truth")
    panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside lower center", ncols=6)
    return figure
