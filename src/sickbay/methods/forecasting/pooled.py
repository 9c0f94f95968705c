"""Weekly counts of many places, forecast together by one regression.

With x = log(count + c), where c is a little of the place's usual count, the growth over h weeks is

    x[i, t + h] - x[i, t] = b_h . f[i, t] + s[i, t] e,    e ~ Student's t.

The coefficients b_h are shared by all places, and learnt from every earlier week of every place by ridge
regression with Huber's weights. The features f are the recent growth common to all places, the place's
departures from it, those of the places that have moved with it before, how high the counts stand and have
lately stood, the time of year, and the course of the same weeks in earlier years. The scale s is a second
regression, of the absolute residuals. Training one model across places and across surveillance systems is
the idea of Flusion (Ray et al. 2024, arXiv:2407.19054), which uses boosted trees.

docs/forecast.md says on which seasons the constants were chosen.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter, savgol_filter
from scipy.special import beta, stdtrit

from sickbay.jobs import Jobs
from sickbay.methods.forecasting.paths import PROBABILITIES

LEAST_WEEKS, MOST_STEPS, MOST_PLACES = 52, 13, 1000
# A place whose last count is older than this many weeks is not forecast.
MOST_STALE = 3
REVISED_WEEKS = 5
_YEAR_DAYS, _CHRISTMAS = 365.25, 358
# The weeks that set a place's usual count, the most that are learnt from, and the half-life of their weight.
_USUAL_WEEKS, _MOST_WEEKS, _HALF_LIFE = 156, 520, 150
# A place's high level is this many times its mean count, and c is one more than this share of that.
_HIGH, _OFFSET = 3.0, 0.02
# The variance of a week's true growth about the common one, against which the noise of counts is weighed.
_SIGNAL = 0.03
# Ridge penalties, in weeks of data. What all places share is seen only once a week, so it is shrunk more.
_LOCAL_PENALTY, _SHARED_PENALTY = 0.015, 0.15
_HUBER, _HUBER_ROUNDS = 0.5, 3
# All of a related series counts for this many weeks of the places' own.
_RELATED_WEEKS = 35
# A new season's residuals are wider than those to which the regression was fitted.
_FREEDOM, _WIDENING, _LEAST_SCALE = 5, 1.15, 0.04


@dataclass(frozen=True, eq=False)
class Panel:
    """`counts` is indexed [place, week], and NaN is missing. The last week ends on day `end`, since 1970.

    `as_first_reported` is indexed [lag, place, week]: each count as it stood when it was as old as the
    count `lag` weeks before the last one is now.
    """

    counts: np.ndarray
    end: float
    as_first_reported: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class _Features:
    """All are indexed [place, week] first. `noise` is the variance of a log count's error."""

    logs: np.ndarray
    offset: np.ndarray
    noise: np.ndarray
    height: np.ndarray
    local: np.ndarray
    shared: np.ndarray
    ends: np.ndarray

    def design(self, weeks: int) -> np.ndarray:
        season = _season(self.ends, weeks)
        season = np.broadcast_to(season, (len(self.logs), *season.shape))
        return np.dstack([self.local, self.shared, season, *_same_weeks_before(self.logs, weeks)])

    def examples(self, weeks: int) -> tuple[np.ndarray, np.ndarray]:
        """The growth over `weeks` weeks, and its weights, which average 1 for all places in a week."""
        growth = _lagged(self.logs, -weeks) - self.logs
        known = np.isfinite(growth) & np.isfinite(self.shared).all(axis=-1)
        age = np.arange(len(self.ends))[::-1]
        weight = np.minimum(self.height, 1.5) ** 0.15 / (1 + self.noise / _SIGNAL / weeks)
        weight = np.where(known, weight * 0.5 ** (age / _HALF_LIFE), 0)
        return np.where(known, growth, 0), weight * known.any(axis=0).sum() / max(weight.sum(), 1e-300)


