"""A series of new cases as the renewal model takes it, and the bins in which the filter reads it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sickbay.inference.renewal.filtering import Bins

# With no generation time known, a bin is at most this share of the days over which the cases came.
_BINS_AN_OUTBREAK = 50
# A table whose first row has at most this many cases is taken to begin with the outbreak.
FIRST_FEW = 5


@dataclass(frozen=True, eq=False)
class Incidence:
    """Each count covers the `width` days that end on its `day`, and at least one is above 0.

    `exposure` is the share of a usual row's reports that a row holds, as weekdays and late reports make it,
    and `exposure_cv` is the relative error of that. `total` is the number infected in all, if it is known.
    """

    name: str
    day: np.ndarray
    width: np.ndarray
    counts: np.ndarray
    population: float
    total: float | None = None
    exposure: np.ndarray | None = None
    exposure_cv: np.ndarray | None = None

    @cached_property
    def reported(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def first_day(self) -> float:
        """The end of the first row that has a case."""
        return self.day_of_case(1e-9)

    @property
    def shows_start(self) -> bool:
        return bool(self.counts[0] <= FIRST_FEW)

    @cached_property
    def spacing(self) -> float:
        return float(np.median(self.width))

    def day_of_case(self, number: float) -> float:
        """The day by which so many cases had been reported."""
        return float(self.day[min(int(np.searchsorted(np.cumsum(self.counts), number)), len(self.day) - 1)])

    def cases_between(self, first: float, last: float) -> float:
        return float(self.counts[(self.day >= first) & (self.day <= last)].sum())

    def bins(self, resolution: float | None, lead: float) -> Bins:
        """Bins of whole rows, of at most `resolution` days if rows are shorter, that end with the last row.

        They begin `lead` days before the first case, if the table reaches back so far or begins with it.
        """
        return (self._from_zeros(lead) if self.shows_start else self)._binned(resolution, lead)

    def _from_zeros(self, days: float) -> Incidence:
        before = self.day[0] - self.width[0] - self.spacing * np.arange(math.ceil(days / self.spacing))[::-1]

        def extended(column: np.ndarray | None, value: float) -> Any:
            return None if column is None else np.concatenate([np.full(len(before), value), column])

        return replace(
            self,
            day=np.concatenate([before, self.day]),
            width=extended(self.width, self.spacing),
            counts=extended(self.counts, 0.0),
            exposure=extended(self.exposure, 1.0),
            exposure_cv=extended(self.exposure_cv, 0.0),
        )

    def _binned(self, resolution: float | None, lead: float) -> Bins:
        if resolution is None:
            resolution = (self.day_of_case(0.99 * self.reported) - self.first_day) / _BINS_AN_OUTBREAK
        width = self.spacing * max(math.floor(resolution / self.spacing + 1e-9), 1)
        kept = self.day >= self.first_day - lead
        before_last = np.floor((self.day[-1] - self.day[kept]) / width + 0.5 * self.spacing / width).astype(
            int
        )
        spans = np.maximum(np.round(self.width[kept] / width), 1).astype(int)
        count = int((before_last + spans).max())
        places = count - 1 - before_last
        shares = (self.width * (1 if self.exposure is None else self.exposure))[kept] / width
        errors = shares * (0 if self.exposure_cv is None else self.exposure_cv[kept])
        exposure, closes = np.zeros(count), np.ones(count, bool)
        for place, span, share in zip(places, spans, shares, strict=True):
            exposure[place - span + 1 : place + 1] += share / span
            closes[place - span + 1 : place] = False
        closing = np.flatnonzero(closes)
        places = closing[np.searchsorted(closing, places)]
        counts, rows, error, whole = (
            np.bincount(places, weights, count)
            for weights in (self.counts[kept], np.ones(len(places)), errors, shares)
        )
        start = float(self.day[-1] - count * width)
        first_onset = self.first_day - min(self.spacing, 1.0) / 2
        relative = error / np.maximum(whole, 1e-300)
        return Bins(start, width, first_onset, counts, exposure, relative, np.maximum(rows, 1), closes)
