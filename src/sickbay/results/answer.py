"""The answer of the main job: what the structures say together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.data import Calendar
from sickbay.results.nowcast import interval, when
from sickbay.results.numbers import Interval, When, table
from sickbay.selection import answer as averaged
from sickbay.selection.answer import ChangeDraws, OutbreakDraws, Predictions, Story
from sickbay.study.disease import Knowledge

# An ending less probable than this is not described on its own.
_LEAST_SHOWN = 0.1
_GENERATION_TIMES = (2, 3, 5, 8, 12, 18, 25)
_ENDINGS = {averaged.DEPLETION: "depletion", averaged.LOWER_TRANSMISSION: "lower_transmission"}


@dataclass(frozen=True)
class Change:
    """A change in transmission. The two R's are among the people as they were on its `date`.

    `cases_averted` counts infections up to the last row. A change that was not stated has a `probability`
    below 1, and a date that lies from `earliest` to `latest`.
    """

    date: When
    r_before: Interval
    r_after: Interval
    cases_averted: Interval
    probability_lower: float
    probability: float
    earliest: When
    latest: When


@dataclass(frozen=True)
class CommonSource:
    """One exposure of many people at once, with the number `infected` by it."""

    probability: float
    date: When
    infected: Interval


@dataclass(frozen=True)
class EndedBy:
    """Probabilities that sum to 1. With `no_growth`, R was never above 1, or it died out by chance."""

    depletion: float
    lower_transmission: float
    not_ended: float
    no_growth: float


@dataclass(frozen=True)
class Ending:
    """The outbreak as it was if it ended in this way."""

    r_start: Interval
    infected: Interval
    reported_share: Interval


@dataclass(frozen=True)
class Check:
    """`inside` of a series' `points` lie in their 95% predictive range. `outliers` are far outside it."""

    passed: bool
    inside: int
    points: int
    outliers: tuple[When, ...]
    autocorrelated: bool
    erratic: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    """Each estimate is a posterior median, with its central 95% interval. Times are in days.

    `infected` is up to the last row. `shares` holds the share of cases that each later column befalls.
    `contradicted` maps a quantity that the data pull out of its prior to that prior's 95% range.
    `lull` is the low between two waves.
    """

    headline: tuple[str, ...] = ()
    r0: Interval
    r_start: Interval
    r_now: Interval
    generation_time: Interval
    growth_rate: Interval
    infected: Interval
    reported_share: Interval
    interventions: tuple[Change, ...]
    unstated_change: Change | None
    common_source: CommonSource | None
    ended_by: EndedBy
    endings: Mapping[str, Ending]
    shares: Mapping[str, Interval]
    checks: Mapping[str, Check]
    contradicted: Mapping[str, tuple[float, ...]]
    structures: tuple[Story, ...]
    disease: str
    generation_time_known: bool
    population: float
    last_row: When
    unused_bounds: tuple[str, ...] = ()
    unused_interventions: tuple[When, ...] = ()
    rounded: bool = False
    lull: When | None = None
    course: pd.DataFrame = table("answer_course")
    predictions: pd.DataFrame = table("answer_predictions")
    by_generation_time: pd.DataFrame = table("answer_by_generation_time")


