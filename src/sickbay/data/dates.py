"""Dates, weeks and months as people write them, with one day-month order and one rule for weeks a column."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.data.cells import Column
from sickbay.data.numbers import is_missing, is_number, to_number
from sickbay.data.reading import Reading
from sickbay.errors import InputError, Question

Parts = tuple[int, int, int]

# English, German, French, Spanish, Italian, Portuguese, Dutch and Russian.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari январь января",
    "february februar février fevrier febrero febbraio fevereiro februari февраль февраля",
    "march märz mrz mär mars marzo março maart mrt март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei май мая",
    "june juni juin junio giugno junho июнь июня",
    "july juli juillet julio luglio julho июль июля",
    "august août aout agosto augustus август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october oktober octobre octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december dezember décembre diciembre dicembre dezembro декабрь декабря",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
    r" ?(?:z|[a-z]{3,4})? ?(?:[-+]\d\d:?\d*)?$"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de) | ?г\.?$|日$|^'"
)
_TOKENS = re.compile(
    r"([0-9]{1,4}|[^\W\d]{3,10})[-/., 年]{0,3}?((?<![0-9])[0-9]{1,2}|[^\W\d]{3,10})"
    r"[-/., 月]{0,3}?((?<![0-9])[0-9]{1,4})\.?"
)
_COMPACT = re.compile(r"(1[6-9]\d\d|2[01]\d\d)([01]\d)([0-3]\d)(?:\.0)?")
_WEEK = re.compile(r"(?P<year>\d{4})[-_/ ]*(?:w|wk|week|kw|ew)[- ]?(?P<week>\d\d?)")
_WEEK_FIRST = re.compile(r"(?:w|wk|week|kw|ew)[- ]?(?P<week>\d\d?)[-_/, ]+(?P<year>\d{4})")
_PERIOD = re.compile(r"(?P<year>1[6-9]\d\d|2[01]\d\d)(?:[-_/ ]|(?=\d\d))(?P<week>\d\d?)")
_PERIOD_FIRST = re.compile(r"(?P<week>\d\d?|[^\W\d]{3,10})[-/ ](?P<year>1[6-9]\d\d|2[01]\d\d)")
_YEARLESS = re.compile(r"(\d\d?|[^\W\d]{3,10})(?:[-/ ]|\. ?|(?<=\d)(?=[^\W\d]))(\d\d?|[^\W\d]{3,10})(\.?)")
_ELAPSED = re.compile(r"(day|week) ?(-?\d+)|(-?[\d.]+(?:e-\d+)?) ?(day|week|month|year|hour|hr|h)s?", re.I)
_STOPWATCH = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
DAYS_IN = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def readings(text: str) -> dict[str, Parts]:
    """The year, month and day of a text under each order that its form allows. They may not exist.

    A form that leaves no doubt has the one key "". A time of day is ignored.
    """
    if not 5 <= len(text) <= 60:
        return {}
    text = _bare(text)
    if match := _COMPACT.fullmatch(text):
        return {"": (int(match[1]), int(match[2]), int(match[3]))}
    if not (match := _TOKENS.fullmatch(text)):
        return {}
    first, second, third = match.groups()
    numbers = [int(token) if token.isdecimal() else MONTHS.get(token, -1) for token in match.groups()]
    a, b, c = numbers
    if -1 in numbers or not (first.isdecimal() or second.isdecimal()):
        return {}
    if first.isdecimal() and len(first) > 2:
        return {"": (a, b, c)} if len(first) == 4 and len(third) <= 2 else {}
    if len(third) not in (2, 4):
        return {}
    year = c if len(third) == 4 else _century(c)
    if not first.isdecimal():
        return {"": (year, a, b)}
    if not second.isdecimal():
        return {"": (year, b, a)}
    by_order = {"dmy": (year, b, a), "mdy": (year, a, b)}
    return by_order | {"ymd": (_century(a), b, c)} if len(third) == len(first) == 2 else by_order


def _bare(text: str) -> str:
    return _FILLER.sub("", _CLOCK.sub("", " ".join(text.lower().split())))


def with_year(text: str, year: int) -> str | None:
    """A day and a month, such as 28-Dec or 28/12, as a text that `readings` knows."""
    match = _YEARLESS.fullmatch(_bare(text)) if len(text) <= 60 and not text.isdecimal() else None
    # 1.1 may be what a spreadsheet has left of 1.10.
    if not match or (is_number(text) and len(match[2]) < 2):
        return None
    mark = "." if "." in text else "/"
    completed = f"{match[1]}{mark}{match[2]}{mark}{year}"
    return completed if readings(completed) else None


def _century(year: int) -> int:
    return year + (2000 if year < 50 else 1900)


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None where there is no such date."""
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def year_and_week(text: str) -> tuple[int, int] | None:
    """Of a text that says it is a week, such as 2020-W05."""
    match = _WEEK.fullmatch(text.lower()) or _WEEK_FIRST.fullmatch(text.lower())
    return (int(match["year"]), int(match["week"])) if match else None


