"""Finding the outbreaks of every group, so that a fault in one spoils no other."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sickbay.analyses.seasons.curve import cut
from sickbay.analyses.seasons.outbreak import Outbreak, status_row
from sickbay.analyses.seasons.prepare import Preparation, Prepared, prepare
from sickbay.analyses.seasons.steps import NoDataError, TooShortError
from sickbay.data import Counts
from sickbay.errors import InputError
from sickbay.jobs import announce
from sickbay.report.text.wording import number

_STATUS: dict[type, str] = {NoDataError: "no data", TooShortError: "too short"}


@dataclass
class Survey:
    """`empty` has the status row of each group without an outbreak."""

    groups: list[str]
    series: dict[str, Prepared] = field(default_factory=dict)
    outbreaks: list[Outbreak] = field(default_factory=list)
    empty: list[dict[str, Any]] = field(default_factory=list)


def survey(
    groups: Mapping[str, Counts], how: Preparation, weekly: bool, rising: bool, between: Sequence[Any] | None
) -> Survey:
    first = next(iter(groups.values()))
    for column in (how.new, how.flag, how.population):
        if isinstance(column, str):
            first.find(column)
    earliest, latest = _period(between, first.times.calendar)
    found = Survey(list(groups))
    for done, (group, counts) in enumerate(groups.items(), 1):
        announce("Finding outbreaks", done, len(groups))
        try:
            series = found.series[group] = prepare(counts, how)
        except InputError as error:
            if len(groups) == 1:
                raise InputError(error.cause, error.place or counts.name, error.remedy) from None
            found.empty.append(status_row(group, _STATUS.get(type(error), "failed"), str(error)))
            continue
        spans = [span for span in series.spans if earliest <= series.first_day + span.peak <= latest]
        found.outbreaks += [
            Outbreak(group, series, span, cut(series, span, weekly, rising)) for span in spans
        ]
        if not spans:
            found.empty.append(status_row(group, "no outbreak", _why_none(series, how)))
    return found


def _why_none(series: Prepared, how: Preparation) -> str:
    if series.spans:
        return "No outbreak peaks in the period of `between`."
    if np.nanmin(series.weekly) == np.nanmax(series.weekly):
        level = np.nanmax(series.weekly)
        return f"Every week's count is {number(level) if level else 'zero'}."
    if how.whole:
        return "The curve never rises above its lower end."
    if how.flag:
        return f"No wave of three weeks above the baseline holds a week flagged in {how.flag}."
    return f"No wave of three weeks or more reaches {how.threshold:g} times the baseline and is beyond noise."


def _period(between: Sequence[Any] | None, dated: bool) -> tuple[float, float]:
    """Days since 1970, or the file's own day numbers."""
    if between is None:
        return -np.inf, np.inf
    try:
        if dated:
            dates = (datetime.datetime.fromisoformat(str(day).strip()) for day in between)
            earliest, latest = (float((date - datetime.datetime(1970, 1, 1)).days) for date in dates)
        else:
            earliest, latest = map(float, between)
    except (TypeError, ValueError):
        earliest = latest = np.nan
    if not earliest <= latest:
        remedy = f"Write the earlier first, as in {'2003-07-01,2004-06-30' if dated else '100,465'}."
        raise InputError(f"These are not two {'dates' if dated else 'day numbers'}.", "`between`", remedy)
    return earliest, latest
