"""What the fits show, and what they leave open, in plain sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.seasons.outbreak import FAULTS, OFTEN_BOUND, POOR
from sickbay.analyses.seasons.survey import Survey
from sickbay.analyses.seasons.tables import Rows
from sickbay.report.text.wording import counted, listed, number, percent
from sickbay.results.record import plain

_MOST_LISTED = 10
_CHANGES = {
    "filled": "missing and filled in",
    "holiday": "raised for a holiday",
    "dip": "raised as a dip",
    "scaled": "scaled up for missing days",
    "shared": "given a share of a longer report",
}


def findings(
    found: Survey, fits: pd.DataFrame, shown: Sequence[str], method: Mapping[str, Any]
) -> Iterator[str]:
    groups = f" in {len(found.groups):,} groups" if len(found.groups) > 1 else ""
    fitted = fits[fits["status"] == "ok"]
    yield f"Found {counted(len(found.outbreaks), 'outbreak')}{groups}, and fitted {len(fitted):,}."
    if len(fitted):
        poor = fitted["poor"].sum()
        points = "the weekly totals" if method["fit"] == "weekly" else "daily values"
        yield (
            f"Fitted to {points}{' up to the peak' if method['rising'] else ''}, {method['model']} has a "
            f"mean R² of {fitted['r2'].mean():.3f}. It is under {POOR} in {counted(poor, 'fit')}."
        )
    if method["rising"] and len(fitted):
        yield f"Over whole outbreaks, those fits have a median R² of {fitted['r2_whole'].median():.3f}."
    for name in [*shown, "r_start"]:
        if name in fitted and len(values := fitted[name].dropna()):
            called = "The reproduction number at the start" if name == "r_start" else name
            spread = f", and runs from {number(values.min())} to {number(values.max())}"
            middle = number(values.median())
            yield (
                f"{called} has a median of {middle}{spread}." if len(values) > 1 else f"{called} is {middle}."
            )
    changes = Counter(change for series in found.series.values() for change in series.change if change)
    if changes:
        kinds = listed(f"{changes[kind]:,} {words}" for kind, words in _CHANGES.items() if changes[kind])
        yield f"Weeks changed, each marked in weeks.csv: {kinds}."


def sensitivity_findings(
    table: pd.DataFrame, names: Sequence[str], method: Mapping[str, Any]
) -> Iterator[str]:
    spreads = table.groupby("quantity")["relative_sd"].median().dropna()
    moved = [
        f"{name} by {percent(spreads[name])}"
        for name in names
        if name in spreads and name not in method["drawn"]
    ]
    if moved:
        over = "; median over outbreaks" if table["outbreak"].nunique() > 1 else ""
        draws = f"{method['draws']:,} draws of {listed(method['drawn'])}"
        yield f"{draws} move {listed(moved)} (SD over mean{over})."


def warnings(
    found: Survey, rows: Rows, draws: Rows, method: Mapping[str, Any], is_default: bool
) -> Iterator[str]:
    unfitted = sorted(
        (row for row in rows if row["status"] != "ok"), key=lambda row: row["status"] not in FAULTS
    )
    for row in unfitted[:_MOST_LISTED]:
        name = f"{row['group']} {'' if row['peak'] is None else plain(row['peak'])}".strip() or "The series"
        yield f"{name}: {row['status']}. {row['reason']}"
    if len(unfitted) > _MOST_LISTED:
        yield f"{len(unfitted) - _MOST_LISTED:,} more rows have no fit; fits.csv gives each one's reason."
    if failed := [row for row in draws if row["status"] != "ok"]:
        yield f"{len(failed):,} of {len(draws):,} refits are left out. The first: {failed[0]['reason']}"
    yield from _undetermined(found, is_default)
    fitted = [row for row in rows if row["status"] == "ok"]
    bound = Counter(name for row in fitted for name in row["on_bound"] if name != OFTEN_BOUND)
    if bound:
        counts = listed(f"{name} in {count:,}" for name, count in bound.items())
        yield f"Of {counted(len(fitted), 'fit')}, a bound sets {counts}. Widen it with `bounds`."
    if is_default and any({"gamma", "delta"} & row["parameters"].keys() for row in fitted):
        yield "One curve hardly tells gamma, delta and beta apart: quite different values fit almost as well."
    if cut := sum(not outbreak.span.whole for outbreak in found.outbreaks):
        yield f"Cut short by a gap or by an end of the series: {counted(cut, 'outbreak')}."
    if short := sum(
        np.sum(~np.isnan(own.weekly)) < 52 for own in found.series.values() if not method["whole"]
    ):
        yield f"With under a year of counts, outbreaks may have raised the baseline of {short:,} series."


def _undetermined(found: Survey, is_default: bool) -> Iterator[str]:
    unknown = list(dict.fromkeys(o.group for o in found.outbreaks if np.isnan(o.curve.population)))
    if not unknown:
        return
    some = len(unknown) < len({outbreak.group for outbreak in found.outbreaks})
    where = f" for {listed(unknown[:_MOST_LISTED])}" if some else ""
    if is_default:
        yield (
            f"Without a population{where}, the susceptible share alpha and the attack rate are not "
            'determined. beta and the reproduction number are, and so is "susceptible": alpha times the '
            "population, in reported cases."
        )
    else:
        yield f"No population was given{where}, so the study's own was used, and shares are shares of that."


def notes(found: Survey) -> list[str]:
    """How the file was read, without repeats."""
    return list(dict.fromkeys(note for series in found.series.values() for note in series.notes))
