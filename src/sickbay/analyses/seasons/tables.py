"""The result's tables. A row's `outbreak` is its place among the status rows, counted from 1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.seasons.outbreak import FAULTS, KEYS, Outbreak
from sickbay.analyses.seasons.prepare import Prepared
from sickbay.analyses.seasons.repair import WEEK

Rows = Sequence[Mapping[str, Any]]
_TIMES = ("start", "peak", "end", "fitted_peak")
_TEXTS = ("group", "status", "reason", "poor", "complete_wave", "outbreak", "draw")
# These place the curve, and say nothing of the epidemic.
_PLACING = ("k", "shift")


def column_of(parameter: str) -> str:
    """A parameter's heading, which must not be that of another column."""
    return f"parameter_{parameter}" if parameter in (*KEYS, *_TEXTS) else parameter


def flat(rows: Rows) -> pd.DataFrame:
    """Rows with a column for each parameter."""
    records = []
    for row in rows:
        own = {key: value for key, value in row.items() if not isinstance(value, Mapping)}
        values = row["parameters"] | row["derived"]
        records.append(own | {column_of(name): value for name, value in values.items()})
    frame = pd.DataFrame(records)
    for name in frame.columns.difference(_TEXTS):
        dated = name in _TIMES and any(isinstance(row[name], np.datetime64) for row in rows)
        frame[name] = pd.to_datetime(frame[name]) if dated else frame[name].astype(float)
    kinds = {"points": "Int64", "mended_weeks": "Int64", "complete_wave": "boolean"}
    return frame.astype({name: kind for name, kind in kinds.items() if name in frame})


def headline(fits: pd.DataFrame, estimated: Sequence[str]) -> list[str]:
    """The columns of `fits` that say most about an outbreak."""
    columns = map(column_of, estimated)
    known = [name for name in columns if name in fits and name not in _PLACING and fits[name].notna().any()]
    if "alpha" in estimated and "alpha" not in known and "susceptible" in fits:
        known.insert(0, "susceptible")
    return known[:4]


def groups_table(fits: pd.DataFrame, shown: Sequence[str]) -> pd.DataFrame:
    by_group = fits.assign(faults=fits["status"].isin(FAULTS)).groupby("group", sort=False)
    counts = by_group.agg(
        outbreaks=("peak", "count"), poor=("poor", "sum"), faults=("faults", "sum"), mean_r2=("r2", "mean")
    )
    return counts.join(by_group[list(shown)].median().add_prefix("median_")).reset_index()


def weeks_table(series: Mapping[str, Prepared], outbreaks: Mapping[int, Outbreak]) -> pd.DataFrame:
    """Every week, by its first day, with each changed value marked."""
    places = {group: np.full(len(own.weekly), np.nan) for group, own in series.items()}
    for place, outbreak in outbreaks.items():
        places[outbreak.group][outbreak.span.start // WEEK : outbreak.span.end // WEEK + 1] = place
    parts = [
        pd.DataFrame(
            {"group": group, **own.calendar.columns(WEEK * np.arange(len(own.weekly)))}
            | {"reported": own.reported, "value": own.weekly, "change": own.change, "baseline": own.baseline}
            | {"outbreak": pd.array(places[group], dtype="Int64")}
        )
        for group, own in series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def curves_table(outbreaks: Mapping[int, Outbreak], expected: Mapping[int, Any]) -> pd.DataFrame:
    """Each outbreak's points, a week's by its first day, beside the fit."""
    parts = []
    for place, outbreak in outbreaks.items():
        curve, size = outbreak.curve, len(outbreak.curve.day)
        days = outbreak.span.start + curve.day - (curve.width - 1)
        fitted = np.array(expected.get(place, [None] * size), float)
        parts.append(
            {"outbreak": np.full(size, place), **outbreak.series.calendar.columns(days)}
            | {"observed": curve.values, "fitted": fitted, "used": curve.used}
        )
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def sensitivity_table(rows: Rows) -> pd.DataFrame:
    return pd.DataFrame(
        {"outbreak": row["outbreak"], "group": row["group"], "peak": row["peak"], "quantity": name} | summary
        for row in rows
        for name, summary in row.get("sensitivity", {}).items()
    )