def year_and_period(text: str) -> tuple[int, int] | None:
    """Of a week or a month: 2020-W05, 2020-05, 202005, 05/2020, May 2020."""
    match = _PERIOD.fullmatch(text) or _PERIOD_FIRST.fullmatch(text.lower())
    if not match:
        return year_and_week(text)
    period = int(match["week"]) if match["week"].isdecimal() else MONTHS.get(match["week"])
    return None if period is None else (int(match["year"]), period)


def month_and_short_year(text: str) -> tuple[int, int] | None:
    """Of Jan-24, as spreadsheets show a month. Alone, it may as well be 24 January."""
    name, _, year = text.lower().partition("-")
    return (_century(int(year)), MONTHS[name]) if name in MONTHS and re.fullmatch(r"\d\d", year) else None


def elapsed_days(text: str) -> float | None:
    """A time that states its unit, in days: "Day 3", "Week 2", "1.5 days", "36 h" or "36:00:00"."""
    if text.isdecimal():
        return None
    if match := _STOPWATCH.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return days + (hours + (minutes + seconds / 60) / 60) / 24
    if not (match := _ELAPSED.fullmatch(text)):
        return None
    unit = (match[1] or match[4]).lower()
    return to_number(match[2] or match[3], ".") * DAYS_IN.get(unit, DAYS_IN["hour"])


def is_calendar(text: str) -> bool:
    """Whether a text has the form of a date, a week or a month, and not only that of a number."""
    return bool(readings(text) or (year_and_period(text) and not text.isdecimal()) or _named_day(text))


def _named_day(text: str) -> bool:
    """True of 28-Dec, but not of 5-9, which is more often an age."""
    return bool(re.search(r"[^\W\d]{3}", text)) and "" in readings(with_year(text, 2000) or "")


def is_value(text: str) -> bool:
    """Whether a cell holds a number or a time, as a column's name would not."""
    return is_number(text) or is_calendar(text) or elapsed_days(text) is not None


# The weekday on which weeks start (Monday is 0), and the day of January that week 1 always holds.
_RULES = {"iso": (0, 4), "mmwr": (6, 4), "jan1": (0, 1)}
_DESCRIPTIONS = {
    "iso": "ISO weeks, from Monday",
    "mmwr": "MMWR weeks, from Sunday",
    "jan1": "weeks from Monday, with 1 January in week 1",
}


def weekday(days: np.ndarray) -> np.ndarray:
    """Of days since 1970, which began on a Thursday. Monday is 0."""
    return (days + 3) % 7


def _first_day(years: np.ndarray, rule: str) -> np.ndarray:
    start, held = _RULES[rule]
    anchor = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + held - 1
    return anchor - (weekday(anchor) - start) % 7


