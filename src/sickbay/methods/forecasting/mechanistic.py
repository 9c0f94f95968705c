"""The forecast of one outbreak: weigh the candidates, draw their parameters, and run each draw forward."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sickbay.data import Counts
from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference import goodness
from sickbay.inference.fitting import require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, stream
from sickbay.methods.forecasting import chance
from sickbay.methods.forecasting.candidates import Candidate
from sickbay.methods.forecasting.interventions import FIRST_ROW, intervened
from sickbay.methods.forecasting.paths import (
    Diagnostics,
    Member,
    Outlook,
    Paths,
    Request,
    first_quiet,
    is_prevalence,
    solved_points,
)
from sickbay.methods.forecasting.refits import Fitted, fit_candidate, refit
from sickbay.model.graph import evaluate
from sickbay.model.model import Model, parameter
from sickbay.study.observations import ObservedSeries

_PATHS_A_REFIT, _REFITS_A_BATCH = 4, 10
_LEAST_WEIGHT = 0.02
# Misses of a few people say nothing of the next count.
_FEW = 10.0
# A fit that misses the counts by more than this share of their level is called poor.
_POOR = 0.3


def mechanistic_forecast(candidates_of: Callable[[Counts], list[Candidate]], request: Request) -> Outlook:
    """`candidates_of` makes the models from the counts up to an origin."""
    candidates = candidates_of(request.counts)
    for candidate in candidates:
        for intervention in request.interventions:
            intervened(candidate.study, intervention)
    fits = request.jobs.map(functools.partial(fit_candidate, request.seed), candidates, "Fitting")
    weights = goodness.akaike_weights(-2 * np.array([fitted.support for fitted in fits]))
    best = fits[int(np.argmax(weights))]
    require_possible(best.fit, best.observations.calendar)
    used = np.where(weights >= _LEAST_WEIGHT, weights, 0)
    ends = np.round(np.cumsum(used) / used.sum() * math.ceil(request.draws / _PATHS_A_REFIT))
    shares = np.diff(ends, prepend=0).astype(int)
    tasks = [(i, fits[i], int(share)) for i, share in enumerate(shares) if share]
    parts = request.jobs.map(functools.partial(_paths, replace(request, jobs=SERIAL)), tasks, "Forecasting")
    members = [
        Member(
            fitted.candidate.study.title,
            weight,
            _PATHS_A_REFIT * share,
            dict(zip(fitted.fit.problem.names, fitted.fit.x, strict=True)),
        )
        for fitted, weight, share in zip(fits, weights, shares, strict=True)
    ]
    return Outlook(
        best.series,
        [Paths.joined(scenario) for scenario in zip(*parts, strict=True)],
        sorted(members, key=lambda member: -member.weight),
        Diagnostics(tuple(best.left_flat), _poorly_fitted(best), notes=best.observations.notes),
    )


def _poorly_fitted(best: Fitted) -> tuple[str, ...]:
    return tuple(
        series.observed.name
        for series, span in list(best.fit.problem.spans())[: len(best.series)]
        if np.sum(np.abs(series.values - best.fit.evaluation.expected[span]) - np.sqrt(series.values + 1))
        > _POOR * series.values.sum()
    )


def _ahead(series: ObservedSeries, request: Request) -> ObservedSeries:
    """The series at its last count, and then at the rows to come."""
    widths = (
        request.widths if series.observed.counts_new else np.full(len(request.days), request.calendar.spacing)
    )
    return series.at(np.append(series.day[-1], request.days), np.append(series.width[-1], widths))


def _paths(request: Request, task: tuple[int, Fitted, int]) -> list[Paths]:
    """One candidate's paths with no action, and under each intervention."""
    index, fitted, count = task
    seed, days = request.seed, np.append(request.origin, request.days)
    study, rng = fitted.candidate.study, stream(seed, "forecast refits", index)
    sizes = np.diff(np.linspace(0, count, math.ceil(count / _REFITS_A_BATCH) + 1).round()).astype(int)
    x = np.concatenate([refit(fitted, rng, size) for size in sizes])
    first_row = evaluate([study.first_day], fitted.fit.problem.values(x))[0]
    x = np.column_stack([x, np.broadcast_to(first_row, count)])
    models = [intervened(study, intervention) for intervention in (None, *request.interventions)]
    tracks = [_ahead(series, request) for series in fitted.series]
    # The series come first, then the infections so far, then the stages.
    tracks, infected = tracks + chance.gauges(study.model, days), len(tracks)
    solved = [
        _curves(Problem(m, tuple(tracks), parameter(FIRST_ROW), fitted.fit.problem.step, False), x)
        for m in models
    ]
    curves = [np.repeat(own, _PATHS_A_REFIT, axis=0) for own in solved]
    values = fitted.fit.problem.values(np.repeat(x[:, :-1], _PATHS_A_REFIT, axis=0))
    values[FIRST_ROW] = np.repeat(x[:, -1], _PATHS_A_REFIT)
    anchor = _anchor(fitted, curves[0][:, :infected, 0], request)
    people = np.max(evaluate([study.model.population], values)[0])
    if study.model.infections and people <= chance.MAX_POPULATION:
        _add_chance(curves, models, tracks, infected, values, seed, f"forecast {index}")
    return [
        Paths(
            expected := _capped(fitted.series, own[:, :infected, 1:] * anchor, people),
            _capped(fitted.series, _reported(tracks[:infected], expected, values, seed, index), people),
            np.minimum(own[:, infected, -1], np.inf if study.model.reinfects else people),
            first_quiet(own[:, infected + 1 :].sum(axis=1) >= 0.5, days),
        )
        for own in curves
    ]


