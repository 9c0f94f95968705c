"""The space of models for a table that comes with no study."""

from __future__ import annotations

import itertools
from dataclasses import replace

from sickbay.selection.columns import Columns, stage_names
from sickbay.selection.features import Immunity
from sickbay.selection.ranges import Ranges, entry
from sickbay.selection.space import Space, space_around
from sickbay.study.study import Study

_OWN_NAMES = ("S", "R", "beta", "start", "latent", "infectious", "dispersion")
_LEAST_LEAD_DAYS = 30.0


def space_for(columns: Columns, ranges: Ranges, title: str = "") -> Space:
    """A chain from one first case through a latent and an infectious stage to the observed ones.

    With both kinds of column, the first of new cases counts entries into the first census stage.
    """
    named = stage_names(columns.census + columns.new, _OWN_NAMES)
    models = {column: named[column] for column in columns.census}
    stages = list(models.values())
    parameters = {"beta": entry(ranges, "beta")}
    for i, column in enumerate(columns.new):
        if i or not columns.census:
            stages.append(named[column])
        share = f"{named[column]}_share * " if i else ""
        models[column] = f"{share}new({stages[-1] if i else stages[0]})"
        parameters |= (
            {f"{named[column]}_share": entry(ranges, "reported", f"{named[column]}_share", (1e-5, 0.05, 1))}
            if i
            else {}
        )
    short = {"E", "I"}.isdisjoint(stages)
    latent, infectious = stage_names(["E", "I"] if short else ["exposed", "infecting"], stages).values()
    means = {latent: "latent", infectious: "infectious"} | {stage: f"{stage}_days" for stage in stages}
    # A stage that only counts new cases matters only where it is the infectious one.
    kinds = ["latent", "infectious", "stage" if columns.census or len(stages) > 1 else "infectious"]
    parameters |= {
        mean: entry(ranges, kinds[i] if i < 3 else "stage", mean) for i, mean in enumerate(means.values())
    }
    flows = {f"S -> {latent}": {"force": f"beta * {infectious} / N"}}
    flows |= {
        f"{a} -> {b}": {"after": f"exponential({means[a]})"} for a, b in itertools.pairwise([*means, "R"])
    }

    # The first case may come long before the first row, or after it but before the peak.
    first = columns.series(next(iter(models)))
    peak, spacing = float(first.time[first.values.argmax()]), columns.counts.spacing
    lead = (-peak, 2 * spacing, max(_LEAST_LEAD_DAYS, 2 * peak))
    parameters["start"] = entry(ranges, "start", usual=lead)
    tables = columns.tables(models, f"ever({latent})", ranges)
    tables["parameters"] = parameters | tables["parameters"]
    tables["data"]["first_day"] = "start"
    tables |= {"title": title or f"The outbreak in {columns.counts.name}", "flows": flows}
    tables["initial"] = {"S": "rest", latent: {"count": 1, "entered_over": 1}}
    space = space_around(Study.from_tables(tables, source=columns.counts), ranges, trim=True)
    if columns.census or columns.total is not None:
        return space
    # Immunity and under-reporting then draw the same curves, so one of them stands for both.
    return replace(space, features=tuple(f for f in space.features if not isinstance(f, Immunity)))
