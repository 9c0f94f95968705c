"""Serial intervals and generation times, as probabilities on a grid of whole days or of finer steps.

A time between two points of the grid is shared between them, which keeps the mean. Such triangular weights
are the second differences of the integrated distribution function (as in Cori et al. 2013). On a
grid of step h they overstate E[exp(−rT)] by about (rh)²/12, so a short interval needs steps within the day.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sickbay.data import Table
from sickbay.errors import InputError, require_range
from sickbay.jobs import stream
from sickbay.study.disease import Duration

MAX_DAYS = 365
DRAWS = 256
_LEAST_MEAN, _LEAST_SD = 0.05, 1e-3


@dataclass(frozen=True, eq=False)
class Lags:
    """The `probabilities` of 0, 1, 2... steps, with `steps` to a day. An uncertain law has many rows."""

    probabilities: np.ndarray
    steps: int = 1

    @property
    def days(self) -> np.ndarray:
        return np.arange(self.probabilities.shape[1]) / self.steps

    @property
    def by_day(self) -> np.ndarray:
        """The probabilities of 0, 1, 2... days, averaged over the rows."""
        average, (whole, part) = self.probabilities.mean(axis=0), np.divmod(self.days, 1)
        weights = np.append((1 - part) * average, part * average)
        shared = np.bincount(np.append(whole, whole + 1).astype(int), weights)
        return shared[: int(np.ceil(self.days[-1])) + 1]

    @property
    def mean(self) -> float:
        return float(np.average(self.days, weights=self.probabilities.mean(axis=0)))

    @property
    def sd(self) -> float:
        return float(np.average((self.days - self.mean) ** 2, weights=self.probabilities.mean(axis=0)) ** 0.5)

    def log_reproduction(self, growth: np.ndarray) -> np.ndarray:
        """log R for each row and each daily growth rate, by the Euler-Lotka equation R = 1 / E[exp(−rT)]."""
        return -np.log(self.probabilities @ np.exp(np.minimum(-np.outer(self.days, growth), 600)) + 1e-300)


def steps_for(mean: float) -> int:
    """Steps to a day, a power of two, that put 16 or more into a mean."""
    return 2 ** min(max(math.ceil(math.log2(16 / mean)), 0), 6)


def gamma_lags(mean: np.ndarray | float, sd: np.ndarray | float, steps: int = 1, shift: int = 0) -> Lags:
    """`shift` days plus a gamma, which together have this mean and SD."""
    mean, sd = (np.atleast_1d(mean)[:, None] - shift) * steps, np.atleast_1d(sd)[:, None] * steps
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = min(np.max(special.gammainccinv(shape, 1e-12) * scale), 10 * MAX_DAYS)
    lags = np.maximum(np.arange(-1 - shift * steps, int(longest) + 4), 0)
    integral = lags * special.gammainc(shape, lags / scale) - mean * special.gammainc(shape + 1, lags / scale)
    probabilities = np.maximum(np.diff(integral, 2), 0)
    return Lags(probabilities / probabilities.sum(axis=1, keepdims=True), steps)


def generation_lags(duration: Duration) -> Lags:
    """A gamma, stretched by evenly spaced quantiles of the prior of its mean."""
    count = DRAWS // 4
    stretch = np.exp(duration.uncertainty * special.ndtri((np.arange(count) + 0.5) / count))
    return gamma_lags(duration.mean * stretch, duration.sd * stretch, steps_for(duration.mean))


def numbers_of(given: Sequence[float], name: str, count: int, meaning: str) -> np.ndarray:
    try:
        return np.asarray(given, dtype=float).reshape(count)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not {count} numbers.", f"`{name}`", f"Give {meaning}.") from None


def serial_lags(
    interval: Sequence[float], uncertainty: Sequence[float] | None, bounds: Sequence[float] | None, seed: int
) -> Lags:
    """One day plus a gamma, as in EpiEstim. A mean of a day or less has no room for that day."""
    centre = numbers_of(interval, "serial_interval", 2, "the mean and the SD, in days")
    if not (_LEAST_MEAN <= centre[0] <= MAX_DAYS and _LEAST_SD <= centre[1] <= MAX_DAYS):
        remedy = f"Give a mean from {_LEAST_MEAN} to {MAX_DAYS} days, and an SD above 0 and up to {MAX_DAYS}."
        cause = f"A mean of {centre[0]:g} and an SD of {centre[1]:g} cannot be used."
        raise InputError(cause, "`serial_interval`", remedy)
    shift = int(centre[0] >= 1 + 1e-6)
    steps, least = 1 if shift else steps_for(centre[0]), [1 + 1e-6 if shift else _LEAST_MEAN, _LEAST_SD]
    if uncertainty is None:
        return gamma_lags(centre[0], centre[1], steps, shift)
    spread = numbers_of(uncertainty, "serial_uncertainty", 2, "the SDs of the mean and of the SD")
    for value in spread:
        require_range("serial_uncertainty", value, 0, MAX_DAYS)
    # Limits at equal distances keep the average where the user put it.
    reach = np.minimum(3 * spread, centre - least)
    lower, upper = centre - reach, centre + reach
    if bounds is not None:
        limits = numbers_of(bounds, "serial_bounds", 4, "the least and the greatest mean, and then SD")
        lower, upper = limits.reshape(2, 2).T
        if not ((lower >= [shift, 0]) & (lower <= centre) & (centre <= upper) & (upper <= MAX_DAYS)).all():
            remedy = f"Means run from {shift} to {MAX_DAYS} days, and SDs from 0."
            raise InputError("The bounds must hold the mean and the SD.", "`serial_bounds`", remedy)
    from scipy.stats import qmc

    # An even spread of points has far less Monte Carlo error than as many random ones.
    points = qmc.Sobol(2, rng=stream(seed, "serial interval")).random(DRAWS)
    below, above = (special.ndtr((limit - centre) / np.maximum(spread, 1e-12)) for limit in (lower, upper))
    drawn = centre + spread * special.ndtri((below + points * (above - below)).clip(1e-12, 1 - 1e-12))
    means, sds = np.maximum(drawn, least).T
    return gamma_lags(means, sds, steps, shift)


def under_a_day(mean: float, sd: float) -> float:
    """The share of a plain gamma that `serial_lags` has no room for."""
    mean, sd = float(mean), float(sd)
    return float(special.gammainc((mean / sd) ** 2, mean / sd**2))


def tabulated_lags(given: Table | Sequence[float]) -> Lags:
    """The probabilities of 0, 1, 2... days. A file has that one column, or whole days and theirs."""
    place, remedy = "`serial_table`", "Give the probabilities of 0, 1, 2... days."
    try:
        shares = _column(given) if isinstance(given, Table) else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.ndim != 1 or not 2 <= len(shares) <= MAX_DAYS + 1 or not (shares >= 0).all():
        raise InputError(f"This is not 2 to {MAX_DAYS + 1} numbers, none blank or negative.", place, remedy)
    if abs(shares.sum() - 1) > 0.01:
        raise InputError(f"The probabilities sum to {shares.sum():g}, not 1.", place, "Divide by their sum.")
    if shares[0] > 0.95:
        cause = "Nearly all of it falls on day 0, so the counts by day cannot tell Rt."
        raise InputError(cause, place, "Give its mean and SD as `serial_interval`.")
    return Lags(shares[None, :])


def _column(table: Table) -> np.ndarray:
    if len(table.columns) > 2:
        remedy = "Give one column of probabilities from 0 days on, or one of days and one of probabilities."
        raise InputError(f"There are {len(table.columns)} columns.", table.name, remedy)
    shares = table.numbers(table.columns[-1])
    if len(table.columns) == 1:
        return shares
    days = table.numbers(table.columns[0])
    bad = ~np.isin(days, np.arange(MAX_DAYS + 1)) | ~(np.diff(days, prepend=-1) > 0)
    if bad.any():
        place = table.place(int(bad.argmax()), table.columns[0])
        raise InputError("The days must be whole, and rise.", place, f"Give days from 0 to {MAX_DAYS}.")
    return np.bincount(days.astype(int), shares)


def total_delay(waits: Sequence[Duration]) -> np.ndarray:
    """The probabilities of 0, 1, 2... days for gamma waits, one after the other."""
    total = np.ones(1)
    for wait in waits:
        total = np.convolve(total, gamma_lags(wait.mean, wait.sd).probabilities[0])
    return total
