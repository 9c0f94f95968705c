"""A group's rows as one value for each week or day, with none left out."""

from __future__ import annotations

import numpy as np

from sickbay.analyses.seasons.repair import WEEK
from sickbay.data import Counts, names
from sickbay.errors import InputError
from sickbay.study.observations import Calendar

# Fewer weeks than this cannot show both a baseline and an outbreak.
LEAST_WEEKS = 20


class TooShortError(InputError):
    """A series with too few counts to search."""


class NoDataError(InputError):
    """A series with no counts at all."""


def dated_by_end(counts: Counts) -> bool:
    words = names.words(counts.time_columns[0])
    return counts.spacing == WEEK and not {"end", "ending", "ended", "weekending"}.isdisjoint(words)


def regular(counts: Counts, new: str, whole: bool) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """A value for each step from the first row on, which of them share one report, and the reader's notes."""
    if np.isnan(counts.numbers(new)).all():
        raise NoDataError(f"Column {counts.find(new)} holds no counts here.")
    series = counts.series(new, new=True)
    least = 4 if whole else LEAST_WEEKS
    if series.width.sum() < WEEK * least and (counts.spacing in (1, WEEK) or len(counts) < least):
        cause = f"At least {least} weeks are needed, and the counts number {len(series.values)}."
        raise TooShortError(cause, remedy="" if whole else "If this is one outbreak already, give `whole`.")
    if counts.spacing not in (1, WEEK):
        cause = f"The rows are {counts.spacing:g} days apart."
        raise InputError(
            cause, counts.name, "Give weekly or daily counts; name the time with `reading.time`."
        )
    places = np.round(series.time / counts.spacing).astype(int)
    if len(repeats := np.flatnonzero(np.diff(places) == 0)):
        when = Calendar(counts.origin).label(series.time[repeats[0] + 1])
        raise InputError(
            f"Two rows fall in the week of {when}.", counts.name, "Correct the date, or merge them."
        )
    lengths = np.clip(np.round(series.width / counts.spacing).astype(int), 1, np.diff(places, prepend=-1))
    covered = np.repeat(places + 1 - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    size = round(counts.time[-1] / counts.spacing) + 1
    steps, shared = np.full(size, np.nan), np.zeros(size, bool)
    steps[covered], shared[covered] = (
        np.repeat(series.values / lengths, lengths),
        np.repeat(lengths > 1, lengths),
    )
    notes = (*counts.notes, *series.notes)
    if counts.spacing == WEEK and len(counts.time_columns) == 1 and not any("first day" in n for n in notes):
        side = "last" if dated_by_end(counts) else "first"
        notes += (f"Each row's time was taken as the {side} day of its week.",)
    return steps, shared, notes
