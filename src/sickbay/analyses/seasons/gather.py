"""The outcomes of all tasks, gathered into the record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sickbay.analyses.seasons import findings, tables
from sickbay.analyses.seasons.outbreak import FAULTS, outbreak_row
from sickbay.analyses.seasons.plan import Plan
from sickbay.analyses.seasons.sensitivity import draw_rows, spread
from sickbay.analyses.seasons.survey import Survey
from sickbay.jobs import Outcome
from sickbay.results.record import Record


def gather(
    found: Survey,
    plan: Plan,
    draws: Sequence[Mapping[str, float]],
    outcomes: Sequence[Outcome],
    method: Mapping[str, Any],
) -> Record:
    """`outcomes` holds each outbreak's fit, followed by its refit for each of the `draws`."""
    each = 1 + len(draws)
    fitted = [outbreak_row(*pair) for pair in zip(found.outbreaks, outcomes[::each], strict=True)]
    order = {group: place for place, group in enumerate(found.groups)}
    rows = sorted([*fitted, *found.empty], key=lambda row: order[row["group"]])
    for place, row in enumerate(rows, 1):
        row["outbreak"] = place
    refits = []
    for index, row in enumerate(fitted if draws else ()):
        own = draw_rows(draws, outcomes[index * each + 1 : (index + 1) * each])
        row["sensitivity"] = spread(own)
        refits += [{"outbreak": row["outbreak"]} | refit for refit in own]
    fits = tables.flat(rows)
    shown = tables.headline(fits, plan.shaping)
    frames = _tables(
        found, fits, shown, {r["outbreak"]: o for r, o in zip(fitted, outcomes[::each], strict=True)}
    )
    said = list(findings.findings(found, fits, shown, method))
    if refits:
        frames["draws"] = tables.flat(refits)
    if len(spreads := tables.sensitivity_table(rows)):
        frames["sensitivity"] = spreads
        said += findings.sensitivity_findings(spreads, shown, method)
    notes = findings.notes(found)
    said += notes[:3]
    if resumed := sum(outcome.resumed for outcome in outcomes):
        said.append(f"{resumed:,} of {len(outcomes):,} fits were taken from an earlier run.")
    totals = {
        "mean_r2": fits["r2"].mean(),
        "resumed": resumed,
        "unfinished": sum(o.status != "ok" for o in outcomes),
        "headline": shown,
        "notes": notes,
    }
    return Record(
        "seasons",
        "Seasonal outbreaks",
        said,
        list(findings.warnings(found, rows, refits, method, plan.is_default)),
        {"outbreaks": rows, "method": method} | totals,
        frames,
        complete=not any(row["status"] in FAULTS for row in [*rows, *refits]),
    )


def _tables(
    found: Survey, fits: pd.DataFrame, shown: Sequence[str], outcomes: Mapping[int, Outcome]
) -> dict[str, pd.DataFrame]:
    named = ["group"] if any(found.groups) else []
    frames = {
        "outbreaks": fits[[*named, "start", "peak", "end", "r2", *shown, "status"]],
        "fits": fits[["outbreak", *fits.columns.drop("outbreak")]],
        "groups": tables.groups_table(fits, shown),
    }
    outbreaks = dict(zip(outcomes, found.outbreaks, strict=True))
    if found.series:
        frames["weeks"] = tables.weeks_table(found.series, outbreaks)
    if outbreaks:
        expected = {place: outcome.value["expected"] for place, outcome in outcomes.items() if outcome.value}
        frames["curves"] = tables.curves_table(outbreaks, expected)
    return frames
