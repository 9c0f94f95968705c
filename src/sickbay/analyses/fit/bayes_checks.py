"""The priors against the posterior, and data simulated from each against the real data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sickbay.engine.deterministic.status import CAUTIONS
from sickbay.inference.predictive import Prediction, tail_chances
from sickbay.inference.priors import prior_quantiles
from sickbay.inference.problem import Problem
from sickbay.inference.scatter import LEVEL
from sickbay.model.priors import LogUniformPrior, UniformPrior
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.record import Record
from sickbay.study.observations import Calendar

_BAND = ((1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2)
# A feature is flagged when fewer replicates than this lie beyond it. Each series has several chances.
RARE = 0.005
_UNLEARNT = 0.8
# What it means when the data have more of a feature than nearly all replicates, and when less.
_MISFITS = {
    "scatter": (
        "scatters more than the noise model allows, so the intervals are too narrow",
        "scatters less than the noise model expects",
    ),
    "runs": ("stays above or below the model for days on end, so the intervals may be too narrow", ""),
    "total": ("adds up to more than the model gives", "adds up to less than the model gives"),
}


def prior_checks(problem: Problem, draws: np.ndarray, optimum: np.ndarray) -> Record:
    """Which parameters the data say little about, and which they pull against the prior."""
    far_low, low, high, far_high = prior_quantiles(problem, np.array([[0.005], [0.025], [0.975], [0.995]]))
    lower, middle, upper = np.quantile(draws, _BAND, axis=0)
    kept = (np.minimum(upper, high) - np.maximum(lower, low)) / (high - low)
    findings, warnings = [], []
    if unlearnt := [name for name, share in zip(problem.names, kept, strict=True) if share > _UNLEARNT]:
        findings.append(f"The data say little about {listed(unlearnt)}: the prior sets most of the interval.")
    away = ((optimum < lower) | (optimum > upper)) & (problem.box.on_bound(optimum) == 0)
    if values := [f"{problem.names[i]} = {number(optimum[i])}" for i in np.flatnonzero(away)]:
        findings.append(
            f"The best single fit, which ignores priors and gives the RMSE, has {listed(values)}. That is "
            "outside the credible interval: the posterior's bulk lies where the priors put more weight."
        )
    for i in np.flatnonzero((middle < far_low) | (middle > far_high)):
        if not isinstance(problem.model.parameters[problem.names[i]].prior, UniformPrior | LogUniformPrior):
            warnings.append(
                f"The data pull {problem.names[i]} to {number(middle[i])}, far outside its prior's range of "
                f"{number(low[i])} to {number(high[i])}. Check the prior, which still holds it back."
            )
    return Record("fit", "", findings, warnings, {"set_by_prior": unlearnt})


def predictive_checks(
    before: Prediction,
    after: Prediction,
    replicated: np.ndarray,
    calendar: Calendar,
    rng: np.random.Generator,
) -> Record:
    problem, points = after.problem, _points(after.problem, calendar)
    imagined = before.replicate(rng) if len(before.x) else np.full_like(replicated[:1], np.nan)
    inside = {}
    for kind, made in {"prior": imagined, "posterior": replicated}.items():
        lower, middle, upper = np.quantile(made, _BAND, axis=0)
        points = points.assign(**{f"{kind}_lower": lower, f"{kind}_median": middle, f"{kind}_upper": upper})
        inside[kind] = (lower <= problem.observed) & (problem.observed <= upper)
    rows: list[dict[str, Any]] = [
        {"series": track.observed.name, "points": len(track.day)}
        | {f"inside_{kind}": float(within[own].mean()) for kind, within in inside.items()}
        | tail_chances(after, replicated, own)
        for track, own in problem.spans()
        if track.observed.weight and len(track.day)
    ]
    misfits = [line for row in rows for line in _misfits(row)]
    used = problem.weights > 0
    findings = [
        f"Of {used.sum():,} observations, {inside['posterior'][used].sum():,} lie within the 95% range of "
        f"data simulated from the posterior, and {inside['prior'][used].sum():,} within that from the priors."
    ]
    if strange := [str(row["series"]) for row in rows if row["inside_prior"] < 0.5 and row["points"] > 1]:
        misfits.append(
            f"The priors rarely give data like {listed(strange)}: check that they say what you believe."
        )
    values = {"checks": {row["series"]: {k: v for k, v in row.items() if k != "series"} for row in rows}}
    tables = {"predictive": points, "predictive_checks": pd.DataFrame(rows)}
    return Record("fit", "", findings, [*misfits, *_cautions(before, after)], values, tables)


def _points(problem: Problem, calendar: Calendar) -> pd.DataFrame:
    """A row for every point. A total has no day."""
    parts = [
        pd.DataFrame(
            {"series": track.observed.name}
            | ({} if track.observed.is_total else calendar.columns(track.day))
            | {"observed": track.values}
        )
        for track in problem.series
    ]
    points = pd.concat(parts, ignore_index=True)
    return points if "day" in points else points.assign(day=np.nan)


def _misfits(row: dict[str, float]) -> list[str]:
    found = [
        more if row[feature] < RARE else less if row[feature] > 1 - RARE else ""
        for feature, (more, less) in _MISFITS.items()
    ]
    return [f"Unlike data simulated from the posterior, {row['series']} {line}." for line in found if line]


def _cautions(before: Prediction, after: Prediction) -> list[str]:
    problem, lines = after.problem, []
    if (lost := 1 - len(before.x) / len(before.statuses)) > 0.05:
        lines.append(
            f"The model cannot be solved at {percent(lost)} of prior draws; the posterior leaves those out."
        )
    for status, caution in CAUTIONS.items():
        if (share := float(np.mean(after.statuses == status))) > 0.05:
            lines.append(f"In {percent(share)} of posterior draws: {caution[0].lower()}{caution[1:]}")
    measured = [track.observed for track in problem.series if track.observed.weight]
    if not problem.is_least_squares and (plain := [o.name for o in measured if not o.noise.is_likelihood]):
        lines.append(
            f"Beside a count likelihood, the noise of {listed(plain)} is not estimated: its variance is "
            "taken to be 1 / weight. Set the weight to match, or use a count noise."
        )
    if weighted := [o.name for o in measured if o.noise.is_likelihood and o.weight != 1]:
        lines.append(
            f"The likelihood of {listed(weighted)} is raised to the power of its weight, as if there were "
            "that many copies of the data, so the intervals do not have their stated coverage."
        )
    return lines
