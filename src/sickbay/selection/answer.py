"""One answer, averaged over the structures that fit.

Each structure gives posterior draws in proportion to its posterior probability, so that a quantile of the
pooled draws allows for the choice of model (Hoeting et al. 1999, Stat Sci 14:382).

The effective reproduction number is R(t) = R(0) s(t) c(t), where s is the share still susceptible of those
who were at the start, and c is transmission relative to the start. An outbreak is ended by whichever of s and
c had fallen further when R(t) fell below 1 for good. A fall in c that was then under way counts as it stood a
generation later. Where immunity wanes, s is taken at its lowest so far: R may pass 1 again as people return,
but the first wave has still turned.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtrc, ndtri

from sickbay.model.priors import Truncated
from sickbay.study.disease import Knowledge

NOT_ENDED, DEPLETION, LOWER_TRANSMISSION, NO_GROWTH = range(4)
# A fall in transmission is under way once its logarithm is this large.
_UNDER_WAY = 0.1
# A prior is contradicted when the posterior median lies further out in one of its tails than this.
_TAIL = 0.01
# The level at which a predictive check fails, for the whole series.
_LEVEL = 0.01
# With more noise than this in each count, a model would pass the other checks by predicting next to nothing.
# The first limit is for counts that are mostly under 100, and the second for larger ones.
_MOST_NOISE = (0.75, 0.4)
# Two waves: the smaller is at least this share of the larger, and this many times the lull between them.
_SMALLER_WAVE, _ABOVE_LULL = 0.15, 2.5


@dataclass(frozen=True, eq=False)
class ChangeDraws:
    """A change in transmission: on a `stated` day, or on one that was estimated.

    All are NaN in draws that lack it. The two R's are effective ones, among the people as they were on the
    day. `averted` is the infections up to the last row.
    """

    stated: bool
    day: np.ndarray
    r_before: np.ndarray
    r_after: np.ndarray
    averted: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictions:
    """A series beside its posterior predictive law. Each count covers the `width` days that end at `day`.

    `probability` is each count's probability integral transform, which is uniform if the model is right.
    `independent` says that each was predicted from the counts before it, so that runs of misses are a fault.
    `noise` is the relative error that had to be allowed in each count, beyond chance.
    """

    series: str
    day: np.ndarray
    width: np.ndarray
    observed: np.ndarray
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray
    probability: np.ndarray
    independent: bool = True
    noise: float = 0.0


@dataclass(frozen=True)
class Story:
    """A structure of the renewal model: whether it has a change on a day not stated, and a common source."""

    unstated_change: bool
    common_source: bool
    probability: float
    log_evidence: float


@dataclass(frozen=True)
class SetAside:
    """What the model could not use: `bounds` by name, the days of `interventions`, and `fractions`."""

    bounds: tuple[str, ...] = ()
    interventions: tuple[float, ...] = ()
    fractions: bool = False


@dataclass(frozen=True, eq=False)
class OutbreakDraws:
    """Equally weighted draws. Days are on the table's clock, and rates are a day.

    `infected` is up to the last row. `r_effective` and `susceptible`, which is s(t), are indexed [draw, day].
    `common_source` holds the day and the size of such an exposure, or NaN, in two columns. `shares` holds,
    for each later event such as death, the share of cases that it befalls.
    """

    r0: np.ndarray
    r_start: np.ndarray
    generation_time: np.ndarray
    growth_rate: np.ndarray
    infected: np.ndarray
    reported_share: np.ndarray
    days: np.ndarray
    r_effective: np.ndarray
    susceptible: np.ndarray
    predictions: tuple[Predictions, ...]
    changes: tuple[ChangeDraws, ...] = ()
    common_source: np.ndarray | None = None
    shares: Mapping[str, np.ndarray] = field(default_factory=dict)
    generation_shape: float = 4.0
    stories: tuple[Story, ...] = ()
    died_out: np.ndarray | bool = False
    set_aside: SetAside = SetAside()
    immunity_wanes: bool = False


@dataclass(frozen=True)
class PredictiveCheck:
    """`outliers` are the places of counts that the model could hardly give, allowing for their number."""

    inside: int
    points: int
    outliers: tuple[int, ...]
    too_many_outside: bool
    autocorrelated: bool
    erratic: bool

    @property
    def passed(self) -> bool:
        return not (self.outliers or self.too_many_outside or self.autocorrelated or self.erratic)


def endings(draws: OutbreakDraws) -> np.ndarray:
    """For each draw, what ended the outbreak's growth."""
    r_effective, susceptible = draws.r_effective, np.maximum(draws.susceptible, 1e-12)
    if draws.immunity_wanes:
        lowest = np.minimum.accumulate(susceptible, axis=1)
        r_effective, susceptible = r_effective * lowest / susceptible, lowest
    growing = r_effective >= 1
    rows = np.arange(len(growing))
    turn = np.minimum(growing.shape[1] - np.argmax(growing[:, ::-1], axis=1), growing.shape[1] - 1)
    # The two factors are read where R crosses 1, between the days on either side.
    log_r, log_s = (np.log(np.maximum(each, 1e-12)) for each in (r_effective, susceptible))
    before, after = log_r[rows, turn - 1], log_r[rows, turn]
    part = np.clip(before / np.maximum(before - after, 1e-12), 0, 1)
    depleted = -(log_s[rows, turn - 1] * (1 - part) + log_s[rows, turn] * part)
    lowered = np.log(draws.r_start) - depleted
    later = np.searchsorted(draws.days, draws.days[turn] + draws.generation_time).clip(
        max=len(draws.days) - 1
    )
    in_full = np.log(draws.r_start) + log_s[rows, later] - log_r[rows, later]
    lowered = np.where(lowered > _UNDER_WAY, np.maximum(lowered, in_full), lowered)
    cause = np.where(depleted > lowered, DEPLETION, LOWER_TRANSMISSION)
    unchecked = np.where(draws.died_out, NO_GROWTH, NOT_ENDED)
    return np.select([growing[:, -1], ~growing.any(axis=1)], [unchecked, NO_GROWTH], cause)


