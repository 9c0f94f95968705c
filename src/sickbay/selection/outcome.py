"""A whole search, from a space to a record: the winner's fit, the ranking, and what they say together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sickbay.analyses.fit.describe import describe
from sickbay.analyses.fit.intervals import assess, check_options
from sickbay.errors import require_range
from sickbay.inference import goodness
from sickbay.inference.fitting import MAX_STARTS, Fit, best_fit, refine
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.record import Record
from sickbay.selection import support
from sickbay.selection.search import SUPPORTED, Candidate, Effort, ranked, search
from sickbay.selection.space import Space
from sickbay.selection.stability import stability_of

MAX_REPEATS = 1000
_LISTED = 10
# Nothing fits if the winner's R² is below the first, or below the second with residuals that run in streaks,
# or if it misses a total by more than the third.
_POOR_R2, _FAIR_R2, _TOTAL_MISSED = 0.5, 0.75, 0.15


def explore(
    space: Space, command: str, *, intervals: str, starts: int | None, stability: int, seed: int, jobs: Jobs
) -> Record:
    check_options(intervals)
    require_range("stability", stability, 0, MAX_REPEATS)
    effort = Effort() if starts is None else Effort(root_starts=starts)
    require_range("starts", effort.root_starts, 1, MAX_STARTS)
    found = _with_final_winner(space, search(space, effort, seed, jobs), effort.root_starts, seed, jobs)
    winner = found[0]
    assert winner.fit is not None

    def admits(fit: Fit) -> bool:
        return space.is_plausible(winner.choice, fit.problem, fit.x)

    sureness = assess(winner.observations, winner.fit, intervals, seed=seed, jobs=jobs, admits=admits)
    # A profile may have met a better optimum, which only strengthens the winner.
    found = _replaced(found, winner, replace(winner, x=sureness.fit.x, objective=sureness.fit.objective))

    entries = support.entries_of(found, space)
    weights = support.support_of(found, support.weights_of(found), space)
    chosen = stability_of(space, found, stability, seed, jobs)
    # R0's range should not be narrowed by the penalties, so a close fit counts whatever its features.
    closest = min(found, key=lambda c: c.aicc)
    supported = [c for c in found if min(c.score - found[0].score, c.aicc - closest.aicc) <= SUPPORTED]
    spread, spread_findings = support.r0_spread(supported)
    record = describe(
        winner.study, winner.observations, sureness.fit, seed, "best.toml", sureness, spread_findings
    )
    misfit = _misfit(record.values)
    opening = f"The best of {len(found)} candidates is: {entries[0]['title']}."
    rival = f"By AICc alone, with no penalty on features, the best is: {support.title_of(closest, space)}."
    findings = [
        *misfit,
        opening,
        *record.findings,
        *support.support_findings(weights, space, found[0]),
        *[rival] * (closest is not found[0]),
    ]
    return replace(
        record,
        command=command,
        findings=findings + _stability_findings(winner, chosen, stability),
        warnings=[*record.warnings, *_discount(winner.inflation)],
        values={**record.values, "fits": not misfit, "candidates": entries, "fitted_candidates": len(found)}
        | {
            "support": weights,
            "stability": chosen,
            "r0_across_candidates": spread,
            "inflation": winner.inflation,
        },
        tables={
            **record.tables,
            "candidates": _table(entries[:_LISTED]),
            "support": support.support_table(weights, chosen),
            "all_candidates": _table(entries),
        },
    )


def _replaced(found: Sequence[Candidate], old: Candidate, new: Candidate) -> list[Candidate]:
    return ranked(new if candidate is old else candidate for candidate in found)


def _with_final_winner(
    space: Space, found: list[Candidate], starts: int, seed: int, jobs: Jobs
) -> list[Candidate]:
    """Fit the winner as `fit` would. That can change its rank, so go on until the winner has had its turn."""
    done: list[Candidate] = []
    while (winner := found[0]) not in done:
        study = winner.study.starting_at(winner.values)
        fit = best_fit(Problem.of(study, winner.observations), starts, seed, jobs, "Fitting the winner")
        if not space.is_plausible(winner.choice, fit.problem, fit.x):
            fit = refine(winner.problem, winner.x, most=0)
        done.append(replace(winner, x=fit.x, objective=fit.objective, fit=fit))
        found = _replaced(found, winner, done[-1])
    return found


def _table(entries: Sequence[dict[str, Any]]) -> pd.DataFrame:
    rows = [
        {
            "model": e["title"],
            "parameters": len(e["parameters"]),
            "objective": e["objective"],
            "aicc": e["aicc"],
        }
        | {"penalty": e["penalty"], "weight": round(e["weight"], 3), "r0": e["r0"]}
        for e in entries
    ]
    return pd.DataFrame(rows)


def _streaky(own: dict[str, Any]) -> bool:
    return goodness.is_correlated(own["correlation"], own["points"])


def _misfit(values: Any) -> list[str]:
    faults = [
        f"explains {'only ' + percent(own['r2']) if own['r2'] > 0 else 'none'} of the variation in {name}"
        for name, own in values["series"].items()
        if own["r2"] < _POOR_R2 or (own["r2"] < _FAIR_R2 and _streaky(own))
    ]
    faults += [
        f"gives {number(own['fitted'])} for {name} against {number(own['value'])}"
        for name, own in values["totals"].items()
        if abs(own["fitted"] - own["value"]) > _TOTAL_MISSED * own["value"] + 1
    ]
    return [
        f"No candidate fits these data: even the best {listed(faults)}. Do not rely on what follows."
    ] * bool(faults)


def _discount(inflation: float) -> list[str]:
    opening = "Even the closest fit's residuals run in streaks or grow with the counts"
    line = f"{opening}, so the ranking divides the evidence by {number(inflation, 2)}."
    return [line] * (inflation >= 1.05)


def _stability_findings(winner: Candidate, chosen: support.Support, repeats: int) -> list[str]:
    if not repeats:
        return []
    shares = {name: chosen[name].get(option, 0.0) for name, option in winner.choice.items()}
    shaky = [f"{name} ({percent(share)})" for name, share in shares.items() if share < 0.75]
    opening = f"In {repeats} searches of the data with noise added, the winner's choice"
    return [
        f"{opening} often changed for {listed(shaky)}; the share is how often it held."
        if shaky
        else f"{opening} of each feature held at least three times in four."
    ]
