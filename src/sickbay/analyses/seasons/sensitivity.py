"""How far the estimates move when the parameters that were fixed are drawn at random instead."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.seasons.tables import column_of
from sickbay.jobs import Outcome, stream


def draw_values(limits: Mapping[str, tuple[float, float]], count: int, seed: int) -> list[dict[str, float]]:
    """Independent uniform values. Every outbreak gets the same ones, so that spreads can be compared."""
    columns = {name: stream(seed, f"draw {name}").uniform(*limits[name], count) for name in sorted(limits)}
    return [
        {name: float(values[i]) for name, values in columns.items()} for i in range(count if limits else 0)
    ]


def draw_rows(draws: Sequence[Mapping[str, float]], outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """One outbreak's refits."""
    rows = []
    for index, (drawn, outcome) in enumerate(zip(draws, outcomes, strict=True), 1):
        fit = outcome.value or {"r2": None, "parameters": {}, "derived": {}}
        row = {"draw": index, "status": outcome.status, "reason": outcome.reason, "r2": fit["r2"]}
        rows.append(row | {"parameters": {**drawn, **fit["parameters"]}, "derived": fit["derived"]})
    return rows


def spread(rows: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """Each quantity's mean, SD over the mean, and central 95%, in the refits that succeeded."""
    fits = [
        {column_of(name): value for name, value in (row["parameters"] | row["derived"]).items()}
        | {"r2": row["r2"]}
        for row in rows
        if row["status"] == "ok"
    ]
    summary = {}
    for name, column in pd.DataFrame(fits, dtype=float).dropna(axis=1, how="all").items():
        mean, (lower, upper) = column.mean(), column.quantile([0.025, 0.975])
        relative = column.std() / abs(mean) if mean else np.nan
        summary[str(name)] = {"mean": mean, "relative_sd": relative, "lower": lower, "upper": upper}
    return summary
