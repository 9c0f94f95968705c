"""The report of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import INK, panels, shared_legend, short, time_axis
from sickbay.report.model_sections import DASHES, MAX_PANELS
from sickbay.report.section import Section
from sickbay.results.compare import CompareNumbers

_MOST_DRAWN = 6


def sections(numbers: CompareNumbers) -> Iterator[Section]:
    if not numbers.observed.empty:
        yield Section("fits", "The fits", draw=partial(rivals_figure, numbers.observed, numbers.curves))
    text = "Best first, by AICc. The result folder holds each as model-1.toml, model-2.toml and so on."
    # The objective and the adjusted R² say as much, and with all four the table would not fit the page.
    ranking = numbers.ranking.drop(columns=["sse", "r2"], errors="ignore")
    yield Section("models", "The ranking", text, table=ranking)
    if not numbers.tests.empty:
        text = (
            "A model contains another if it can draw the other's fitted curves. Where that puts a parameter "
            "on a bound, such as a rate of zero, the test is conservative."
        )
        yield Section("tests", "Tests between nested models", text, table=numbers.tests)


def rivals_figure(points: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Several models' curves against the same data. The models' series are in the same order."""
    names = list(dict.fromkeys(points["series"]))[:MAX_PANELS]
    figure, axes = panels(len(names), columns=2, height=3.4)
    ticks = 7 if len(names) == 1 else 5
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        for j, (model, rows) in enumerate(list(curves.groupby("model", sort=False))[:_MOST_DRAWN]):
            curve = rows[
                rows["series"] == (name if name in set(rows["series"]) else rows["series"].unique()[i])
            ]
            panel.plot(
                time_axis(panel, curve, ticks),
                curve["fitted"],
                linestyle=DASHES[j % len(DASHES)],
                label=short(model, 30),
            )
        seen = points[points["series"] == name]
        size = 4 if len(seen) < 60 else 2.5
        panel.plot(
            time_axis(panel, seen, ticks), seen["observed"], "o", color=INK, markersize=size, label="Observed"
        )
        panel.set(title=short(name, 40), ylabel="People")
    shared_legend(figure, 3 if curves["model"].str.len().max() > 16 else 4)
    return figure
