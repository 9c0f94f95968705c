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
from sickbay.results.record import Record

_CANDIDATES_SHOWN = 10


def sections(record: Record) -> Iterator[Section]:
    if "shapes" in record.values:
        text = (
            "Each line is a near-best fit, and the heavy one the best. Where they part, "
            "the data do not fix the shape."
        )
        yield Section(
            "survival",
            "Survival in each stage",
            text,
            partial(_survival, record.tables["survival"]),
            record.tables["shapes"],
        )
        yield Section(
            "fit", "The best fit", draw=partial(fit_figure, record.tables["fitted"], record.tables["curves"])
        )
    else:
        yield from fit_sections(record)
        yield from search_sections(record)
    yield from detail_sections(record)


def search_sections(record: Record) -> Iterator[Section]:
    text = f"{record.values['fitted_candidates']} structures were fitted; all_candidates.csv has them all."
    if "penalty" in record.tables["candidates"]:
        text += " They are ranked by AICc plus a penalty for each feature added, more for an unusual one."
    yield Section(
        "candidates", "The best candidates", text, table=record.tables["candidates"].head(_CANDIDATES_SHOWN)
    )
    text = (
        "Akaike weights, summed over all the fitted candidates that have each option. The ranking prefers "
        "plain models, so a low weight does not rule a feature out: a plainer one may draw the same curve."
    )
    yield Section("support", "Support for each feature", text, table=_by_feature(record.tables["support"]))


def _by_feature(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for feature, own in table.groupby("feature", sort=False):
        cells = {
            column: ", ".join(
                f"{option} {share:.2f}"
                for option, share in zip(own["option"], own[column], strict=True)
                if share >= 0.005
            )
            for column in table.columns[2:]
        }
        rows.append({"feature": feature} | cells)
    return pd.DataFrame(rows)


def _survival(frame: pd.DataFrame) -> Figure:
    stages = list(frame.groupby("stage", sort=False))[:MAX_PANELS]
    figure, axes = panels(len(stages), columns=4, height=2.3, sharey=True)
    for panel, (name, rows) in zip(axes, stages, strict=True):
        for rank, own in reversed(list(rows.groupby("fit"))):
            look = (
                {"color": GREY, "linewidth": 0.8, "alpha": 0.6}
                if rank
                else {"color": COLOURS[0], "linewidth": 2.2}
            )
            panel.plot(own["days"], own["still_in"], **look)  # type: ignore[arg-type]
        panel.set(title=short(name, 18), xlabel="Days", ylim=(-0.03, 1.05))
    axes[0].set_ylabel("Still in the stage")
    return figure
