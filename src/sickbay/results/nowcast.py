"""The result of `nowcast`, and the account of reporting that other verbs' results share."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sickbay.data import Calendar
from sickbay.data.dates import weekday
from sickbay.data.reading import WEEKDAYS
from sickbay.inference.delays import COMPLETE, Delays
from sickbay.results.numbers import Interval, Numbers, When, key, table, unsaved

if TYPE_CHECKING:
    from sickbay.inference.reporting import Reporting

# Those of the forecast hubs.
LEVELS = (0.01, 0.025, *(level / 20 for level in range(1, 20)), 0.975, 0.99)


def interval(draws: np.ndarray) -> Interval:
    """The median and the central 95% of the draws that are not NaN."""
    known = draws[~np.isnan(draws)]
    return Interval(*(np.quantile(known, [0.5, 0.025, 0.975]).tolist() if len(known) else [np.nan] * 3))


def when(calendar: Calendar, day: float) -> When:
    """A day since the table's first row, as a date or as the table numbers it."""
    time = calendar.times([day])[0]
    return time.astype("datetime64[D]").item() if calendar.dated else float(time)


@dataclass(frozen=True, eq=False)
class Delay:
    """From the end of a row to a report, in days. `recent_mean` is that of the last two weeks' rows."""

    mean: Interval
    recent_mean: Interval
    median: float
    days: np.ndarray
    probabilities: np.ndarray
    weekdays: Mapping[str, float] | None
    """The rate at which reports come in on each weekday, over the week's mean."""
    stated: bool
    cut_short: bool

    @classmethod
    def of(cls, delays: Delays, dated: bool) -> Delay:
        shares = delays.probabilities.mean(axis=0)
        return cls(
            interval(delays.probabilities @ delays.days),
            interval(delays.recent @ delays.days),
            float(delays.days[np.searchsorted(shares.cumsum(), 0.5)]),
            delays.days,
            shares,
            _by_weekday(delays.weekdays, dated),
            delays.is_stated,
            delays.is_cut_short,
        )


def _by_weekday(
    factors: np.ndarray | None, dated: bool, days: Container[int] = range(7)
) -> dict[str, float] | None:
    """Of the `days` that have rows. Day numbers have no weekdays, so are named by their first two."""
    names = WEEKDAYS if dated else [f"days {(day + 3) % 7 + 1}, {(day + 3) % 7 + 8} etc" for day in range(7)]
    return None if factors is None else {names[day]: float(factors[day]) for day in range(7) if day in days}


@dataclass(frozen=True, eq=False)
class ReportingNumbers:
    """How a column is reported. `weekdays` holds factors on the counts, with a mean of 1."""

    column: str
    delay: Delay | None
    incomplete_from: When | None
    last_share: float
    """The share of the last row's eventual count that is in."""
    weekdays: Mapping[str, float] | None
    holiday_factor: float | None
    dips: tuple[When, ...]
    """The days that look like holidays, though not listed."""
    backlogs: tuple[When, ...] = ()
    """The days whose count holds that of the zeros before them too."""
    stops_abruptly: bool = False
    """Whether the last rows are zeros straight after many cases."""

    @classmethod
    def of(cls, reporting: Reporting) -> ReportingNumbers:
        calendar, times, known = reporting.calendar, reporting.series.time, reporting.completeness
        short = times[known.arrived < COMPLETE]
        return cls(
            reporting.series.name,
            Delay.of(known.delays, calendar.dated) if known.delays else None,
            when(calendar, short[0]) if len(short) else None,
            float(known.arrived[-1]),
            _by_weekday(reporting.weekdays, calendar.dated, set(weekday(times + calendar.offset) // 1)),
            reporting.holiday_factor,
            tuple(when(calendar, day) for day in times[reporting.dips]),
            tuple(when(calendar, day) for day in times[reporting.backlogs]),
            reporting.stops_abruptly,
        )


@dataclass(frozen=True, eq=False)
class NowcastSeries:
    """Arrays by row. `quantiles` holds the eventual counts at each level, written as in "0.05"."""

    time: np.ndarray
    reported: np.ndarray
    quantiles: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Recent:
    """The rows of the last seven days: their cases so far and in the end.

    `ratio` is their rate over that of the seven days before, with the chance in both allowed for.
    """

    start: When
    end: When
    reported: float
    eventual: Interval
    ratio: Interval | None = key(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class NowcastNumbers(Numbers):
    """`unreported` is the cases still to come in all rows together. `reporting` holds `delay` too."""

    command = "nowcast"
    as_of: When
    series: Mapping[str, NowcastSeries]
    delay: Delay
    recent: Recent
    unreported: Interval
    reporting: ReportingNumbers
    latest: pd.DataFrame = table("latest")
    rows: pd.DataFrame = table("nowcast")
    delays: pd.DataFrame = table("delay")
    name: str = unsaved("")
    notes: tuple[str, ...] = unsaved(())


def nowcast_numbers(
    reporting: Reporting, today: float, count: int, rng: np.random.Generator
) -> NowcastNumbers:
    """From `count` draws of the eventual counts. `today` is in days since the first row."""
    series, calendar, account = reporting.series, reporting.calendar, ReportingNumbers.of(reporting)
    assert account.delay is not None
    draws = reporting.eventual(rng, count)
    quantiles = dict(zip(map(str, LEVELS), np.quantile(draws, LEVELS, axis=0), strict=True))
    shown = {"median": "0.5", "lower": "0.025", "upper": "0.975", "lower_90": "0.05", "upper_90": "0.95"}
    times = calendar.columns(series.time)
    rows = pd.DataFrame(
        times
        | {"reported": series.values, "share_reported": reporting.completeness.arrived}
        | {name: quantiles[level] for name, level in shown.items()}
    )
    latest = rows[[next(iter(times)), "reported", "median", "lower", "upper", "share_reported"]].tail(14)
    age, week = series.time[-1] - series.time, max(7, calendar.spacing)
    last, before = age < week, (week <= age) & (age < 2 * week)
    ratio = reporting.rate(draws[:, last], rng) / (reporting.rate(draws[:, before], rng) + 1e-300)
    comparable = series.width[last].sum() == series.width[before].sum() and series.values[before].any()
    return NowcastNumbers(
        as_of=when(calendar, today),
        series={series.name: NowcastSeries(calendar.times(series.time), series.values, quantiles)},
        delay=account.delay,
        recent=Recent(
            when(calendar, np.minimum(series.time - series.width + 1, series.time)[last][0]),
            when(calendar, series.time[-1]),
            float(series.values[last].sum()),
            interval(draws[:, last].sum(axis=1)),
            interval(ratio) if comparable else None,
        ),
        unreported=interval(draws.sum(axis=1) - series.values.sum()),
        reporting=account,
        latest=latest.round({"median": 0, "lower": 0, "upper": 0, "share_reported": 2}),
        rows=rows,
        delays=pd.DataFrame({"days": account.delay.days, "probability": account.delay.probabilities}),
    )