def answer_of(draws: OutbreakDraws, knowledge: Knowledge, calendar: Calendar, population: float) -> Answer:
    endings = averaged.endings(draws)
    shares = np.bincount(endings, minlength=4) / len(endings)
    shown = {name: endings == code for code, name in _ENDINGS.items() if shares[code] >= _LEAST_SHOWN}
    unstated = [c for c in draws.changes if not c.stated and np.isfinite(c.day).any()]
    lull = averaged.lull(draws.predictions[0], float(np.median(draws.generation_time)))
    order = (averaged.DEPLETION, averaged.LOWER_TRANSMISSION, averaged.NOT_ENDED, averaged.NO_GROWTH)
    return Answer(
        r0=interval(draws.r0),
        r_start=interval(draws.r_start),
        r_now=interval(draws.r_effective[:, -1]),
        generation_time=interval(draws.generation_time),
        growth_rate=interval(draws.growth_rate),
        infected=interval(draws.infected),
        reported_share=interval(draws.reported_share),
        interventions=tuple(_change(c, calendar) for c in draws.changes if c.stated),
        unstated_change=_change(unstated[0], calendar) if unstated else None,
        common_source=_common_source(draws.common_source, calendar),
        ended_by=EndedBy(*shares[list(order)].tolist()),
        endings={
            name: Ending(
                *(interval(each[rows]) for each in (draws.r_start, draws.infected, draws.reported_share))
            )
            for name, rows in shown.items()
        },
        shares={name: interval(share) for name, share in draws.shares.items()},
        checks={each.series: _check(each, calendar) for each in draws.predictions},
        contradicted=averaged.contradicted_priors(draws, knowledge),
        structures=draws.stories,
        disease=knowledge.disease.title,
        generation_time_known=knowledge.fixes_generation_time,
        population=population,
        last_row=_when(max(each.day[-1] for each in draws.predictions), calendar),
        unused_bounds=draws.set_aside.bounds,
        unused_interventions=tuple(_when(day, calendar) for day in draws.set_aside.interventions),
        rounded=draws.set_aside.fractions,
        lull=None if lull is None else _when(lull, calendar),
        course=_course(draws, shown if len(shown) > 1 else {}, calendar),
        predictions=pd.concat([_beside(each, calendar) for each in draws.predictions], ignore_index=True),
        by_generation_time=_by_generation_time(draws),
    )


def _when(day: float, calendar: Calendar) -> When:
    """The day that holds this moment."""
    return when(calendar, math.ceil(day - 1e-6))


def _change(change: ChangeDraws, calendar: Calendar) -> Change:
    days, present = interval(change.day), np.isfinite(change.day)
    return Change(
        _when(days.estimate, calendar),
        interval(change.r_before),
        interval(change.r_after),
        interval(change.averted),
        float((change.r_after < change.r_before)[present].mean()),
        float(present.mean()),
        _when(days.lower, calendar),
        _when(days.upper, calendar),
    )


def _common_source(source: np.ndarray | None, calendar: Calendar) -> CommonSource | None:
    if source is None or not (present := np.isfinite(source[:, 0])).any():
        return None
    day = interval(source[:, 0]).estimate
    return CommonSource(float(present.mean()), _when(day, calendar), interval(source[:, 1]))


def _check(predictions: Predictions, calendar: Calendar) -> Check:
    check = averaged.predictive_check(predictions)
    outliers = tuple(_when(predictions.day[place], calendar) for place in check.outliers)
    return Check(check.passed, check.inside, check.points, outliers, check.autocorrelated, check.erratic)


def _course(draws: OutbreakDraws, endings: Mapping[str, np.ndarray], calendar: Calendar) -> pd.DataFrame:
    """R and the share still susceptible over time: in all the draws, and under each of the `endings`."""
    kept = draws.days >= min(each.day[0] - each.width[0] for each in draws.predictions)
    parts = []
    for name, rows in {"all": np.ones(len(draws.r0), bool), **endings}.items():
        r, lower, upper = np.quantile(draws.r_effective[rows][:, kept], [0.5, 0.025, 0.975], axis=0)
        columns = {
            "ending": name,
            **calendar.columns(draws.days[kept]),
            "r": r,
            "lower": lower,
            "upper": upper,
        }
        parts.append(
            pd.DataFrame(columns | {"susceptible": np.median(draws.susceptible[rows][:, kept], axis=0)})
        )
    return pd.concat(parts, ignore_index=True)


def _beside(each: Predictions, calendar: Calendar) -> pd.DataFrame:
    columns = {
        "series": each.series,
        **calendar.columns(each.day),
        "width": each.width,
        "observed": each.observed,
    }
    return pd.DataFrame(columns | {"predicted": each.median, "lower": each.lower, "upper": each.upper})


def _by_generation_time(draws: OutbreakDraws) -> pd.DataFrame:
    """The R that the growth rate implies, for a gamma generation time (Wallinga and Lipsitch 2007)."""
    shape, days = draws.generation_shape, np.array(_GENERATION_TIMES)
    r = np.maximum(1 + np.outer(draws.growth_rate, days) / shape, 0) ** shape
    estimate, lower, upper = np.quantile(r, [0.5, 0.025, 0.975], axis=0)
    return pd.DataFrame({"generation_time": days, "r_start": estimate, "lower": lower, "upper": upper})