def week_starts(years: np.ndarray, weeks: np.ndarray, rule: str) -> np.ndarray:
    """Each week's first day, in days since 1970; infinite where the year has no such week."""
    starts = _first_day(years, rule) + 7 * (weeks - 1)
    return np.where((weeks >= 1) & (starts < _first_day(years + 1, rule)), starts, np.inf)


def settle_rule(years: np.ndarray, weeks: np.ndarray, given: str | None, name: str) -> tuple[str, str]:
    """The rule that agrees best with which years have a week 53, and a sentence that says so."""
    if given:
        return given, f"Weeks were read as {_DESCRIPTIONS[given]}, and dated by their last day."
    long_years = np.unique(years[weeks == 53])
    short_years = np.setdiff1d(np.intersect1d(years[weeks == 52], years[weeks == 1] - 1), long_years)

    def conflicts(rule: str) -> tuple[int, int]:
        lacking, skipped = (np.isinf(week_starts(y, np.array(53), rule)) for y in (long_years, short_years))
        return int(lacking.sum()), int((~skipped).sum())

    named = [rule for rule in _RULES if rule in name.lower()]
    # An "epidemiological week" is an MMWR week, unless the years that have a week 53 say otherwise.
    if (
        not named
        and re.search(r"\bepi|cdc", name.lower())
        and conflicts("mmwr") == min(map(conflicts, _RULES))
    ):
        named = ["mmwr"]
    rules = named or list(_RULES)
    best = [rule for rule in rules if conflicts(rule) == min(map(conflicts, rules))]
    read = f"Weeks were read as {_DESCRIPTIONS[best[0]]}, and dated by their last day"
    if named:
        return best[0], f"{read}, as the column's name says."
    if len(best) == 1:
        return best[0], f"{read}: that rule agrees best with the years that have a week 53."
    rivals = " or ".join(f"`reading.weeks={rule!r}`" for rule in best[1:])
    return best[0], (
        f"{read}. The file does not settle this: {rivals} fits as well, "
        "and would move the dates by up to a week."
    )


_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Spreadsheets count days from 30 December 1899. These serial numbers are the years 1927 to 2119.
_SERIALS = (10_000, 80_000)
_SERIAL_OF_1904, _SERIAL_OF_1970 = 1_462, 25_569


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's day number, or days since 1970 if `calendar`. NaN is missing and infinity is unreadable."""

    days: np.ndarray
    calendar: bool
    expected: str
    notes: tuple[str, ...] = ()
    spacing: float | None = None

    def require_readable(
        self, cell: Callable[[int], str], place: Callable[[int], str], rows: np.ndarray
    ) -> None:
        bad = np.flatnonzero(np.isinf(self.days))
        if not len(bad):
            return
        cause = f'"{cell(bad[0])[:60]}" is not {self.expected}.'
        if len(bad) > 1:
            listed = ", ".join(f'row {rows[i]} ("{cell(i)[:30]}")' for i in bad[1:6])
            cause += f" The same goes for {listed}{f' and {len(bad) - 6:,} more' if len(bad) > 6 else ''}."
        raise InputError(
            cause,
            place(bad[0]),
            "Correct it (YYYY-MM-DD is safest), or give it as `reading.missing` if it means no time.",
        )


def as_dates(days: np.ndarray) -> np.ndarray:
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    dates[np.isnan(days)] = np.datetime64("NaT")
    return dates


def serial_day(text: str, from_1904: bool = False) -> int | None:
    """Days since 1970, if the text could be a spreadsheet's serial number for a date."""
    serial = to_number(text.replace(",", "."), ".")
    day = serial - _SERIAL_OF_1970 + (_SERIAL_OF_1904 if from_1904 else 0)
    return math.floor(day) if _SERIALS[0] <= serial <= _SERIALS[1] else None