def forecast_panel(panel: Panel, steps: int, related: Panel | None, jobs: Jobs) -> np.ndarray:
    """The quantiles of the eventual counts of the next `steps` weeks, indexed [level, place, step]."""
    counts, variance = corrected_for_revision(panel)
    counts, stale = _carried_forward(counts[:, -_MOST_WEEKS:])
    features = _features(counts, panel.end)
    other = _features(related.counts, related.end) if related else None
    fits = jobs.map(functools.partial(_regress, features, other), range(1, steps + 1))
    growth, scale = np.transpose(fits, (1, 2, 0))
    # Each week without a report adds one week's error.
    scale = np.sqrt(scale**2 + 0.6 * variance[:, None] + stale[:, None] * scale[:, :1] ** 2)
    mean_absolute = 2 * math.sqrt(_FREEDOM) / (_FREEDOM - 1) / beta(_FREEDOM / 2, 0.5)
    errors = stdtrit(_FREEDOM, PROBABILITIES)[:, None, None] / mean_absolute
    logs = features.logs[:, -1:] + growth + scale * errors
    return np.round(np.maximum(np.exp(logs) - features.offset[:, -1:], 0))


def corrected_for_revision(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The counts, with the newest raised by their usual revision; and the last one's variance, in logs.

    A place's usual revision is the mean log ratio of its recent counts to their first reports, shrunk to
    that of all places.
    """
    counts, variance = panel.counts.copy(), np.zeros(len(panel.counts))
    for lag, first in enumerate(() if panel.as_first_reported is None else panel.as_first_reported):
        ratio = np.log((panel.counts + 1) / (first + 1))
        age = np.arange(counts.shape[1])[::-1] - lag
        known = np.isfinite(ratio) & (age > 0) & (age <= 20)
        if not known.any():
            continue
        # A restated history or a mistyped count is no usual revision.
        ratio = np.where(known, ratio, 0).clip(*(np.median(ratio[known]) + np.array([-0.5, 0.5])))
        weight = np.where(known, 0.9 ** age.clip(0) * panel.counts / (panel.counts + 20), 0)
        counts[:, -1 - lag] *= np.exp(_shrunk_mean(ratio, weight))
        if lag == 0:
            variance = _shrunk_mean((ratio - _shrunk_mean(ratio, weight)[:, None]) ** 2, weight)
    return counts, variance


def _shrunk_mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    overall = np.sum(values * weight) / (weight.sum() + 1)
    return (np.sum(values * weight, axis=1) + 2 * overall) / (weight.sum(axis=1) + 2)


def _carried_forward(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place's missing last weeks, filled in by the others' growth; and how many they are."""
    counts, stale = counts.copy(), np.argmax(np.isfinite(counts[:, ::-1]), axis=1)
    for back in range(stale.max(), 0, -1):
        ratios = (counts[:, -back] + 1) / (counts[:, -back - 1] + 1)
        usual = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else 1
        counts[stale >= back, -back] = counts[stale >= back, -back - 1] * usual
    return counts, stale


def _lagged(values: np.ndarray, weeks: int, fill: float = np.nan) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (max(weeks, 0), max(-weeks, 0))), constant_values=fill)
    return padded[:, : values.shape[1]] if weeks > 0 else padded[:, -weeks:]


def _fading_sum(values: np.ndarray, kept: float) -> np.ndarray:
    return lfilter([1.0], [1.0, -kept], np.nan_to_num(values), axis=1)


def _same_weeks_before(logs: np.ndarray, weeks: int) -> Sequence[np.ndarray]:
    """How these weeks grew in earlier years, and their dips, which show holidays that no calendar lists."""
    dips = logs - savgol_filter(logs, 11, 2, axis=1, mode="nearest")
    usual = 2 * _earlier_years(np.pad(dips, ((0, 0), (0, weeks)), constant_values=np.nan))
    now = usual[:, : logs.shape[1]]
    ahead, growth = usual[:, weeks:] - now, _earlier_years(_lagged(logs, -weeks) - logs) / 2
    shared = (each.mean(axis=0) for each in (ahead, growth, now, now - _lagged(now, 1, 0)))
    return np.broadcast_arrays(ahead, growth, *shared)


