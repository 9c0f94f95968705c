"""Serial intervals, as rows of the chances of 0, 1, 2... days. An uncertain one has many rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from sickbay.data import Table
from sickbay.errors import InputError, require_range
from sickbay.jobs import stream

MAX_DAYS = 365
DRAWS = 256
_LEAST_MEAN, _LEAST_SD = 1 + 1e-6, 1e-3


def pair(numbers: Sequence[float], flag: str, form: str = "MEAN,SD") -> np.ndarray:
    """An option's numbers, of which there must be as many as `form` names."""
    try:
        return np.asarray(numbers, dtype=float).reshape(form.count(",") + 1)
    except (TypeError, ValueError):
        raise InputError(
            f"{numbers!r} is not {form.count(',') + 1} numbers.", flag, f"Give {form}."
        ) from None


def shifted_gamma(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """One day plus a gamma, each time shared between the two nearest whole days, which keeps the mean."""
    mean, sd = np.atleast_1d(mean)[:, None] - 1, np.atleast_1d(sd)[:, None]
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = min(np.max(special.gammainccinv(shape, 1e-12) * scale), 10 * MAX_DAYS)
    days = np.maximum(np.arange(-2, int(longest) + 4), 0)
    # Triangular weights are second differences of the integral of the distribution function.
    integral = days * special.gammainc(shape, days / scale) - mean * special.gammainc(shape + 1, days / scale)
    chances = np.maximum(np.diff(integral, 2), 0)
    return chances / chances.sum(axis=1, keepdims=True)


def parametric(
    interval: Sequence[float], uncertainty: Sequence[float] | None, bounds: Sequence[float] | None, seed: int
) -> np.ndarray:
    centre = pair(interval, "`serial_interval`")
    if not (_LEAST_MEAN <= centre[0] <= MAX_DAYS and _LEAST_SD <= centre[1] <= MAX_DAYS):
        remedy = f"The mean must exceed 1 day and the SD 0, up to {MAX_DAYS}; or else give `serial_table`."
        raise InputError(
            f"A mean of {centre[0]:g} and an SD of {centre[1]:g} cannot be used.", "`serial_interval`", remedy
        )
    if uncertainty is None:
        return shifted_gamma(*centre)
    spread, least = pair(uncertainty, "`serial_uncertainty`", "SD_OF_MEAN,SD_OF_SD"), [_LEAST_MEAN, _LEAST_SD]
    for value in spread:
        require_range("serial_uncertainty", value, 0, MAX_DAYS)
    # Limits at equal distances keep the average where the user put it.
    reach = np.minimum(3 * spread, centre - least)
    lower, upper = centre - reach, centre + reach
    if bounds is not None:
        lower, upper = (
            pair(bounds, "`serial_bounds`", "LEAST_MEAN,MOST_MEAN,LEAST_SD,MOST_SD").reshape(2, 2).T
        )
        if not ((lower >= [1, 0]) & (lower <= centre) & (centre <= upper) & (upper <= MAX_DAYS)).all():
            remedy = f"Means run from 1 to {MAX_DAYS} days, and SDs from 0."
            raise InputError("The bounds must hold the mean and the SD.", "`serial_bounds`", remedy)
    # An even spread of points has far less Monte Carlo error than as many random ones.
    points = stats.qmc.Sobol(2, rng=stream(seed, "serial interval")).random(DRAWS)
    below, above = (special.ndtr((limit - centre) / np.maximum(spread, 1e-12)) for limit in (lower, upper))
    drawn = centre + spread * special.ndtri((below + points * (above - below)).clip(1e-12, 1 - 1e-12))
    return shifted_gamma(*np.maximum(drawn, least).T)


def tabulated(chances: np.ndarray) -> np.ndarray:
    flag, remedy = "`serial_table`", "Give the chances of 0, 1, 2... days, beginning with a 0."
    if chances.ndim != 1 or not 2 <= len(chances) <= MAX_DAYS + 1 or not (chances >= 0).all():
        raise InputError(f"This is not 2 to {MAX_DAYS + 1} chances, none blank or negative.", flag, remedy)
    if chances[0] > 0:
        raise InputError("The method allows no serial interval of 0 days.", flag, remedy)
    if abs(chances.sum() - 1) > 0.01:
        raise InputError(f"The chances sum to {chances.sum():g}, not 1.", flag, "Divide them by their sum.")
    return chances[None, :]


def chances_in(table: Table) -> np.ndarray:
    """A file's one column of chances, or its two of whole days and their chances."""
    if len(table.columns) > 2:
        remedy = "Give one column of chances from 0 days on, or one of days and one of chances."
        raise InputError(f"There are {len(table.columns)} columns.", table.name, remedy)
    chances = table.numbers(table.columns[-1])
    if len(table.columns) == 1:
        return chances
    days = table.numbers(table.columns[0])
    bad = ~np.isin(days, np.arange(MAX_DAYS + 1)) | ~(np.diff(days, prepend=-1) > 0)
    if bad.any():
        place = table.place(int(bad.argmax()), table.columns[0])
        raise InputError("The days must be whole, and rise.", place, f"Give days from 0 to {MAX_DAYS}.")
    return np.bincount(days.astype(int), chances)


def mean_and_sd(chances: np.ndarray) -> tuple[float, float]:
    days, shares = np.arange(len(chances)), chances / chances.sum()
    return float(shares @ days), float(np.sqrt(shares @ (days - shares @ days) ** 2))
