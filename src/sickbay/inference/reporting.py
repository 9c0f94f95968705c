"""How much of a usual row's count each row holds, and what the counts will be once all reports are in.

The count so far of row t is negative binomial, with mean exp(f(t)) × weekday × holiday × completeness.
The trend f is a random walk of the second order, so its growth rate drifts. The completeness and its errors
come from `delays`. Weekday effects are kept only if a Wald test shows them. A listed holiday shares one
effect with the others; an unlisted one is a day far below any count that the rest of the model could give.
Zeros amid many cases each have a free effect, and so does a row that makes them up, which is a backlog.

Given the trend, a row's own rate has a gamma posterior, and its cases still to come are Poisson. This is
the smoothed nowcast of McGough et al. (2020), with the Laplace approximation in place of MCMC.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse, special

from sickbay.data import Calendar, Counts, Series, Source, When
from sickbay.data.dates import weekday
from sickbay.data.versions import Versions, today_of
from sickbay.data.weekly import read_holidays
from sickbay.errors import InputError
from sickbay.inference.delays import COMPLETE, Completeness, estimated_completeness, stated_completeness
from sickbay.inference.latent import Effect, Posterior, fit_latent, indicators, polyline, root
from sickbay.study.disease import Duration

Holidays: TypeAlias = Sequence[When] | When | Source

# The trend is fitted to this many of the latest rows, with this many knots at most.
_MOST_ROWS, _MOST_KNOTS = 730, 180
# The guess at how much the daily growth rate changes in a day, and the days in which it is forgotten.
_BEND, _MEMORY_DAYS = 0.012, 20
_LEAST_DAYS, _WEEKDAY_LEVEL = 14, 0.005
# A dip is a holiday if it is this deep, and a series without holidays would show one this seldom.
_DIP_DEPTH, _DIP_LEVEL, _MOST_DIPS = 0.6, 0.002, 25
# Zeros are not true ones where the rows on either side call for at least this many cases in them.
_LEAST_SILENCED, _ROWS_BESIDE = 12, 3
_LEAST_OVERDISPERSION = 1e-4
_ROWS_REWEIGHTED = 28


@dataclass(frozen=True, eq=False)
class _NegativeBinomial:
    """The variance is mean + `overdispersion` × mean², and the log mean is the predictor plus `offset`."""

    counts: np.ndarray
    offset: np.ndarray
    overdispersion: float = 0.05

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(predictor + self.offset, -30, 35))

    def value(self, predictor: np.ndarray) -> float:
        return float(self.values(predictor))

    def values(self, predictors: np.ndarray) -> np.ndarray:
        mean, size = self.mean(predictors), 1 / self.overdispersion
        return -np.log1p(size / mean) @ self.counts - size * np.log1p(mean / size).sum(axis=-1)

    def slopes(self, predictor: np.ndarray) -> tuple[np.ndarray, Any]:
        mean = self.mean(predictor)
        spread = 1 + self.overdispersion * mean
        return (self.counts - mean) / spread, sparse.diags_array(mean / spread)

    def tuned(self, predictor: np.ndarray, fitted: float) -> _NegativeBinomial:
        mean = self.mean(predictor)
        informative = np.sum(np.minimum(mean, 1))
        squares = (self.counts - mean) ** 2 / max(1 - fitted / informative, 0.2)
        weights = (1 + self.overdispersion * mean) ** -2
        moment = weights @ (squares - mean) / (weights @ mean**2 + 1)
        return replace(self, overdispersion=float(np.clip(moment, _LEAST_OVERDISPERSION, 10)))


@dataclass(frozen=True, eq=False)
class Reporting:
    """How a column is reported. Arrays are by row of `series`."""

    series: Series
    calendar: Calendar
    completeness: Completeness
    exposure: np.ndarray
    """The expected share of a usual row's count that is in each row so far."""
    loadings: np.ndarray
    """The errors of the log exposure are these times independent standard normals."""
    weekdays: np.ndarray | None
    """The factor of each weekday from Monday, if the data show any. Their mean is 1."""
    holidays: Sequence[When] | When
    holiday_factor: float | None
    """That of the listed `holidays`, if the data hold one."""
    dips: np.ndarray
    """The rows that look like holidays, though not listed."""
    backlogs: np.ndarray
    """The rows that hold the cases of the zeros before them too."""
    trend: Posterior[_NegativeBinomial]

    @property
    def exposure_cv(self) -> np.ndarray:
        return np.sqrt(np.expm1(np.minimum(np.sum(self.loadings**2, axis=1), 10)))

    @property
    def overdispersion(self) -> float:
        """The squared coefficient of variation of a row's rate about the trend."""
        return self.trend.likelihood.overdispersion

    @property
    def stops_abruptly(self) -> bool:
        """Whether the last rows are zeros straight after many cases, which late reports do not explain."""
        counted = np.trim_zeros(self.series.values, "b")
        before, expected = counted[-_ROWS_BESIDE:], self.exposure[len(counted) :][:_ROWS_BESIDE].sum()
        is_steady = len(before) == _ROWS_BESIDE and before[-1] >= max(before.max(), _LEAST_SILENCED) / 2
        return bool(is_steady and before.min() * expected >= _LEAST_SILENCED)

    def ahead(self, days: np.ndarray, widths: np.ndarray | float = 1.0) -> np.ndarray:
        """The weekday and holiday factor of rows that end on `days`, counted from the table's first row."""
        days = np.asarray(days, float)
        weekdays, holiday = _calendar_of(
            self.calendar, days, np.broadcast_to(widths, days.shape), self.holidays
        )
        factors = np.ones(7) if self.weekdays is None else self.weekdays
        return np.exp(weekdays @ np.log(factors)) * (self.holiday_factor or 1.0) ** holiday

    def rate(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each draw of some rows' counts, a draw of the total that was to be expected of them."""
        total = counts.sum(axis=1) + 0.5
        scale = 1 + self.overdispersion * np.sum(counts**2, axis=1) / total
        return rng.gamma(total / scale, scale)

    def eventual(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws of every row's count once all its reports are in, with a row for each draw."""
        so_far, known = self.series.values, self.completeness
        draws = np.tile(so_far, (count, 1))
        rows = np.flatnonzero((known.arrived < 1 - 1e-6) | (known.withdrawn > 0))
        rows = rows[rows >= len(so_far) - _MOST_ROWS]
        if not len(rows):
            return draws
        coefficients, latest = _reweighted(self.trend, rng, count), rows - len(so_far)
        errors = coefficients[:, self.trend.places["completeness"]] @ known.loadings[rows].T
        log_mean = coefficients @ self.trend.design[latest].T + self.trend.likelihood.offset[latest]
        arrived, withdrawn = known.arrived[rows].clip(max=1 - 1e-9), known.withdrawn[rows]
        usual = np.exp(np.minimum(log_mean - errors, 30)) * (1 - withdrawn) / arrived
        # An error moves the log odds. A small share still to come is lognormal, with the same variance.
        odds, sd = arrived / (1 - arrived), np.linalg.norm(known.loadings[rows], axis=1) + 1e-12
        left = special.expit(-np.log(odds) - errors * (1 + np.sqrt(np.log1p((odds * sd) ** 2)) / sd))
        kept = np.round(so_far[rows] * (1 - _beta(rng, withdrawn, known.withdrawn_variance[rows], count)))
        size = 1 / self.overdispersion
        rate = rng.gamma(size + kept, usual / (size + usual * (1 - left)))
        draws[:, rows] = np.where(withdrawn > 0, kept, so_far[rows]) + rng.poisson(rate * left)
        return draws


def _reweighted(trend: Posterior[_NegativeBinomial], rng: np.random.Generator, count: int) -> np.ndarray:
    """Draws of the coefficients, resampled by the latest rows' true likelihood over its approximation.

    Under a run of zeros the normal approximation lets the trend climb, though the zeros forbid that.
    """
    latest, draws = slice(-_ROWS_REWEIGHTED, None), trend.draw(rng, 2 * count)
    design, whole = trend.design[latest], trend.likelihood
    fit = replace(whole, counts=whole.counts[latest], offset=whole.offset[latest])
    mode, moves = design @ trend.mode, (draws - trend.mode) @ design.T
    score, information = fit.slopes(mode)
    logs = fit.values(mode + moves) - moves @ score + moves**2 @ information.diagonal() / 2
    # A few great weights would otherwise be all the draws.
    weights = np.exp(np.minimum(logs - np.quantile(logs, 0.9), 0))
    return draws[rng.choice(len(draws), count, p=weights / weights.sum())]


def _beta(rng: np.random.Generator, mean: np.ndarray, variance: np.ndarray, count: int) -> np.ndarray:
    weight = np.clip(mean * (1 - mean) / (variance + 1e-12) - 1, 0.1, 1e6)
    return (mean > 0) * rng.beta(np.maximum(mean, 1e-6) * weight, (1 - mean) * weight, (count, len(mean)))


def estimate_reporting(
    counts: Counts,
    column: str | Series,
    versions: Versions | None = None,
    *,
    delay: Duration | None = None,
    as_of: When | None = None,
    holidays: Sequence[When] | When = (),
) -> Reporting:
    """The reporting of a column of new cases, from `read_as_of`'s counts and versions.

    A stated `delay` takes the place of the one that the versions show. Without versions, the table is
    taken to stand as of its last count, even one that was cut off, unless `as_of` is later. With neither,
    every row is complete.
    """
    series = counts.series(column, new=True) if isinstance(column, str) else column
    calendar = counts.calendar
    if delay is not None:
        today = max(today_of(counts, versions, as_of), series.time[-1], counts.drawn_up(series.name))
        completeness = stated_completeness(series, today, delay.mean, delay.sd)
    elif versions is not None:
        if not series.values.any():
            raise InputError(f"Column {series.name} holds no cases.", counts.name, "A delay needs some.")
        completeness = estimated_completeness(versions, series)
    else:
        completeness = Completeness.whole(len(series.values))
    weekdays, holiday = _calendar_of(calendar, series.time, series.width, holidays)
    is_daily = calendar.spacing == 1 and len(series.time) >= _LEAST_DAYS
    effects = {"completeness": Effect(completeness.loadings, 1.0, known=True)}
    if is_daily:
        effects["weekday"] = Effect(weekdays - 1 / 7, 0.25)
    if holiday.any():
        effects["holiday"] = Effect(holiday[:, None], 0.7, known=True)
    lost, held, backlogs = _silences(series, completeness.arrived)
    if lost or held:
        effects["silences"] = _free_effect(np.array(lost + held + backlogs), len(series.time))
    share = completeness.arrived / (1 - completeness.withdrawn)
    trend, dips = _with_dips(series, share, calendar.spacing, effects, is_daily)
    if is_daily and not _shows_weekdays(trend):
        del effects["weekday"]
        trend, dips = _with_dips(series, share, calendar.spacing, effects, is_daily)
    factors = np.exp(trend.effect("weekday")[0]) if "weekday" in effects else np.ones(7)
    exposure = share * np.exp(weekdays @ np.log(factors / factors.mean()))
    loadings = [completeness.loadings]
    for name in ("weekday", "holiday", "silences", "dips"):
        if name in effects:
            mean, covariance = trend.effect(name)
            loadings.append(effects[name].design @ root(covariance))
            exposure *= 1 if name == "weekday" else np.exp(effects[name].design @ mean)
    if (spread := np.sqrt(completeness.withdrawn_variance) / (1 - completeness.withdrawn)).any():
        loadings.append(np.diag(spread)[:, spread > 0])
    return Reporting(
        series,
        calendar,
        completeness,
        exposure,
        np.hstack(loadings),
        factors / factors.mean() if "weekday" in effects else None,
        holidays,
        float(np.exp(trend.effect("holiday")[0][0])) if "holiday" in effects else None,
        np.union1d(dips, np.array(lost, int)),
        np.array(backlogs, int),
        trend,
    )


def open_holidays(holidays: Holidays, calendar: Calendar) -> tuple[list[When], dict[str, str]]:
    """Listed days as they are, or those of a table, with its hash by name."""
    is_file = isinstance(holidays, str) and Path(holidays).suffix[1:].isalpha()
    if is_file or isinstance(holidays, os.PathLike | pd.DataFrame):
        days, inputs = read_holidays(holidays, calendar.dated)
        return list(calendar.times(days - calendar.offset)), inputs
    return ([holidays] if np.ndim(holidays) == 0 else list(holidays)), {}  # type: ignore[arg-type, list-item]


def _calendar_of(
    calendar: Calendar, ends: np.ndarray, widths: np.ndarray, holidays: Sequence[When] | When
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each row's days that falls on each weekday, and whether any of them is a holiday."""
    lengths = np.maximum(np.round(widths), 1).astype(int)
    row = np.repeat(np.arange(len(ends)), lengths)
    days = ends[row] - (np.cumsum(lengths)[row] - 1 - np.arange(len(row)))
    weekdays = np.zeros((len(ends), 7))
    np.add.at(weekdays, (row, weekday(days + calendar.offset).astype(int)), 1 / lengths[row])
    return weekdays, (np.bincount(row, calendar.among(days, holidays, "`holidays`")) > 0).astype(float)


def _fit_trend(
    series: Series, share: np.ndarray, spacing: float, effects: dict[str, Effect]
) -> Posterior[_NegativeBinomial]:
    latest = slice(-_MOST_ROWS, None)
    time = (series.time - (series.width - spacing) / 2)[latest]
    values, exposure = series.values[latest], (share * series.width)[latest]
    knots = max(spacing, np.ptp(time) / _MOST_KNOTS)
    trend = Effect(
        polyline(time, knots),
        _BEND * knots**1.5 / max(spacing, 1) ** 0.5,
        order=2,
        damping=-np.expm1(-knots / _MEMORY_DAYS),
    )
    others = {name: replace(effect, design=effect.design[latest]) for name, effect in effects.items()}
    level = (values.sum() + 0.5) / exposure.sum()
    return fit_latent(_NegativeBinomial(values, np.log(level * exposure)), {"trend": trend} | others)


def _shows_weekdays(trend: Posterior[_NegativeBinomial]) -> bool:
    mean, covariance = trend.effect("weekday")
    freedom = max(len(trend.likelihood.counts) - trend.fitted, 1)
    return bool(special.fdtrc(6, freedom, mean @ np.linalg.solve(covariance, mean) / 6) < _WEEKDAY_LEVEL)


def _free_effect(marked: np.ndarray, rows: int) -> Effect:
    """A factor for each marked row, with so wide a prior that the row says next to nothing of the trend."""
    return Effect(indicators(marked, rows).T.toarray(), 3.0, known=True)


def _silences(series: Series, arrived: np.ndarray) -> tuple[list[int], list[int], list[int]]:
    """The rows of zeros amid many cases: those that are lost, those held back, and the rows that hold those.

    A row holds the zeros before it if it makes up half of them. Zeros that come every week are left to the
    weekday effects, and those whose reports have not all `arrived` to the delay.
    """
    rates, lost, held, backlogs = series.values / series.width, list[int](), list[int](), list[int]()
    runs = np.flatnonzero(np.diff(rates == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, after in runs[(runs[:, 0] > max(len(rates) - _MOST_ROWS, 0)) & (runs[:, 1] < len(rates))]:
        beside = rates[:first][-_ROWS_BESIDE:], rates[after + 1 :][:_ROWS_BESIDE]
        sides, days = [side.mean() for side in beside if len(side)], series.width[first:after].sum()
        weekly = rates[[row for row in (first - 7, first + 7) if 0 <= row < len(rates)]]
        recurs = len(weekly) and not weekly.any() and after - first < 7
        is_explained = recurs or arrived[first : after + 1].min() < COMPLETE
        if is_explained or min(sides) * days < _LEAST_SILENCED or len(lost + held) >= _MOST_DIPS:
            continue
        if series.values[after] >= np.prod(sides) ** (1 / len(sides)) * (series.width[after] + days / 2):
            held += range(first, after)
            backlogs.append(after)
        # A true lull, as between generations, is entered and left by small counts.
        elif series.values[[first - 1, after]].min() >= _LEAST_SILENCED / 2:
            lost += range(first, after)
    return lost, held, backlogs


def _with_dips(
    series: Series, share: np.ndarray, spacing: float, effects: dict[str, Effect], is_sought: bool
) -> tuple[Posterior[_NegativeBinomial], np.ndarray]:
    """The trend, and the rows of unlisted holidays. Their effect is put among the `effects`."""
    effects.pop("dips", None)
    trend, rows = _fit_trend(series, share, spacing, effects), len(series.time)
    dips: list[int] = []
    while is_sought and len(dips) < _MOST_DIPS:
        tails = _lower_tails(trend, trend.mode)
        # The latest days may as well be the start of a fall.
        tails[:1], tails[-2:] = 1, 1
        lowest = int(tails.argmin())
        if tails[lowest] > 0.02:
            break
        tried = [*dips, rows - len(tails) + lowest]
        effect = _free_effect(np.array(tried), rows)
        refit = _fit_trend(series, share, spacing, effects | {"dips": effect})
        without = np.append(refit.mode[:-1], 0)
        if refit.mode[-1] > np.log(_DIP_DEPTH) or _lower_tails(refit, without)[lowest] > _DIP_LEVEL / len(
            tails
        ):
            break
        trend, dips, effects["dips"] = refit, tried, effect
    return trend, np.array(sorted(dips), int)


def _lower_tails(trend: Posterior[_NegativeBinomial], coefficients: np.ndarray) -> np.ndarray:
    """The probability of a count as low as each, with the error of the trend and the calendar allowed for."""
    fit, kept = trend.likelihood, slice(trend.places.get("dips", slice(None, None)).start)
    design = trend.design[:, kept].toarray()
    size = 1 / (fit.overdispersion + np.sum(design @ trend.covariance[kept, kept] * design, axis=1))
    return special.betainc(size, fit.counts + 1, size / (size + fit.mean(trend.design @ coefficients)))