def _earlier_years(values: np.ndarray) -> np.ndarray:
    """The mean of the same week in earlier years, shrunk as if one more year had had 0."""
    sums, years = np.zeros_like(values), np.ones_like(values)
    for back in np.round(np.arange(_YEAR_DAYS, 7 * values.shape[1] - 7, _YEAR_DAYS) / 7).astype(int):
        sums[:, back:] += np.nan_to_num(values[:, :-back])
        years[:, back:] += np.isfinite(values[:, :-back])
    return sums / years


def _mean_count(counts: np.ndarray) -> np.ndarray:
    """Over the three years around each week, or the nearest three."""
    weeks = counts.shape[1]
    first = (np.arange(weeks) - _USUAL_WEEKS // 2).clip(0, max(weeks - _USUAL_WEEKS, 0))
    last = np.minimum(first + _USUAL_WEEKS, weeks)
    sums, known = (
        np.pad(np.nancumsum(each, axis=1), ((0, 0), (1, 0))) for each in (counts, np.isfinite(counts))
    )
    return (sums[:, last] - sums[:, first]) / np.maximum(known[:, last] - known[:, first], 1)


def _noise(counts: np.ndarray, offset: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Poisson's variance of each log count, scaled by how much the place has lately zigzagged on its own."""
    poisson = (counts + 1) / (counts + offset) ** 2 + 0.003
    departure = growth - np.ma.median(np.ma.masked_invalid(growth), axis=0).filled(0)
    # A second difference has six times the variance of its terms.
    ratio = (departure - _lagged(departure, 1)).clip(-1.5, 1.5) ** 2 / 6 / poisson
    seen = _fading_sum(np.isfinite(ratio).astype(float), 0.93)
    return poisson * (0.25 + 0.5 * (_fading_sum(ratio, 0.93) + 0.15) / (seen + 0.1))


def _features(counts: np.ndarray, end: float) -> _Features:
    """The factors put the features on one footing for the ridge penalty."""
    high = _HIGH * np.maximum(_mean_count(counts), 0.5)
    offset = 1 + _OFFSET * high
    logs = np.log(counts + offset)
    level, growth = logs - np.log(high + offset), (logs - _lagged(logs, 1)).clip(-1, 1)
    noise, height = _noise(counts, offset, growth), np.exp(level).clip(max=4)
    # The share of a week's growth that is signal.
    signal = np.nan_to_num(_SIGNAL / (_SIGNAL + noise + _lagged(noise, 1)))

    def common(values: np.ndarray) -> np.ndarray:
        """The weighted mean over places. It is 0 in a week for which no place has a growth."""
        mean = np.nansum(values * signal, axis=0) / np.maximum(signal.sum(axis=0), 1e-12)
        return np.broadcast_to(mean, values.shape)

    trend = [_lagged(common(growth), lag, 0) for lag in range(4)]
    departures = [_lagged(np.nan_to_num(growth - trend[0]), lag, 0) for lag in range(3)]
    local = [each * share for each in departures for share in (signal, 1 - signal)]
    local += [_neighbours(departures, signal, height), np.nan_to_num(level - common(level)) / 2]
    shared = [
        *(trend[0], trend[1], (trend[2] + trend[3]) / 2),
        np.minimum(height, 1.5) * (trend[0] + trend[1]) / 2,
        0.15 * (common(level) + 1),
        0.15 * (height - 1 / _HIGH),
        # The cases of recent months stand in for the immunity that this season has built.
        0.25 * (common(np.log1p(_fading_sum(counts / high, 0.92))) - 1.4),
    ]
    ends = end - 7.0 * np.arange(counts.shape[1])[::-1]
    noise = np.where(np.isnan(logs), 0, noise)
    return _Features(logs, offset, noise, height, np.dstack(local), np.dstack(shared), ends)


def _neighbours(departures: Sequence[np.ndarray], signal: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The last two weeks' departures of the other places, weighted by their past correlation with each."""
    past = sum(departures) * signal * np.sqrt(np.minimum(np.nan_to_num(height), 1))
    past = past / np.maximum(np.linalg.norm(past, axis=1, keepdims=True), 1e-12)
    likeness = np.maximum(past @ past.T, 0) ** 3
    np.fill_diagonal(likeness, 0)
    return likeness @ ((departures[0] + departures[1]) * signal) / (likeness @ signal + 1e-9)


def _season(ends: np.ndarray, weeks: int) -> np.ndarray:
    """Four harmonics of the year over the weeks ahead, and the change in five bumps around the New Year."""

    def holidays(days: np.ndarray) -> np.ndarray:
        since = (days - _CHRISTMAS + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2
        return np.maximum(1 - np.abs(since[:, None] / 7 - np.arange(-1, 4)), 0)

    orders, ahead = np.arange(1, 5), ends[:, None] + 7 * np.arange(1, weeks + 1)
    harmonics = np.exp(2j * np.pi * ahead[..., None] * orders / _YEAR_DAYS).mean(axis=1) * 0.15 / orders
    return np.hstack([harmonics.real, harmonics.imag, 0.3 * (holidays(ends + 7 * weeks) - holidays(ends))])


def _moments(design: np.ndarray, response: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The normal equations of weighted least squares, with their right side as the last column."""
    used = weight > 0
    return (design[used].T * weight[used]) @ np.column_stack([design[used], response[used]])


def _solve(moments: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    return np.linalg.solve(moments[:, :-1] + np.diag(penalty), moments[:, -1])


def _regress(features: _Features, related: _Features | None, weeks: int) -> tuple[np.ndarray, np.ndarray]:
    """Each place's growth over the next `weeks` weeks, and its expected absolute error."""
    design, (growth, weight) = np.nan_to_num(features.design(weeks)), features.examples(weeks)
    is_local = np.arange(design.shape[-1]) < features.local.shape[-1]
    penalty, borrowed = np.where(is_local, _LOCAL_PENALTY, _SHARED_PENALTY), np.zeros(1)
    if related:
        other_growth, other_weight = related.examples(weeks)
        other_weight *= min(_RELATED_WEEKS / max(other_weight.sum(), 1e-12), 1)
        borrowed = _moments(related.design(weeks), other_growth, other_weight)
    robust, total = weight, max(weight.sum(), 1e-12)
    for _ in range(_HUBER_ROUNDS + 1):
        predicted = design @ _solve(_moments(design, growth, robust) + borrowed, penalty)
        errors = np.abs(growth - predicted)
        size = errors / np.sqrt(1 + features.noise / _SIGNAL / weeks) + 1e-9
        robust = weight * np.minimum(1, _HUBER * np.sum(size * weight) / total / size)
        robust *= total / max(robust.sum(), 1e-300)
    height = np.minimum(np.nan_to_num(features.height), 1)
    causes = np.dstack([np.ones_like(errors), np.sqrt(features.noise), np.abs(predicted), height])
    scale = np.maximum(causes @ _solve(_moments(causes, errors, weight), np.full(4, 1e-6)), _LEAST_SCALE)
    # A place that has lately been harder to forecast than others gets wider bands.
    recent = weight * 0.93 ** np.arange(weight.shape[1])[::-1]
    recent /= max(recent.sum(axis=1).mean(), 1e-300)
    difficulty = (np.sum(recent * errors / scale, axis=1) + 1) / (recent.sum(axis=1) + 1)
    return predicted[:, -1], _WIDENING * scale[:, -1] * difficulty