def parse_dates(
    column: Column,
    order: str | None,
    others: Iterable[Column],
    place: Callable[[int], str],
    from_1904: bool = False,
) -> Times:
    """Dates, and the serial numbers that a spreadsheet leaves among them. `others` may settle the order."""
    forms = {text: readings(text) for text in column.distinct()}
    open_texts = [text for text, form in forms.items() if form and "" not in form]
    notes, expected = [], "a date"
    if open_texts:
        order = order or _settle_order(column, open_texts, others, place)
        notes.append(f"Dates such as {open_texts[0]} were read {_ORDERS[order]}.")
        expected = f"a date with the {_ORDERS[order]}"
    serials = {
        text: serial
        for text, form in forms.items()
        if not form and (serial := serial_day(text, from_1904)) is not None
    }
    for text, serial in list(serials.items())[:1]:
        notes.append(f"Numbers such as {text} were read as spreadsheet dates ({np.datetime64(serial, 'D')}).")

    def day(text: str) -> float:
        parts = forms[text].get("") or forms[text].get(order or "")
        number = day_number(*parts) if parts else serials.get(text)
        return number if number is not None else math.nan if is_missing(text) else math.inf

    return Times(column.apply(day, float), True, expected, tuple(notes))


def parse_yearless(
    column: Column, first: Column, reading: Reading, lone: bool, place: Callable[[int], str]
) -> Times:
    """Days and months without a year. Each lies within half a year of the row before.

    The table's `first` such column opens in `reading.year`; if that is unknown, days are numbered from its
    1 January. Only a `lone` series, in order, may run for over a year.
    """

    def as_written(sentence: str) -> str:
        return re.sub(r"[./]2000", "", sentence)

    def in_leap_year(cells: Column, others: list[Column]) -> Times:
        try:
            return parse_dates(_in_year(cells), reading.date_order, map(_in_year, others), place)
        except InputError as error:
            raise InputError(as_written(error.cause), error.place, error.remedy, error.question) from None

    times = in_leap_year(column, [first])
    known, opening = np.isfinite(times.days), in_leap_year(first, [column]).days
    if not known.any():
        return times
    start = np.append(opening[np.isfinite(opening)], times.days[known])[0]
    run = np.unwrap(np.append(start, times.days[known]), period=366)[1:]
    if np.ptp(run) >= 366 and not (lone and len(set(np.sign(np.diff(run)))) == 1):
        cause = "These dates have no year, and their order does not show which year each is in."
        raise InputError(cause, place(int(known.argmax())), "Write them with the year, as YYYY-MM-DD.")
    dates, later = pd.DatetimeIndex(as_dates(times.days[known])), np.round((run - times.days[known]) / 366)

    def opening_in(year: int) -> np.ndarray:
        return from_months(year + later, dates.month.to_numpy(), dates.day.to_numpy()).days

    def irregularity(year: int) -> tuple[int, int]:
        days = opening_in(year)
        return int(np.isinf(days).sum()), len(set(np.diff(np.unique(days[np.isfinite(days)]))))

    # Any three years that put 29 February in none, the first and the second will do.
    year, days = reading.year or min((2001, 2004, 2003), key=irregularity), times.days.copy()
    days[known] = opening_in(year)
    notes = tuple(map(as_written, times.notes))
    if reading.year:
        return Times(days, True, f"a date, if the first row is in {year}", notes)
    days -= day_number(year - 1, 12, 31)
    row = int(known.argmax())
    note = (
        f"The dates have no year, so days are numbered from 1 January: {column[row]} is day {days[row]:g}. "
        "Give the first row's year as `reading.year` to have dates."
    )
    return Times(days, False, "a day and a month", (*notes, note))


def _in_year(column: Column) -> Column:
    """The days and months as dates of 2000, a leap year. Whole dates among them become unreadable."""
    texts = [with_year(text, 2000) or ("" if is_missing(text) else "no date") for text in column.distinct()]
    return Column(np.array(texts, column.labels.dtype), column.codes)