def lull(counts: Predictions, generation_time: float) -> float | None:
    """The day of the deepest lull between two waves, if there are two.

    Counts are summed over whole weeks that span one and a half generations, which evens out weekdays and the
    bunching of cases by generation. Both waves must stand five Poisson standard errors above the lull.
    """
    window = 7 * math.ceil(1.5 * generation_time / 7)
    days = np.arange(counts.day[0], counts.day[-1] + 1e-9)
    if len(days) <= 2 * window:
        return None
    rates = np.maximum(counts.observed, 0) / counts.width
    sums = np.convolve(np.interp(days, counts.day, rates), np.ones(window), "valid")
    smaller = np.minimum(np.maximum.accumulate(sums), np.maximum.accumulate(sums[::-1])[::-1])
    is_wave = smaller >= np.maximum(_SMALLER_WAVE * sums.max(), _ABOVE_LULL * sums)
    depth = (np.sqrt(2 * smaller) - np.sqrt(2 * sums)) * is_wave
    return float(days[depth.argmax() + window // 2]) if depth.max() > 5 else None


def predictive_check(predictions: Predictions) -> PredictiveCheck:
    tails = 2 * np.minimum(predictions.probability, 1 - predictions.probability)
    points, outside = len(tails), int((tails < 0.05).sum())
    scores = ndtri(np.clip(predictions.probability, 1e-4, 1 - 1e-4))
    lagged = scores[1:] @ scores[:-1] / max(scores @ scores, 1e-12)
    return PredictiveCheck(
        points - outside,
        points,
        tuple(np.flatnonzero(tails < _LEVEL / points).tolist()),
        bool(outside and bdtrc(outside - 1, points, 0.05) < _LEVEL),
        bool(predictions.independent and lagged * np.sqrt(points) > ndtri(1 - _LEVEL / 2)),
        predictions.noise > _MOST_NOISE[bool(np.median(predictions.observed) > 100)],
    )


def contradicted_priors(draws: OutbreakDraws, knowledge: Knowledge) -> dict[str, tuple[float, float]]:
    """The quantities that the data pull far into a tail of their prior, each with that prior's 95% range."""
    contradicted = {}
    has_source = draws.common_source is not None and np.isfinite(draws.common_source[:, 0]).mean() > 0.5
    for name in ("r0", "r_start", "generation_time", "reported_share"):
        prior = knowledge.prior(name)
        if prior is None or not prior.args or name in knowledge.bounds:
            continue
        law, median = Truncated(prior, 0), np.median(getattr(draws, name))
        # What comes from a common source need not spread, and any share may be complete.
        too_low = median < law.quantile(_TAIL) and not (has_source and name in ("r0", "r_start"))
        if too_low or (median > law.quantile(1 - _TAIL) and name != "reported_share"):
            contradicted[name] = (float(law.quantile(0.025)), float(law.quantile(0.975)))
    return contradicted
