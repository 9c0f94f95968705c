"""Stochastic runs of a study, its scenarios and its grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses import outline
from sickbay.analyses.simulate import measures, on_network
from sickbay.analyses.simulate.ensemble import Runner, band_rows, reading_times, run_ensemble
from sickbay.analyses.simulate.implied import implied_r0, r0_warning
from sickbay.analyses.simulate.line_list import line_list
from sickbay.analyses.simulate.mixing import Mixing, seeds_of
from sickbay.analyses.simulate.variants import BASELINE, Variant, passing
from sickbay.engine.stochastic.ledger import SIZES
from sickbay.engine.stochastic.plan import ill, step_of
from sickbay.engine.stochastic.runs import Request
from sickbay.errors import InputError
from sickbay.jobs import Jobs
from sickbay.model.graph import names, value_of
from sickbay.report.text.wording import counted, number, percent
from sickbay.results.record import Record
from sickbay.study.chance import FOLLOWED_DAYS, major_threshold
from sickbay.study.study import Study

MAX_RUNS = 1_000_000
MAX_PEOPLE_RUN = 50_000_000_000
_METHODS = {"exact": "event by event", "chain binomial": "as chain binomials", "stepped": "in steps"}


@dataclass(frozen=True)
class _Outcome:
    values: dict[str, Any]
    runs: pd.DataFrame
    bands: pd.DataFrame
    still_ill: float


def _outcome(
    variant: Variant, runner: Runner, request: Request, whole: bool, jobs: Jobs, label: str
) -> _Outcome:
    """With `whole`, curves go to the request's limit, and otherwise to the end of the longest outbreak."""
    model, times = variant.model, request.times
    kinds, people = model.compartments, value_of(model.population, variant.values)
    threshold, rows = major_threshold(model, variant.values), band_rows(times, model.step)
    made = run_ensemble(runner, request, len(kinds), threshold, rows, jobs, label)
    still_ill = made.last[:, [SIZES + kinds.index(c) for c in ill(model)]].any(axis=1).mean()
    if not whole and not still_ill and model.infections:
        rows = rows[: np.searchsorted(times[rows], max(math.ceil(made.ended.max()), 1)) + 1]
    values = measures.summary(made, kinds, times, rows, people) | {"major_threshold": threshold}
    runs = measures.runs_table(made, kinds, passing(model), people)
    return _Outcome(
        values | {"grid": variant.point}, runs, measures.bands_table(made, kinds, times, rows), still_ill
    )


def run_stochastic(
    study: Study,
    variants: Mapping[str, Variant],
    mixing: Mixing,
    runs: int,
    days: float | None,
    seed: int,
    jobs: Jobs,
) -> Record:
    base, network, limit = variants[BASELINE], mixing.network, FOLLOWED_DAYS if days is None else days
    _require_feasible(variants, mixing, runs)
    request = Request(
        seed, "simulate", range(runs), reading_times(limit, base.model.step), limit, at_least_one=True
    )
    runners = {name: mixing.runner(variant, limit) for name, variant in variants.items()}
    outcomes = {
        name: _outcome(variant, runners[name], request, days is not None, jobs, f"Runs of {name}")
        for name, variant in variants.items()
    }
    results = {n: o.values | {"r0": implied_r0(variants[n], network)} for n, o in outcomes.items()}
    shown = passing(base.model)
    watched = _watched(study, shown)
    tables = {
        "summary": measures.comparison(results, watched),
        "outbreaks": measures.outbreaks_table(results[BASELINE], shown),
        "runs": _stacked({name: outcome.runs for name, outcome in outcomes.items()}),
        "bands": _stacked({name: outcome.bands for name, outcome in outcomes.items()}),
        "durations": outline.survival_table(base.model, base.values),
    }
    findings = list(_findings(results, base, mixing, days))
    warnings = list(_warnings(variants, outcomes, results, mixing, days))
    values: dict[str, Any] = results.pop(BASELINE) | {
        "scenarios": results,
        "method": mixing.method,
        "ill": shown,
    }
    values |= {"watched": watched, "flows": outline.flows_of(base.model, base.values)}
    if network is not None:
        values["network"], tables["degrees"] = on_network.describe(network)
        told, noted = on_network.network_sentences(network, values["network"])
        findings, warnings = findings + told, warnings + noted
        if mixing.list_cases:
            values["listed_run"] = run = int(outcomes[BASELINE].runs["major"].argmax())
            tables["line_list"] = line_list(base.model, network, mixing.log(base, request, run))
            findings.append(
                f"The simulated line list is of run {run}, with {len(tables['line_list']):,} infections."
            )
    inputs = study.inputs | (network.inputs if network else {})
    return Record("simulate", study.title, findings, warnings, values, tables, inputs=inputs, seed=seed)


