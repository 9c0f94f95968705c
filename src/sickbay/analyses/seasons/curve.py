"""One outbreak's points: all that a worker needs to know of the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.analyses.seasons.detect import Span
from sickbay.analyses.seasons.prepare import Prepared
from sickbay.analyses.seasons.repair import WEEK


@dataclass(frozen=True, eq=False)
class Curve:
    """Each value counts the cases of the `width` days that end with its `day`; the outbreak starts on day 0.

    Only the `used` points are fitted. `baseline` is in cases a day, and `population` is NaN if unknown.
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


def cut(series: Prepared, span: Span, weekly: bool, rising: bool) -> Curve:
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
