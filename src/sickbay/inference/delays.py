"""The delay from an event to its report, and so how complete each row is.

A case of row t that is still unreported d steps later is then reported with probability 1 − exp(−h), where
log h is the sum of a random walk in d, an effect of the report's weekday, a drift over calendar time, and
random effects of the report's day and of the row (Günther et al. 2021, with a complementary log-log link).
Each row's reports are multinomial given their total so far, which allows for right truncation and assumes
nothing about the epidemic curve. The overdispersion is that of a quasi-likelihood.

A downward revision cancels the latest additions before it. The share of a count that is later taken back
is then measured apart, at each delay.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from sickbay.data import Series
from sickbay.data.dates import weekday
from sickbay.data.versions import Versions
from sickbay.errors import InputError
from sickbay.inference.latent import Effect, Posterior, fit_latent, indicators, polyline, root
from sickbay.jobs import stream

# A row counts as incomplete below this share of its reports.
COMPLETE = 0.95
MAX_STEPS, LEAST_REPORTS = 120, 3
# The delay is learnt from this many days or rows, whichever is longer, and from two longest delays at least.
_DAYS_USED, _ROWS_USED, _MOST_ROWS = 84, 26, 240
# No row is taken to be less complete than this, so that its logarithm exists.
LEAST_SHARE = 1e-4
# The SD of the logarithm of a delay's stated mean.
_STATED_UNCERTAINTY = 0.1
_DRAWS = 200
# A wait for the next version that is this many times the usual one is a pause.
_PAUSE = 10


@dataclass(frozen=True, eq=False)
class Delays:
    """The law of the delay, in `days` from the end of a row. Each array of draws has a row for each draw."""

    days: np.ndarray
    probabilities: np.ndarray
    """Draws, over all the cases that the delay was learnt from."""
    recent: np.ndarray
    """Draws, over the latest rows alone."""
    weekdays: np.ndarray | None = None
    """The rate of reporting on each weekday from Monday, over the week's mean."""
    is_stated: bool = False
    is_cut_short: bool = False
    """Whether longer delays than the data can show may be common."""


@dataclass(frozen=True, eq=False)
class Completeness:
    """Arrays by row. `arrived` is the share of the eventual count that is in so far.

    The errors of its logarithm are `loadings` times independent standard normals. Of the count so far, a
    share with mean `withdrawn` and variance `withdrawn_variance` will be taken back.
    """

    arrived: np.ndarray
    loadings: np.ndarray
    withdrawn: np.ndarray
    withdrawn_variance: np.ndarray
    delays: Delays | None = None

    @classmethod
    def whole(cls, rows: int) -> Completeness:
        return cls(np.ones(rows), np.zeros((rows, 0)), np.zeros(rows), np.zeros(rows))


