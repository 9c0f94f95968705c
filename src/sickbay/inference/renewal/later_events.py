"""An event, such as death, that befalls a share of the cases after a gamma delay.

The expected count is the share times the cases convolved with the delay. The delay's mean and shape are
weighed on a grid by quasi-Poisson likelihood (Wedderburn 1974, Biometrika 61:439), with the share integrated
out. So cases whose outcome is still to come do not lower the share.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from sickbay.data import Series
from sickbay.inference.renewal.incidence import Incidence

_MEANS, _SHAPES = np.geomspace(0.25, 60, 120), (1.5, 2.5, 4.0, 7.0, 12.0)
_QUANTILES = (np.arange(24) + 0.5) / 24
# The prior of the mean delay is lognormal, with this median in days and this SD of the logarithm.
_USUAL_DELAY, _DELAY_SPREAD = 7.0, 1.0


@dataclass(frozen=True, eq=False)
class LaterEvent:
    """Draws of the `share` and of the `delays`, which are equally likely lags in days, indexed [draw, lag].

    `expected` is indexed [draw, row]. A count's variance is `dispersion` times its mean.
    """

    series: Series
    share: np.ndarray
    delays: np.ndarray
    expected: np.ndarray
    dispersion: float


def running_total(cases: Incidence) -> tuple[np.ndarray, np.ndarray]:
    """Days, and the cases up to each. A gap has the rate of the three rows on either side."""
    counts = cases.counts / (1 if cases.exposure is None else np.maximum(cases.exposure, 0.2))
    gaps = np.diff(cases.day - cases.width, prepend=np.nan) - np.roll(cases.width, 1)
    window = np.ones(min(6, len(counts)))
    rates = np.convolve(counts, window, "same") / np.convolve(cases.width, window, "same")
    filled = np.nan_to_num(np.maximum(gaps, 0)) * rates
    days = np.column_stack([cases.day - cases.width, cases.day]).ravel()
    return np.maximum.accumulate(days), np.column_stack([filled, counts]).ravel().cumsum()


def delayed(
    days: np.ndarray, total: np.ndarray, delays: np.ndarray, ends: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """The cases whose delay ends in each interval."""
    late, early = (np.interp(when - delays[:, None], days, total) for when in (ends, ends - widths))
    return (late - early).mean(axis=0)


def later_event(cases: Incidence, series: Series, draws: int, rng: np.random.Generator) -> LaterEvent:
    days, total = running_total(cases)
    grid = list(itertools.product(_MEANS, _SHAPES))
    delays = np.array([mean / shape * gammaincinv(shape, _QUANTILES) for mean, shape in grid])
    # A thousandth of the cases may have a delay of any length.
    floor = 0.001 * total[-1] * series.width / series.width.sum()
    exposed = np.array([delayed(days, total, each, series.time, series.width) for each in delays]) + floor
    events, sums = series.values.sum(), exposed.sum(axis=1)
    log_likelihood = np.log(exposed / sums[:, None]) @ series.values
    best = exposed[np.argmax(log_likelihood)] * events / sums[np.argmax(log_likelihood)]
    dispersion = max(float(((series.values - best) ** 2).sum() / max(best.sum(), 1)), 1.0)
    log_weights = (
        log_likelihood / dispersion - 0.5 * (np.log(delays.mean(axis=1) / _USUAL_DELAY) / _DELAY_SPREAD) ** 2
    )
    weights = np.exp(log_weights - log_weights.max())
    chosen = rng.choice(len(grid), draws, p=weights / weights.sum())
    share = rng.gamma(events / dispersion + 0.5, dispersion / sums[chosen])
    share = np.minimum(share, 1) if events <= cases.reported else share
    return LaterEvent(series, share, delays[chosen], share[:, None] * exposed[chosen], dispersion)
