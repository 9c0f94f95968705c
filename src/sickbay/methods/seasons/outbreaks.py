"""Each group's outbreaks, and the fit of each: the task that threads or a cluster's workers run.

A fault in one group, or in one fit, spoils no other.
"""

from __future__ import annotations

import datetime
import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from sickbay.data import Counts
from sickbay.data.weekly import WEEK, NoDataError, TooShortError
from sickbay.errors import InputError
from sickbay.inference.fitting import best_fit, given_start
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import agreement
from sickbay.inference.surveillance import Preparation, Prepared, Span, prepare
from sickbay.jobs import announce, fingerprint, stream
from sickbay.methods.seasons.plan import Plan
from sickbay.model.graph import evaluate
from sickbay.model.reproduction import generation_time, r_start
from sickbay.study.observations import Observations, ObservedSeries

POOR = 0.9
# k rests on a bound in many good fits too, so that explains little.
OFTEN_BOUND = "k"
_STATUS: dict[type, str] = {NoDataError: "no data", TooShortError: "too short"}


class Cause(enum.Enum):
    """Why a group has no outbreak; and from `PEAKS` on, what may have made a fit poor."""

    OUTSIDE_PERIOD, FLAT, NEVER_RISES, UNFLAGGED, LOW = range(5)
    PEAKS, CUT_SHORT, MENDED, SLOW_RISE, ON_BOUND, SMALL, SHAPE = range(5, 12)


@dataclass(frozen=True)
class Diagnosis:
    """A cause, with the numbers and names that it concerns."""

    cause: Cause
    details: tuple[float | str, ...] = ()


@dataclass(frozen=True, eq=False)
class Curve:
    """All that a worker needs of the data. Each value counts the `width` days that end with its `day`.

    The outbreak starts on day 0, and only the `used` points are fitted. `baseline` is in cases a day, and
    `population` is NaN if unknown.
    """

    day: np.ndarray
    width: int
    values: np.ndarray
    used: np.ndarray
    baseline: float
    population: float

    @property
    def excess(self) -> float:
        """The cases above the baseline, up to the last point that is used."""
        seen = self.day <= self.day[self.used].max(initial=-np.inf)
        return max(float(np.maximum(self.values[seen] - self.width * self.baseline, 0).sum()), 1.0)


