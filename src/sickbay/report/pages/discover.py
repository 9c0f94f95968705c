"""The report of a search, or of a flexible fit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from sickbay.report.figures import COLOURS, GREY, panels, short
from sickbay.report.model_sections import MAX_PANELS
from sickbay.report.pages.fit import detail_sections, fit_figure, fit_sections
from sickbay.report.section import Section
from sickbay.report.text.wording import percent, weight_text
from sickbay.results.discover import DiscoverNumbers, SearchNumbers


def sections(numbers: DiscoverNumbers) -> Iterator[Section]:
    if numbers.survival is not None:
        text = (
            "Each line is a near-best fit, and the heavy one the best. Where they part, "
            "the data do not fix the shape."
        )
        draw = partial(_survival, numbers.survival)
        yield Section("survival", "Survival in each stage", text, draw, numbers.shapes_table)
        yield Section("fit", "The best fit", draw=partial(fit_figure, numbers.fitted, numbers.curves))
    else:
        yield from fit_sections(numbers)
        yield from search_sections(numbers)
    yield from detail_sections(numbers)


def search_sections(numbers: SearchNumbers) -> Iterator[Section]:
    best, support = numbers.best_candidates, numbers.support_table
    if best is None or support is None:
        return
    text = (
        f"{numbers.fitted_candidates} structures were fitted; all_candidates.csv has them all. They are "
        "ranked by AICc plus a penalty for each feature added, more for an unusual one, and for straying "
        "from a prior."
    )
    yield Section("candidates", "The best candidates", text, table=best)
    varied = [feature for feature, options in numbers.support.items() if len(options) > 1]
    text = (
        "Akaike weights, summed over the fitted candidates that have each option. Those are the leaders' "
        "neighbours, and not every structure. The ranking prefers plain models, so a low weight does not "
        "rule a feature out. It takes the outbreak's curve as smooth, so in a small one chance can pass for "
        "a feature."
    )
    yield Section(
        "support",
        "Support for each feature",
        text,
        table=_by_feature(support[support["feature"].isin(varied)]),
    )


def _by_feature(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for feature, options in table.groupby("feature", sort=False):
        cells = {}
        for column in table.columns[2:]:
            shown, worded = options[options[column] >= 0.005], weight_text if column == "weight" else percent
            heading = "weight of each option" if column == "weight" else column
            cells[heading] = ", ".join(shown["option"] + " " + shown[column].map(worded).astype(str))
        rows.append({"feature": feature} | cells)
    return pd.DataFrame(rows)


def _survival(frame: pd.DataFrame) -> Figure:
    stages = list(frame.groupby("stage", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(stages), columns=4, height=2.3, sharey=True)
    for panel, (name, rows) in zip(axes, stages, strict=True):
        for rank, curve in reversed(list(rows.groupby("fit"))):
            look = (
                {"color": GREY, "linewidth": 0.8, "alpha": 0.6}
                if rank
                else {"color": COLOURS[0], "linewidth": 2.2}
            )
            panel.plot(curve["days"], curve["still_in"], **look)  # type: ignore[arg-type]
        panel.set(title=short(name, 18), xlabel="Days", ylim=(-0.03, 1.05))
    axes[0].set_ylabel("Still in the stage")
    return figure
