"""The cases that have happened but have not been reported yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sickbay.api.columns import named_column, only_column
from sickbay.data import Reading, When
from sickbay.data.versions import Versioned, read_as_of, today_of
from sickbay.errors import InputError, require_range
from sickbay.inference.reporting import Holidays, estimate_reporting, open_holidays
from sickbay.jobs import stream
from sickbay.report.result import Result
from sickbay.report.text.nowcast import words
from sickbay.results.nowcast import NowcastNumbers, nowcast_numbers
from sickbay.study.disease import stated_duration

MAX_DRAWS, MAX_VALUES = 20_000, 50_000_000


class NowcastResult(Result, NowcastNumbers):
    """What `nowcast` returns."""


def nowcast(
    table: Versioned,
    *,
    time: str | None = None,
    report_date: str | None = None,
    new: str | None = None,
    incidence: str | None = None,
    as_of: When | None = None,
    delay: Sequence[float] | None = None,
    holidays: Holidays = (),
    draws: int = 2000,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> NowcastResult:
    """Estimate the delay to a report, and what the latest counts will be once all their reports are in.

    Args:
        table: A line list, or counts, with the date of each event and of its report. Or successive versions
            of a table: a folder of files with dates in their names, or a mapping from date to table.
        time: The column of the event's date, such as onset. The same as `reading.time`.
        report_date: The column of the report's date.
        new: The column of new cases, unless there is only one, or each row is a case.
        incidence: Another name for `new`.
        as_of: Use only what had been reported by this day. By default, the day of the last report.
        delay: The mean and the SD of the delay in days, where it is known and need not be estimated.
        holidays: Days with fewer cases than usual: dates, ranges FIRST..LAST, or a table of dates.
        draws: The number of draws of the eventual counts.
        reading: How to read the table.
        seed: The seed of the draws.
        workers: Unused; every verb takes it.

    Returns:
        Each row's `reported` count and the `quantiles` of its eventual one in `series`, and the `delay`.

    Example:
        >>> import pandas as pd, sickbay
        >>> cases = pd.DataFrame({"day": range(1, 21), "new": [100] * 17 + [93, 70, 22]})
        >>> recent = sickbay.nowcast(cases, delay=(1.1, 0.9)).recent
        >>> recent.reported, recent.eventual.lower < 700 < recent.eventual.upper
        (585.0, True)
    """
    require_range("draws", draws, 100, MAX_DRAWS)
    stated = None if delay is None else stated_duration(delay, "`delay`")
    column, reading = named_column(new, incidence), reading or Reading()
    counts, versions = read_as_of(
        table, replace(reading, time=time or reading.time), report_date, as_of, column
    )
    if versions is None and stated is None:
        remedy = "Name the column of report dates with `report_date`, or give its mean and SD as `delay`."
        raise InputError("Nothing tells how long reports take.", counts.name, remedy)
    if draws * len(counts) > MAX_VALUES:
        cause = f"{draws:,} draws of {len(counts):,} rows are over the limit of {MAX_VALUES:,} values."
        raise InputError(cause, "`draws`", "Ask for fewer, or look for a mistyped date.")
    days_off, inputs = open_holidays(holidays, counts.calendar)
    reporting = estimate_reporting(
        counts, column or only_column(counts), versions, delay=stated, as_of=as_of, holidays=days_off
    )
    numbers = replace(
        nowcast_numbers(reporting, today_of(counts, versions, as_of), int(draws), stream(seed, "nowcast")),
        name=counts.name,
        notes=(*counts.notes, *reporting.series.notes),
        inputs={counts.name: counts.sha256} | inputs,
        seed=seed,
    )
    return NowcastResult(numbers, words(numbers))