def _require_feasible(variants: Mapping[str, Variant], mixing: Mixing, runs: int) -> None:
    if runs * len(variants) > MAX_RUNS:
        cause = f"That is {runs * len(variants):,} runs in all; the limit is {MAX_RUNS:,}."
        raise InputError(cause, "`runs`", "Ask for fewer runs, scenarios or grid values.")
    people = sum(value_of(variant.model.population, variant.values) for variant in variants.values())
    if (mixing.method == "exact" or mixing.follows_people) and runs * people > MAX_PEOPLE_RUN:
        cause = f"Runs times people comes to {runs * people:,.0f}; the limit is {MAX_PEOPLE_RUN:,}."
        raise InputError(cause, "`runs`", "Ask for fewer runs or, well mixed, give `method` stepped.")


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["scenario"]).reset_index(level=0).reset_index(drop=True)


def _watched(study: Study, shown: list[str]) -> str:
    """The compartment to compare: the first that the data count, or else the first after being infectious."""
    in_data = names("size", *(observed.expression for observed in study.observed))
    later = [name for name in shown if name not in study.model.infected]
    return next(name for name in (*in_data, *later, *reversed(shown)) if name in shown)


def _findings(results: Mapping[str, Any], base: Variant, mixing: Mixing, days: float | None) -> Iterator[str]:
    own, by_day = results[BASELINE], "" if days is None else f" by day {days:g}"
    major, minor = own["outbreaks"]["major"], own["outbreaks"]["minor"]
    low, high = own["major_share_interval"]
    count = own["outbreaks"]["all"]["runs"]
    yield f"Simulated {counted(count, 'run')}, {_METHODS[mixing.method]}."
    if base.model.infections:
        yield (
            f"{percent(own['major_share'])} became major outbreaks{by_day}, infecting more than "
            f"{int(own['major_threshold']):,} people (95% interval for that chance: {low:.1%} to {high:.1%})."
        )
    if major["runs"]:
        size = major["infected"]
        yield (
            f"Major outbreaks infected {number(size['mean'])} on average, "
            f"{percent(major['attack_rate']['mean'])} of the population; "
            f"nine in ten infected {size['lower']:,.0f} to {size['upper']:,.0f}."
        )
    if minor["runs"] and base.model.infections:
        yield f"Minor outbreaks infected {number(minor['infected']['mean'])} on average."
    if mixing.network is not None and math.isfinite(own["r0"]):
        yield f"The implied R0 is {number(own['r0'])}, for a case with an average number of contacts."
    else:
        yield from outline.reproduction_findings(base.model, base.values)
    if len(results) > 1:
        yield "In the table, the columns after the major share are means of the major outbreaks."


def _warnings(
    variants: Mapping[str, Variant],
    outcomes: Mapping[str, _Outcome],
    results: Mapping[str, Any],
    mixing: Mixing,
    days: float | None,
) -> Iterator[str]:
    """Each kind of warning is given once, for the first variant that earns it."""
    base = variants[BASELINE]
    where = {name: "" if name == BASELINE else f" under {name}" for name in variants}
    if mixing.method == "stepped":
        steps = round(1 / value_of(step_of(base.model), base.values))
        yield f"This is a time-stepped approximation, {steps} steps a day; `method` exact draws each event."
    doubts = [r0_warning(where[name], results[name]["r0"], mixing.network) for name in variants]
    yield from [doubt for doubt in doubts if doubt][:1]
    seeds = {name: seeds_of(variant) for name, variant in variants.items()}
    for name in [name for name in variants if 0 < seeds[name] < 1][:1]:
        yield (
            f"The study starts with {number(seeds[name])} of an infected person{where[name]}. "
            "Each run starts with one, so outbreaks come earlier than on the deterministic curve."
        )
    if base.model.infections and not seeds[BASELINE] and not results[BASELINE]["infected"]:
        yield "Nobody is infected on day 0, so nothing spreads. Add a first case under [initial]."
    for name in [name for name in variants if outcomes[name].still_ill][:1]:
        yield (
            f"In {percent(outcomes[name].still_ill)} of runs{where[name]}, people were still ill on day "
            f"{FOLLOWED_DAYS if days is None else days:,g}. "
            "Sizes and durations count up to then; `days` sets that day."
        )
