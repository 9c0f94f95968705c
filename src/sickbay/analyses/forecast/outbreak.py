"""The forecast of one outbreak: weigh the candidates, draw their parameters, and run each draw forward."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.analyses.forecast import chance
from sickbay.analyses.forecast.actions import FIRST_ROW, Action, acted
from sickbay.analyses.forecast.candidates import Candidate
from sickbay.analyses.forecast.paths import Outlook, Paths, first_quiet, solved_points
from sickbay.analyses.forecast.refits import Fitted, fit_candidate, refit
from sickbay.analyses.forecast.summary import is_census
from sickbay.data import Counts
from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference import goodness
from sickbay.inference.fitting import require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs, stream
from sickbay.model.graph import evaluate
from sickbay.model.model import Model, parameter
from sickbay.report.text.wording import listed
from sickbay.study.observations import ObservedSeries

_PATHS_A_REFIT, _REFITS_A_BATCH = 4, 10
_LEAST_WEIGHT = 0.02
# Misses of a few people say nothing of the next count.
_FEW = 10.0
# A fit that misses the counts by more than this share of their level is called poor.
_POOR = 0.3


@dataclass(frozen=True, eq=False)
class OutbreakForecaster:
    """`candidates` makes the models from the counts up to an origin."""

    candidates: Callable[[Counts], list[Candidate]]

    def __call__(
        self, counts: Counts, days: np.ndarray, actions: Sequence[Action], draws: int, seed: int, jobs: Jobs
    ) -> Outlook:
        """`days` begins with the origin."""
        candidates = self.candidates(counts)
        for candidate in candidates:
            for action in actions:
                acted(candidate.study, action)
        fits = jobs.map(functools.partial(fit_candidate, seed), candidates, "Fitting")
        weights = goodness.akaike_weights(-2 * np.array([fitted.support for fitted in fits]))
        best = fits[int(np.argmax(weights))]
        require_possible(best.fit, best.observations.calendar)
        used = np.where(weights >= _LEAST_WEIGHT, weights, 0)
        ends = np.round(np.cumsum(used) / used.sum() * math.ceil(draws / _PATHS_A_REFIT))
        shares = np.diff(ends, prepend=0).astype(int)
        tasks = [(i, fits[i], int(share)) for i, share in enumerate(shares) if share]
        parts = jobs.map(functools.partial(_paths, days, actions, seed), tasks, "Forecasting")
        models = [
            {"model": fitted.candidate.study.title, "weight": weight, "paths": _PATHS_A_REFIT * share}
            | {"parameters": dict(zip(fitted.fit.problem.names, fitted.fit.x, strict=True))}
            for fitted, weight, share in zip(fits, weights, shares, strict=True)
        ]
        return Outlook(
            best.series,
            days[1:],
            [Paths.joined(own) for own in zip(*parts, strict=True)],
            sorted(models, key=lambda model: -model["weight"]),
            notes=best.observations.notes,
            cautions=tuple(_cautions(best)),
        )


def _cautions(best: Fitted) -> list[str]:
    lines = []
    if best.left_flat:
        lines.append(
            f"The counts so far say little of {listed(best.left_flat)}, so any value within the bounds is "
            "taken as equally likely. If some are not plausible, narrow the bounds or give a prior."
        )
    if max(track.values.sum() for track in best.series) < _FEW:
        lines.append(
            "So few cases cannot show whether there is an outbreak at all. The forecast supposes that one "
            "has begun, and understates the chance that it dies out."
        )
    for track, own in list(best.fit.problem.spans())[: len(best.series)]:
        misses = np.abs(track.values - best.fit.evaluation.expected[own]) - np.sqrt(track.values + 1)
        if misses.sum() > _POOR * track.values.sum():
            lines.append(
                f"The best model fits {track.observed.name} poorly, so do not trust this forecast. "
                "It describes one outbreak; for years of weekly counts, give `priors` seasons."
            )
    return lines


def _paths(
    days: np.ndarray, actions: Sequence[Action], seed: int, task: tuple[int, Fitted, int]
) -> list[Paths]:
    """One candidate's paths with no action, and under each."""
    index, fitted, count = task
    study, rng = fitted.candidate.study, stream(seed, "forecast refits", index)
    sizes = np.diff(np.linspace(0, count, math.ceil(count / _REFITS_A_BATCH) + 1).round()).astype(int)
    x = np.concatenate([refit(fitted, rng, size) for size in sizes])
    first_row = evaluate([study.first_day], fitted.fit.problem.values(x))[0]
    x = np.column_stack([x, np.broadcast_to(first_row, count)])
    models = [acted(study, action) for action in (None, *actions)]
    tracks = [track.at(days, fitted.observations.calendar.spacing) for track in fitted.series]
    # The series come first, then the infections so far, then the stages.
    tracks, infected = tracks + chance.gauges(study.model, days), len(tracks)
    solved = [
        _curves(Problem(m, tuple(tracks), parameter(FIRST_ROW), fitted.fit.problem.step, False), x)
        for m in models
    ]
    curves = [np.repeat(own, _PATHS_A_REFIT, axis=0) for own in solved]
    values = fitted.fit.problem.values(np.repeat(x[:, :-1], _PATHS_A_REFIT, axis=0))
    values[FIRST_ROW] = np.repeat(x[:, -1], _PATHS_A_REFIT)
    anchor = _anchor(fitted, curves[0][:, :infected, 0], days)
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
    for placed in chance.place_runs(models[0], values, tracks[0].day[0], standing, final, seed, name):
        paths = placed.paths[placed.kept]
        for own, model in zip(curves, models, strict=True):
            own[paths] = placed.read(model, tracks, seed).reshape(len(paths), len(tracks), -1)
        # The past is the data's, and only the infections to come are the run's.
        excess = curves[0][paths, infected, :1] - standing[paths, :1]
        for own in curves:
            own[paths, infected] = np.maximum(own[paths, infected] - excess, 0)


def _anchor(fitted: Fitted, at_origin: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Factors that carry each path's last miss forward, fading as fast as the fit's own misses did."""
    factors = np.ones((*at_origin.shape, len(days) - 1))
    for i, (track, own) in enumerate(list(fitted.fit.problem.spans())[: len(fitted.series)]):
        if track.day[-1] == days[0] and math.isclose(track.width[-1], days[1] - days[0]):
            solved = fitted.fit.evaluation
            seen = goodness.agreement(track.values, solved.expected[own], solved.variance[own]).correlation
            kept = max(seen, 0) ** np.arange(1, len(days))
            factors[:, i] = ((track.values[-1] + _FEW) / (at_origin[:, i, None] + _FEW)) ** kept
    return factors


def _reported(
    series: list[ObservedSeries], expected: np.ndarray, values: dict[str, Any], seed: int, index: int
) -> np.ndarray:
    """Day by day from fresh streams, so that an action changes no report before it begins."""
    reported = np.empty_like(expected)
    for i, track in enumerate(series):
        noise, rng = track.observed.noise, stream(seed, f"forecast reports {i}", index)
        args = evaluate(noise.args, values, {EXTRA: track.extra[1:, None]})
        reported[:, i] = noise.sample(rng, expected[:, i].T, *args).T
    return reported


def _capped(series: list[ObservedSeries], counts: np.ndarray, people: float) -> np.ndarray:
    """No stage holds more people than there are."""
    return np.minimum(counts, [[people if is_census(t) else np.inf] for t in series])
