"""A calibration as a record: which methods pass, and how the others fail."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sickbay.analyses.calibrate.trials import LOG_LIKELIHOOD, Design
from sickbay.errors import SickbayError
from sickbay.inference.scatter import LEVEL, noise_level
from sickbay.inference.uniformity import departure, uniformity
from sickbay.jobs import Outcome
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.record import Record

# The chance that a sound method fails, shared among its quantities.
FALSE_ALARM = 0.01
# Runs that fail are probably the hard ones, so a method with more than this share cannot pass.
_MOST_FAILED = 0.05
_ENOUGH_RUNS = 100


def describe(design: Design, outcomes: Mapping[str, Sequence[Outcome]]) -> Record:
    findings, warnings, methods, runs, summaries = [], [], {}, [], []
    for method, own in outcomes.items():
        failures = Counter(outcome.reason for outcome in own if outcome.status != "ok")
        if (failed := failures.total()) == len(own):
            raise SickbayError(
                f"Every run of {method} failed. {failures.most_common(1)[0][0]}", "`intervals`"
            )
        runs.append(_runs_table(method, own))
        summaries.append(summary := _summary(method, runs[-1], design.is_ranked(method)))
        unconverged = sum(not outcome.value.converged for outcome in own if outcome.status == "ok")
        passed = bool((summary["verdict"] == "passes").all() and failed <= _MOST_FAILED * len(own))
        findings.append(_finding(method, summary, len(own) - failed, passed, design.is_ranked(method)))
        warnings += _cautions(method, len(own), failures, unconverged)
        quantities = summary.drop(columns="method").set_index("name").to_dict("index")
        methods[method] = {
            "passed": passed,
            "failed": failed,
            "unconverged": unconverged,
            "quantities": quantities,
        }
    count = len(next(iter(outcomes.values())))
    if count < _ENOUGH_RUNS:
        warnings.append(f"{count} runs reveal only gross faults. Use `runs` {_ENOUGH_RUNS} or more.")
    return Record(
        "calibrate",
        design.study.title,
        [*findings, _scope(design)],
        warnings,
        {"passed": all(own["passed"] for own in methods.values()), "runs": count, "methods": methods},
        {"calibration": pd.concat(summaries, ignore_index=True), "runs": pd.concat(runs, ignore_index=True)},
        inputs=design.observations.inputs,
        seed=design.seed,
        complete=not any(own["failed"] for own in methods.values()),
    )


def _runs_table(method: str, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each quantity of each run, and one with the reason for each run that failed."""
    rows: list[tuple[Any, ...]] = []
    for run, outcome in enumerate(outcomes):
        if outcome.status != "ok":
            rows.append((method, run, "", *[math.nan] * 4, outcome.reason))
            continue
        trial = outcome.value
        for name, truth in trial.truth.items():
            limits, rank = trial.intervals.get(name, (math.nan, math.nan)), trial.ranks.get(name, math.nan)
            rows.append((method, run, name, truth, *limits, rank, "" if trial.converged else "not converged"))
    return pd.DataFrame(rows, columns=["method", "run", "name", "truth", "lower", "upper", "rank", "fault"])


def _summary(method: str, runs: pd.DataFrame, ranked: bool) -> pd.DataFrame:
    groups, rows = runs.dropna(subset="truth").groupby("name", sort=False), []
    for name, own in groups:
        # An interval that ends on a bound holds a truth on that bound, whatever the rounding.
        slack = 1e-9 * own["truth"].abs().clip(upper=1e300)
        held = (own["lower"] <= own["truth"] + slack) & (own["truth"] - slack <= own["upper"])
        if not ranked:
            chance, fault = float(stats.binom.cdf(held.sum(), len(own), LEVEL)), "holds the truth too rarely"
        elif len(ranks := own["rank"].dropna().to_numpy(int)):
            chance, fault = uniformity(ranks), departure(ranks)
        else:
            continue
        coverage = math.nan if name == LOG_LIKELIHOOD else held.mean()
        rows.append(
            (method, name, coverage, chance, "passes" if chance > FALSE_ALARM / len(groups) else fault)
        )
    return pd.DataFrame(rows, columns=["method", "name", "coverage", "p_value", "verdict"])


def _finding(method: str, summary: pd.DataFrame, runs: int, passed: bool, ranked: bool) -> str:
    low, high = (percent(share) for share in summary["coverage"].agg(["min", "max"]))
    held = f"95% intervals held the truth in {low if low == high else f'{low} to {high}'} of {runs:,} runs"
    wrong = summary[summary["verdict"] != "passes"]
    if passed and ranked:
        return (
            f"The posterior passes: the ranks of all {len(summary)} quantities are uniform, and its {held}."
        )
    if passed:
        return f"The {method} method passes: its {held}."
    if wrong.empty:
        return f"The {method} method fails, because too many runs gave no answer. Its {held}."
    if ranked:
        faults = [f"{fault} for {listed(own['name'])}" for fault, own in wrong.groupby("verdict", sort=False)]
        return f"The posterior fails: it is {'; '.join(faults)}. Its {held}."
    shares = [f"{row.name} ({percent(row.coverage)})" for row in wrong.itertuples()]
    return f"The {method} method fails: its 95% intervals hold the truth too rarely for {listed(shares)}."


def _cautions(method: str, runs: int, failures: Counter[str], unconverged: int) -> list[str]:
    lines = []
    if failures:
        lines.append(
            f"{failures.total():,} of {runs:,} runs of {method} failed, and are left out. The commonest "
            f"reason: {failures.most_common(1)[0][0]}"
        )
    if unconverged:
        lines.append(
            f"In {unconverged:,} of {runs:,} runs the chains disagreed or diverged. They are counted all the "
            "same; a fit to such data carries a caution."
        )
    return lines


def _scope(design: Design) -> str:
    source = "this model and its own noise"
    if design.outbreaks:
        source = "stochastic outbreaks of the best fit"
    elif design.problem.is_least_squares:
        source += f", with the fit's noise SD of {number(np.sqrt(noise_level(design.fit)))}"
    return f"The data came from {source}. That tests the method, not whether the model suits the real data."