@dataclass(frozen=True, eq=False)
class Outbreak:
    group: str
    series: Prepared
    span: Span
    curve: Curve

    @property
    def mended(self) -> np.ndarray:
        return self.series.mended[self.span.start // WEEK : self.span.end // WEEK + 1]


@dataclass(frozen=True)
class Survey:
    """`empty` holds the status of each group without an outbreak, with the error or the diagnosis."""

    groups: list[str]
    series: dict[str, Prepared] = field(default_factory=dict)
    outbreaks: list[Outbreak] = field(default_factory=list)
    empty: dict[str, tuple[str, InputError | Diagnosis]] = field(default_factory=dict)


def survey_groups(
    groups: Mapping[str, Counts], how: Preparation, weekly: bool, rising: bool, between: Sequence[Any] | None
) -> Survey:
    first = next(iter(groups.values()))
    for column in (how.new, how.flag, how.population):
        if isinstance(column, str):
            first.find(column)
    earliest, latest = _period(between, first.times.calendar)
    survey = Survey(list(groups))
    for done, (group, counts) in enumerate(groups.items(), 1):
        announce("Finding outbreaks", done, len(groups))
        try:
            series = survey.series[group] = prepare(counts, how)
        except InputError as error:
            if len(groups) == 1:
                raise InputError(error.cause, error.place or counts.name, error.remedy) from None
            survey.empty[group] = _STATUS.get(type(error), "failed"), error
            continue
        spans = [span for span in series.spans if earliest <= series.calendar.offset + span.peak <= latest]
        survey.outbreaks.extend(Outbreak(group, series, s, _cut(series, s, weekly, rising)) for s in spans)
        if not spans:
            survey.empty[group] = "no outbreak", _why_none(series, how)
    return survey


def _period(between: Sequence[Any] | None, dated: bool) -> tuple[float, float]:
    """Days since 1970, or the file's own day numbers."""
    if between is None:
        return -np.inf, np.inf
    try:
        if dated:
            dates = (datetime.datetime.fromisoformat(str(day).strip()) for day in between)
            earliest, latest = (float((date - datetime.datetime(1970, 1, 1)).days) for date in dates)
        else:
            earliest, latest = map(float, between)
    except (TypeError, ValueError):
        earliest = latest = np.nan
    if not earliest <= latest:
        remedy = f"Write the earlier first, as in {'2003-07-01,2004-06-30' if dated else '100,465'}."
        raise InputError(f"These are not two {'dates' if dated else 'day numbers'}.", "`between`", remedy)
    return earliest, latest


def _cut(series: Prepared, span: Span, weekly: bool, rising: bool) -> Curve:
    """An outbreak's days, or else its weeks. A mended week is no observation, so is not used."""
    if weekly:
        # The week beyond each foot shows the baseline, and there are few points to spare.
        weeks = np.arange(max(span.start // WEEK - 1, 0), min(span.end // WEEK + 2, len(series.weekly)))
        last_day, values, used = WEEK * weeks + WEEK - 1, series.weekly[weeks], ~series.mended[weeks]
    else:
        last_day = np.arange(span.start, span.end + 1)
        values, used = series.daily[last_day], np.ones(len(last_day), bool)
    width, known = WEEK if weekly else 1, ~np.isnan(values)
    if rising:
        used &= last_day - width < span.peak
    population = float(series.population[span.start // WEEK])
    day = (last_day - span.start).astype(float)
    return Curve(day[known], width, values[known], used[known], span.baseline, population)


def _why_none(series: Prepared, how: Preparation) -> Diagnosis:
    if series.spans:
        return Diagnosis(Cause.OUTSIDE_PERIOD)
    if np.nanmin(series.weekly) == (level := np.nanmax(series.weekly)):
        return Diagnosis(Cause.FLAT, (level,))
    if how.whole:
        return Diagnosis(Cause.NEVER_RISES)
    return Diagnosis(Cause.UNFLAGGED, (how.flag,)) if how.flag else Diagnosis(Cause.LOW, (how.threshold,))


def why_poor(outbreak: Outbreak, fit: CurveFit) -> Diagnosis | None:
    """The likeliest cause, if the fit is poor."""
    if fit.r2 >= POOR:
        return None
    span, curve, mended = outbreak.span, outbreak.curve, outbreak.mended
    above = curve.values[curve.used] / curve.width - curve.baseline
    if (peaks := len(find_peaks(np.pad(above, 1), prominence=0.2 * abs(above.max()))[0])) > 1:
        return Diagnosis(Cause.PEAKS, (peaks,))
    if not span.whole:
        return Diagnosis(Cause.CUT_SHORT)
    if mended.mean() > 0.25:
        return Diagnosis(Cause.MENDED, (int(mended.sum()), len(mended)))
    if span.peak - span.start > 1.5 * (span.end - span.peak) and curve.used.all():
        return Diagnosis(Cause.SLOW_RISE)
    if bound := [pair for pair in fit.on_bound.items() if pair[0] != OFTEN_BOUND]:
        return Diagnosis(Cause.ON_BOUND, bound[0])
    return Diagnosis(Cause.SMALL if above.max() < curve.baseline else Cause.SHAPE)


def draw_values(limits: Mapping[str, tuple[float, float]], count: int, seed: int) -> list[dict[str, float]]:
    """Independent uniform values. Every outbreak gets the same ones, so that spreads can be compared."""
    columns = [stream(seed, f"draw {name}").uniform(*limits[name], count).tolist() for name in sorted(limits)]
    return [dict(zip(sorted(limits), values, strict=True)) for values in zip(*columns, strict=True)]


@dataclass(frozen=True, eq=False)
class Task:
    """`drawn` fixes parameters for one draw of a sensitivity analysis."""

    plan: Plan
    curve: Curve
    starts: int | None = None
    seed: int = 0
    drawn: Mapping[str, float] = field(default_factory=dict)

    def key(self) -> str:
        inputs = vars(self.plan), vars(self.curve), self.starts, self.seed, self.drawn
        return fingerprint(list(CurveFit.__dataclass_fields__), *inputs)


@dataclass(frozen=True)
class CurveFit:
    """In JSON's types, for the journal. `expected` is of every point, used or not; a draw's is empty."""

    r2: float
    r2_whole: float
    objective: float
    parameters: dict[str, float]
    derived: dict[str, float]
    on_bound: dict[str, str]
    solver: tuple[int, bool, bool]
    expected: list[float]


def _problem(task: Task) -> tuple[Problem, ObservedSeries]:
    """The problem of the points that are used, and the series of all points."""
    study, curve = task.plan.study, task.curve
    width = np.full(len(curve.day), float(curve.width))
    series = ObservedSeries(study.observed[0], curve.day, width, curve.values, np.zeros(len(curve.day)))
    model = task.plan.model_for(curve.baseline, curve.population, curve.excess, task.drawn)
    shaping = set(task.plan.shaping) - set(task.drawn)
    if curve.used.sum() <= len(shaping):
        cause = f"{curve.used.sum()} points are too few for a curve of {len(shaping)} parameters."
        raise InputError(cause, remedy="Fix some, as with `overrides={'k': 1}`.")
    if curve.excess > curve.population:
        cause = (
            f"{curve.excess:,.0f} cases above the baseline are more than the {curve.population:,.0f} people."
        )
        raise InputError(cause, remedy="Check `population`.")
    step = Problem.of(study, Observations((series,))).step
    return Problem(model, (series.where(curve.used),), study.first_day, step), series


def warm_up(task: Task) -> None:
    """Compile what the fit will need, so that no outbreak's time-out pays for it."""
    problem, _ = _problem(task)
    problem.minimise(given_start(problem), most=0)
    problem.evaluate(given_start(problem))


def fit_outbreak(task: Task) -> dict[str, Any]:
    """The fields of a `CurveFit`."""
    problem, series = _problem(task)
    curve, model = task.curve, problem.model
    # The default model starts from the outbreak's own size, and needs few other starts.
    usual = max(2 * len(problem.names), 1) if task.plan.is_default else None
    fit = best_fit(problem, task.starts or usual, task.seed, label="")
    expected, values = fit.evaluation.expected, fit.values
    if not curve.used.all():
        expected = fit.problem.varied(series=(series,)).evaluate(fit.x).expected
    derived = dict(zip(model.derived, evaluate(model.derived.values(), values), strict=True))
    derived |= {"r_start": r_start(model, values), "generation_time": generation_time(model, values)}
    estimates = {name: values[name] for name in problem.names}
    if task.plan.is_default and math.isnan(curve.population) and "alpha" in estimates:
        estimates["alpha"] = math.nan
    sides = zip(problem.names, problem.box.on_bound(fit.x), strict=True)
    result = CurveFit(
        float(agreement(curve.values[curve.used], expected[curve.used]).r2),
        float(agreement(curve.values, expected).r2),
        float(fit.objective),
        estimates,
        {name: float(value) for name, value in derived.items()},
        {
            name: "upper" if side > 0 else "lower"
            for name, side in sides
            if side and name in task.plan.shaping
        },
        (int(fit.solver.status), bool(fit.solver.imprecise), bool(fit.solver.creeping)),
        [] if task.drawn else expected.tolist(),
    )
    return asdict(result)
