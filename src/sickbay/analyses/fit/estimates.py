"""Each estimate with its interval and its verdict, as numbers and as sentences."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.fit.sureness import Sureness
from sickbay.inference import verdicts
from sickbay.inference.curvature import Curvature
from sickbay.inference.quantities import Interval, Quantities, quantiles
from sickbay.report.text.wording import listed, number

Entry = dict[str, Any]
_OPEN = {(False, False): "", (True, False): "lower", (False, True): "upper", (True, True): "both"}


def intervals_of(sureness: Sureness) -> dict[str, Interval]:
    """The interval of every parameter and derived quantity that has one, by label."""
    problem = sureness.fit.problem
    found = {}
    if len(sureness.draws):
        for label, own in Quantities(problem).at(sureness.draws).items():
            if not np.isnan(own).all():
                found[label] = Interval(*quantiles(own))
    for i, name in enumerate(problem.names):
        if name in found:
            found[name] = verdicts.against_bounds(found[name], problem.box, i)
    return found | {label: Interval(*own) for label, own in sureness.intervals.items()}


def estimates_of(sureness: Sureness) -> dict[str, dict[str, Entry]]:
    """The `parameters` and `derived` keys of result.json."""
    problem, curvature, intervals = sureness.fit.problem, Curvature(sureness.fit), intervals_of(sureness)
    centres = curvature.quantities.at(sureness.draws if sureness.centred else sureness.fit.x)
    signed = dict(zip(problem.names, problem.box.scale * (problem.box.lower < 0), strict=True))
    found: dict[str, dict[str, Entry]] = {"parameters": {}, "derived": {}}
    for label, own in centres.items():
        estimate, interval = float(np.mean(own)), intervals.get(label, Interval(math.nan, math.nan))
        if intervals and label not in curvature.quantities.varying:
            interval = Interval(estimate, estimate)
        partner = curvature.partner(label)
        verdict = verdicts.verdict(interval, max(abs(estimate), signed.get(label, 0)), partner)
        found["parameters" if label in problem.names else "derived"][label.removeprefix("derived.")] = {
            "estimate": estimate,
            "lower": float(interval.lower),
            "upper": float(interval.upper),
            "open": _OPEN[interval.open_below, interval.open_above],
            "verdict": verdict,
            "partner": partner if verdict == verdicts.TOGETHER else "",
        }
    return found


def estimates_table(entries: dict[str, Entry]) -> pd.DataFrame:
    columns = ["name", "estimate", "lower", "upper", "open", "verdict"]
    return pd.DataFrame([{"name": name, **entry} for name, entry in entries.items()], columns=columns)


def span(entry: Entry) -> str:
    """An interval in words, with its open ends marked."""
    lower, upper = number(entry["lower"]), number(entry["upper"])
    lower += " (open)" * (entry["open"] in ("lower", "both"))
    upper += " (open)" * (entry["open"] in ("upper", "both"))
    return f"{lower} to {upper}"


def verdict_findings(estimates: dict[str, dict[str, Entry]], flag: str) -> list[str]:
    """`flag` is the one by which the user can fix a parameter."""
    entries, lines = estimates["parameters"], []

    def named(verdict: str) -> list[str]:
        return [name for name, entry in entries.items() if entry["verdict"] == verdict]

    if names := named(verdicts.DETERMINED):
        lines.append(f"The data determine {listed(names)}.")
    if names := named(verdicts.WEAK):
        lines.append(f"Weakly determined: {listed(f'{name} ({span(entries[name])})' for name in names)}.")
    if names := named(verdicts.ONE_SIDE):
        lines.append(f"Bounded on one side only: {listed(_limit(name, entries[name]) for name in names)}.")
    pairs = {tuple(sorted((name, entries[name]["partner"]))) for name in named(verdicts.TOGETHER)}
    lines += [
        f"{a} and {b} are not determined separately: a change in one makes up for a change in the other. "
        f"Fix one from outside knowledge with {flag}."
        for a, b in sorted(pairs)
    ]
    if names := named(verdicts.UNDETERMINED):
        lines.append(f"The data do not determine {listed(names)}: the bounds set the intervals.")
    return lines


def _limit(name: str, entry: Entry) -> str:
    if entry["open"] == "upper":
        return f"{name} is at least {number(entry['lower'])}"
    return f"{name} is at most {number(entry['upper'])}"


def r0_findings(estimates: dict[str, dict[str, Entry]]) -> list[str]:
    entry = estimates["derived"]["r0"]
    if entry["verdict"] in ("", verdicts.FIXED):
        return []
    if entry["verdict"] == verdicts.UNDETERMINED:
        return [f"R0 is not determined: the bounds, not the data, set its 95% interval of {span(entry)}."]
    word = verdicts.DETERMINED if entry["verdict"] == verdicts.DETERMINED else verdicts.WEAK
    return [f"R0 is {word}: {number(entry['estimate'])}, with a 95% interval of {span(entry)}."]
