"""The result of `calibrate`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sickbay.inference.calibration import Verdict
from sickbay.jobs import Outcome
from sickbay.results.numbers import Numbers, table, unsaved


@dataclass(frozen=True)
class Method:
    """So many runs `failed`, and are left out. In `unconverged` ones the sampler's diagnostics objected."""

    passed: bool
    failed: int
    unconverged: int
    quantities: Mapping[str, Verdict]
    ranked: bool = unsaved(False)
    commonest_failure: str = unsaved("")


@dataclass(frozen=True, kw_only=True, eq=False)
class CalibrateNumbers(Numbers):
    """Whether each of the `methods` passed on `runs` simulated data sets."""

    command = "calibrate"
    passed: bool
    runs: int
    methods: Mapping[str, Method]
    calibration: pd.DataFrame = table("calibration")
    runs_table: pd.DataFrame = table("runs")
    title: str = unsaved("")
    stochastic: bool = unsaved(False)
    noise_sd: float | None = unsaved()


def calibration_table(methods: Mapping[str, Method]) -> pd.DataFrame:
    rows = [
        {"method": name, "name": label, **vars(verdict)}
        for name, method in methods.items()
        for label, verdict in method.quantities.items()
    ]
    return pd.DataFrame(rows, columns=["method", "name", "coverage", "p_value", "verdict"])


def runs_table(outcomes: Mapping[str, Sequence[Outcome]]) -> pd.DataFrame:
    """A row for each quantity of each run, and one with the reason for each run that failed."""
    rows: list[tuple[Any, ...]] = []
    for method, runs in outcomes.items():
        for run, outcome in enumerate(runs):
            if outcome.status != "ok":
                rows.append((method, run, "", *[math.nan] * 4, outcome.reason))
                continue
            trial = outcome.value
            for name, truth in trial.truth.items():
                limits, rank = (
                    trial.intervals.get(name, (math.nan, math.nan)),
                    trial.ranks.get(name, math.nan),
                )
                rows.append(
                    (method, run, name, truth, *limits, rank, "" if trial.converged else "not converged")
                )
    return pd.DataFrame(rows, columns=["method", "run", "name", "truth", "lower", "upper", "rank", "fault"])