def _likely_orders(texts: Iterable[str]) -> dict[str, dict[str, Parts]]:
    """The orders that most texts allow, each with its readings. Even a 31 November shows its order."""
    read: dict[str, dict[str, Parts]] = {}
    for text in texts:
        for order, (year, month, day) in readings(text).items():
            if order and 1 <= month <= 12 and 1 <= day <= 31:
                read.setdefault(order, {})[text] = (year, month, day)
    most = max(map(len, read.values()), default=0)
    best = {order: read[order] for order in _ORDERS if len(read.get(order, ())) == most > 0}
    # Nearly any 19/10/15 can be read year first, but that is rare, and then scatters the dates over years.
    spans = {order: np.ptp(np.array(list(read.values())) @ (372, 31, 1)) for order, read in best.items()}
    if "ymd" in best and any(span <= spans["ymd"] for order, span in spans.items() if order != "ymd"):
        del best["ymd"]
    return best


def _settle_order(
    column: Column, texts: list[str], others: Iterable[Column], place: Callable[[int], str]
) -> str:
    best = _likely_orders(texts)
    if len(best) > 1:
        shown = _likely_orders(text for other in others for text in other.sample())
        best = {order: read for order, read in best.items() if order in shown} or best
    first, *rest = best or ["dmy"]
    if all(best[order] == best[first] for order in rest):
        return first
    # No country writes the month first with dots.
    if rest == ["mdy"] and all(re.match(r"\d+\. ?\d+\.", text) for text in texts):
        return first
    one, other = best[first], best[rest[-1]]
    if one.keys() == other.keys():
        text = next((text for text in one if one[text] != other[text]), texts[0])
        choices = " or the ".join(_ORDERS[order] for order in best)
        cause = f'"{text}" could have the {choices}, and no other row settles it.'
        remedy = f"Choose with {' or '.join(f'`reading.date_order={order!r}`' for order in best)}."
    else:
        text, rival = min(one.keys() - other.keys()), min(other.keys() - one.keys())
        cause = f'"{text}" has the {_ORDERS[first]}, but "{rival}" has the {_ORDERS[rest[-1]]}.'
        remedy = "Use one order throughout; `reading.date_order` lists the rows that break it."
    question = Question("reading.date_order", tuple((order, _ORDERS[order].capitalize()) for order in best))
    raise InputError(cause, place(int(np.argmax(column.apply(text.__eq__, bool)))), remedy, question)


def _whole(*parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Where the year and the other parts are usable; what the other rows read as; and the usable parts."""
    stacked = np.array(parts)
    usable = ((stacked == np.floor(stacked)) & (stacked >= 0) & (stacked < 3000)).all(0) & (parts[0] >= 1000)
    days = np.where(np.isnan(stacked).all(0), np.nan, np.inf)
    return usable, days, [part[usable].astype(np.int64) for part in parts]


def from_weeks(years: np.ndarray, weeks: np.ndarray, rule: str | None, name: str) -> Times:
    usable, days, (years, weeks) = _whole(years, weeks)
    rule, note = settle_rule(years, weeks, rule, name)
    days[usable] = week_starts(years, weeks, rule) + 6
    return Times(days, True, f"a week under the {rule} rule (see `reading.weeks`)", (note,), 7.0)


def from_months(years: np.ndarray, months: np.ndarray, day_of_month: np.ndarray | None = None) -> Times:
    """Without days, each month's last day, on which its interval ends."""
    usable, days, (years, months, *rest) = _whole(
        years, months, *([] if day_of_month is None else [day_of_month])
    )
    month = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (month, month + 1))
    ends = first + rest[0] - 1 if rest else following - 1
    days[usable] = np.where(
        (months >= 1) & (months <= 12) & (ends >= first) & (ends < following), ends, np.inf
    )
    if rest:
        return Times(days, True, "a date")
    return Times(days, True, "a month", ("Each row is a month, dated by its last day.",), 31.0)