def _curves(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The deterministic points, indexed [draw, track, day]."""
    return np.maximum(solved_points(problem, x), 0).reshape(len(x), len(problem.series), -1)


def _add_chance(
    curves: list[np.ndarray],
    models: list[Model],
    tracks: list[ObservedSeries],
    infected: int,
    values: dict[str, Any],
    seed: int,
    name: str,
) -> None:
    """Put a stochastic run in place of each curve that one can be matched to."""
    standing, final = curves[0][:, infected:, 0].copy(), curves[0][:, infected, -1].copy()
    for placed in chance.place_runs(models[0], values, tracks[-1].day[0], standing, final, seed, name):
        paths = placed.paths[placed.kept]
        for own, model in zip(curves, models, strict=True):
            own[paths] = placed.read(model, tracks, seed).reshape(len(paths), len(tracks), -1)
        # The past is the data's, and only the infections to come are the run's.
        excess = curves[0][paths, infected, :1] - standing[paths, :1]
        for own in curves:
            own[paths, infected] = np.maximum(own[paths, infected] - excess, 0)


def _anchor(fitted: Fitted, at_last: np.ndarray, request: Request) -> np.ndarray:
    """Factors that carry each path's last miss forward, fading as fast as the fit's misses did."""
    factors, solved = np.ones((*at_last.shape, len(request.days))), fitted.fit.evaluation
    for i, (series, span) in enumerate(list(fitted.fit.problem.spans())[: len(fitted.series)]):
        seen = goodness.agreement(series.values, solved.expected[span], solved.variance[span]).correlation
        kept = max(seen, 0) ** ((request.days - series.day[-1]) / request.calendar.spacing)
        factors[:, i] = ((series.values[-1] + _FEW) / (at_last[:, i, None] + _FEW)) ** kept
    return factors


def _reported(
    series: list[ObservedSeries], expected: np.ndarray, values: dict[str, Any], seed: int, index: int
) -> np.ndarray:
    """Day by day from fresh streams, so that an action changes no report before it begins."""
    reported = np.empty_like(expected)
    for i, track in enumerate(series):
        noise, rng = track.observed.noise, stream(seed, f"forecast reports {i}", index)
        args = evaluate(noise.args, values, {EXTRA: track.extra[1:, None]})
        reported[:, i] = noise.sample(rng, expected[:, i].T, *args).T * (track.width[1:] > 0)
    return reported


def _capped(series: list[ObservedSeries], counts: np.ndarray, people: float) -> np.ndarray:
    """No stage holds more people than there are."""
    return np.minimum(counts, [[people if is_prevalence(t) else np.inf] for t in series])