def stated_completeness(series: Series, today: float, mean: float, sd: float) -> Completeness:
    """Under a gamma delay. `today` is on the series' clock, and events are spread evenly over each row."""

    def arrived(ages: np.ndarray, widths: Any, stretch: Any) -> np.ndarray:
        waited = ages[:, None] + np.reshape(widths, (-1, 1)) * (np.arange(16) + 0.5) / 16
        return special.gammainc((mean / sd) ** 2, waited * mean / sd**2 / stretch).mean(axis=-1)

    stretches = np.exp(_STATED_UNCERTAINTY * np.array([0, -1, 1]))[:, None, None]
    share, sooner, later = arrived(today - series.time, series.width, stretches).clip(LEAST_SHARE)
    # Dividing these by the least share would make ten thousand cases of each.
    if (early := series.values[share <= LEAST_SHARE].sum()) > 3 + 0.01 * series.values.max():
        cause = f"The latest rows of {series.name} hold {early:,.0f} cases that this delay says cannot be in."
        remedy = "Give the mean and SD in days. If the table was drawn up after its last row, give `as_of`."
        raise InputError(cause, "`delay`", remedy)
    days = np.arange(np.ceil(special.gammainccinv((mean / sd) ** 2, 1e-3) * sd**2 / mean) + 1)
    stretches = np.exp(_STATED_UNCERTAINTY * special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
    draws = np.diff(arrived(days, 1, stretches[:, None, None])[:, :-1], prepend=0, append=1)
    loadings = np.log(sooner / later)[:, None] / 2
    whole = Completeness.whole(len(share))
    return replace(whole, arrived=share, loadings=loadings, delays=Delays(days, draws, draws, is_stated=True))


@dataclass(frozen=True, eq=False)
class _Triangle:
    """The counts so far of the latest `rows`, by the step of delay; NaN where there was no report.

    The last step takes in all later additions, but no later versions. Step 0 of each row falls on the day
    in `opens`, and `age` is the step of its latest report, or -1. Its first `unsure` steps are not fitted.
    """

    rows: np.ndarray
    so_far: np.ndarray
    opens: np.ndarray
    age: np.ndarray
    unsure: np.ndarray
    step: int
    shortest: int
    is_cut_short: bool


def _triangle(versions: Versions, column: str) -> _Triangle:
    history, reports = _latest_run(versions, column)
    ends = np.floor(versions.counts.timeline.days).astype(int)
    step = int(np.gcd.reduce(np.concatenate([np.diff(reports), np.diff(ends)])))
    ages = reports - ends[:, None]
    shortest = int(ages[~np.isnan(history) if versions.restated else history > 0].min(initial=ages.max()))
    # The first report may hold a whole history, which says nothing of when that arrived.
    changes, steps = np.abs(np.diff(np.nan_to_num(history))), ((ages[:, 1:] - shortest) // step).clip(0)
    usual = _usual_reach(changes, steps, versions.restated)
    last = min(steps[changes > 0].max(initial=0), round(1.5 * usual) + 1, MAX_STEPS)
    span = max(2 * last * step, _DAYS_USED, _ROWS_USED * versions.counts.spacing)
    latest = ends[np.flatnonzero(np.nan_to_num(history[:, -1]) > 0).max(initial=0)]
    rows = np.flatnonzero(ends > latest - span)[-_MOST_ROWS:]
    opens = ends[rows] + shortest
    days = opens[:, None] + step * np.arange(last + 1)
    if versions.restated:
        today, report = reports[-1], np.searchsorted(reports, days).clip(max=len(reports) - 1)
        looked = reports[report] == days
        looked[:, -1] = days[:, -1] <= today
        so_far = history[rows[:, None], report]
    else:
        today = int(versions.today)
        days[:, -1] = np.maximum(days[:, -1], today)
        report = np.searchsorted(reports, days, side="right") - 1
        looked, so_far = (report >= 0) & (days <= today), np.nan_to_num(history[rows[:, None], report])
    so_far = np.where(looked, so_far, np.nan)
    age = np.where(np.isnan(so_far), -1, np.arange(last + 1)).max(axis=1)
    is_cut_short = usual > min(MAX_STEPS, 0.75 * (today - ends[0] - shortest) / step)
    # A table of additions may leave out all that was reported before it began.
    unsure = np.where((opens < reports[0]) & (not versions.restated), looked.argmax(axis=1) + 1, 0)
    return _Triangle(
        rows, so_far, opens, age, np.minimum(unsure, age + 1), step, shortest, bool(is_cut_short)
    )


def _latest_run(versions: Versions, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The history and its days. After a long pause in a table's versions, its rules have often changed."""
    history, reports = versions.history(column), versions.report_days.astype(int)
    if len(reports) < LEAST_REPORTS:
        cause = f"The delay needs reports of at least {LEAST_REPORTS} days, and there are {len(reports)}."
        raise InputError(cause, versions.rows.name, "If it is known from elsewhere, give `delay`.")
    gaps = np.diff(reports)
    resumed = 1 + np.flatnonzero(gaps > _PAUSE * np.median(gaps))
    first = resumed[resumed <= len(reports) - LEAST_REPORTS].max(initial=0) if versions.restated else 0
    return history[:, first:], reports[first:]


def _usual_reach(changes: np.ndarray, steps: np.ndarray, restated: bool) -> int:
    """The delay that holds 99% of the changes; for versions, in the median one, since a few restate all."""

    def reach(reports: Any) -> int:
        by_step = np.bincount(steps[:, reports].ravel(), changes[:, reports].ravel())
        return int(np.searchsorted(by_step.cumsum(), 0.99 * by_step.sum()))

    if not restated:
        return reach(slice(None))
    return int(np.median([reach(report) for report in np.flatnonzero(changes.any(axis=0))] or [0]))


@dataclass(frozen=True, eq=False)
class _Multinomial:
    """Of the cases `added` at each step, since the step of the row's `previous` report (0 before any)."""

    added: np.ndarray
    looked: np.ndarray
    previous: np.ndarray
    age: np.ndarray
    unsure: np.ndarray
    dispersion: float = 1.0

    @classmethod
    def of(cls, kept: np.ndarray, age: np.ndarray, unsure: np.ndarray) -> _Multinomial:
        looked = ~np.isnan(kept)
        latest = np.maximum.accumulate(looked * np.arange(1, kept.shape[1] + 1), axis=1)
        previous = np.pad(latest[:, :-1], ((0, 0), (1, 0)))
        before = np.take_along_axis(np.pad(kept, ((0, 0), (1, 0))), previous, axis=1)
        looked &= np.arange(kept.shape[1]) >= unsure[:, None]
        return cls(np.nan_to_num(kept - before) * looked, looked, previous, age, unsure)

    def waiting(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hazards, and the share unreported before each step and after the last."""
        hazard = np.exp(np.clip(predictor.reshape(len(self.age), -1) - 1, -18, 3))
        waiting = np.zeros((len(hazard), hazard.shape[1] + 2))
        waiting[:, 0], waiting[:, 1:-1] = 1, np.exp(-hazard.cumsum(axis=1))
        return hazard, waiting

    def _shares(self, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the eventual count: those of each report, and of all that are fitted."""
        rows = np.arange(len(waiting))
        each = waiting[rows[:, None], self.previous] - waiting[:, 1:]
        return each.clip(1e-12), (waiting[rows, self.unsure] - waiting[rows, self.age + 1]).clip(1e-12)

    def value(self, predictor: np.ndarray) -> float:
        each, so_far = self._shares(self.waiting(predictor)[1])
        return float(np.sum(self.added * np.log(each / so_far[:, None]))) / self.dispersion

    def slopes(self, predictor: np.ndarray) -> tuple[np.ndarray, Any]:
        hazard, waiting = self.waiting(predictor)
        (each, so_far), rows = self._shares(waiting), np.arange(len(waiting))
        # How the share that has arrived before each step moves with each log hazard.
        moves = waiting[:, :, None] * hazard[:, None, :] * np.tri(waiting.shape[1], hazard.shape[1], -1)
        gradients = (moves[:, 1:] - moves[rows[:, None], self.previous]) / each[:, :, None]
        gradients -= ((moves[rows, self.age + 1] - moves[rows, self.unsure]) / so_far[:, None])[:, None]
        expected = self.looked * each * (self.added.sum(axis=1) / so_far)[:, None]
        score = np.einsum("rs,rsk->rk", self.added, gradients).ravel()
        blocks = (gradients.transpose(0, 2, 1) * expected[:, None]) @ gradients / self.dispersion
        information = sparse.bsr_array((blocks, rows, np.arange(len(rows) + 1)), (score.size, score.size))
        return score / self.dispersion, information.tocsr()

    def tuned(self, predictor: np.ndarray, fitted: float) -> _Multinomial:
        each, so_far = self._shares(self.waiting(predictor)[1])
        shares = self.looked * each / so_far[:, None]
        expected = shares * self.added.sum(axis=1, keepdims=True)
        # Pearson's statistic, but for the 1 that keeps a stray case in the tail from ruling it.
        squares = np.sum((self.added - expected) ** 2 / (expected + 1))
        freedom = np.sum(expected * (1 - shares) / (expected + 1))
        return replace(self, dispersion=max(squares / max(freedom - fitted, freedom / 4, 1), 1.0))


def estimated_completeness(versions: Versions, series: Series) -> Completeness:
    """From the versions of the series' own column."""
    triangle = _triangle(versions, series.name)
    counts, whole = versions.counts, Completeness.whole(len(series.values))
    # A series leaves out the table's blank rows.
    place = np.searchsorted(series.time, counts.time[triangle.rows]).clip(max=len(series.time) - 1)
    last = triangle.so_far.shape[1] - 1
    is_open = (series.time[place] == counts.time[triangle.rows]) & (triangle.age < last)
    if not last:
        whole.arrived[place[is_open]] = LEAST_SHARE
        at_once = np.ones((1, 1))
        return replace(whole, delays=Delays(np.array([float(triangle.shortest)]), at_once, at_once))
    lowest_later = np.fmin.accumulate(triangle.so_far[:, ::-1], axis=1)[:, ::-1].clip(0)
    kept = np.where(np.isnan(triangle.so_far), np.nan, lowest_later)
    posterior = fit_latent(_Multinomial.of(kept, triangle.age, triangle.unsure), _effects(triangle))
    arrived, covariance = _arrived(posterior, is_open)
    whole.arrived[place[is_open]] = arrived
    loadings = np.zeros((len(series.values), len(arrived)))
    loadings[place[is_open]] = root(covariance)
    for row, age in zip(place[is_open], triangle.age[is_open], strict=True):
        earlier = (triangle.age > age) & (triangle.so_far[:, age] > 0)
        if age >= 0 and earlier.any():
            lost = 1 - kept[earlier, age] / triangle.so_far[earlier, age]
            whole.withdrawn[row], whole.withdrawn_variance[row] = min(lost.mean(), 0.9), lost.var()
    return replace(whole, loadings=loadings, delays=_delays(posterior, triangle))


def _effects(triangle: _Triangle) -> dict[str, Effect]:
    rows, steps = len(triangle.rows), triangle.so_far.shape[1] - 1
    row, delay = np.divmod(np.arange(rows * steps), steps)
    day = triangle.opens[row] + triangle.step * delay
    today = (triangle.opens + triangle.step * triangle.age)[triangle.age >= 0].max()
    since_first = (day - day.min()) // triangle.step
    knots, early = max(7, 2 * triangle.step), np.exp(-6 * delay / steps)
    effects = {
        # The hazard changes most over the first few steps.
        "delay": Effect(indicators(delay, steps), 1.0, order=1, stiffness=np.arange(1, steps) ** 1.5),
        "drift": Effect(polyline(np.minimum(day, today), knots), 0.1, order=1),
        "haste": Effect(polyline(triangle.opens[row], knots) * early[:, None], 0.1, order=1),
        "report": Effect(indicators(since_first, max((today - day.min()) // triangle.step + 1, 1)), 0.15),
        "row": Effect(indicators(row, rows), 0.1),
    }
    if triangle.step % 7:
        effects["weekday"] = Effect(indicators(weekday(day), 7), 0.4)
    return effects


def _arrived(posterior: Posterior[_Multinomial], is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each open row that has arrived, and the covariance of its logarithm."""
    fit = posterior.likelihood
    hazard, waiting = fit.waiting(posterior.design @ posterior.mode)
    rows, steps = hazard.shape
    left = waiting[np.arange(rows), fit.age + 1]
    arrived = (1 - left).clip(LEAST_SHARE)
    moves = hazard * (np.arange(steps) <= fit.age[:, None]) * (left / arrived)[:, None]
    by_row = indicators(np.arange(rows * steps) // steps, rows).T * moves.ravel()
    gradients = (by_row @ posterior.design).toarray()
    near, fitted = np.ones(min(7, rows)), (waiting[np.arange(rows), fit.unsure] - left).clip(LEAST_SHARE)
    eventual = np.convolve(fit.added.sum(axis=1), near, "same") / np.convolve(fitted, near, "same")
    beyond_binomial = (fit.dispersion - 1) * left / np.maximum(arrived * eventual, 1)
    covariance = gradients @ posterior.covariance @ gradients.T + np.diag(np.log1p(beyond_binomial))
    return arrived[is_open], covariance[np.ix_(is_open, is_open)]


def _delays(posterior: Posterior[_Multinomial], triangle: _Triangle) -> Delays:
    fit = posterior.likelihood
    weights = np.array([fit.added.sum(axis=1) + 1e-9, triangle.opens > triangle.opens[-1] - 14])
    weights /= weights.sum(axis=1, keepdims=True)
    predictors = posterior.draw(stream(0, "delays"), _DRAWS) @ posterior.design.T
    overall, recent = np.stack([-np.diff(weights @ fit.waiting(each)[1]) for each in predictors], axis=1)
    weekdays = np.exp(posterior.effect("weekday")[0]) if "weekday" in posterior.places else None
    days = triangle.shortest + triangle.step * np.arange(overall.shape[1], dtype=float)
    factors = None if weekdays is None else weekdays / weekdays.mean()
    return Delays(days, overall, recent, factors, is_cut_short=triangle.is_cut_short)
