"""The ways in which one date is written."""

from __future__ import annotations

import datetime
import re

from sickbay.data.numbers import is_number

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
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def readings(text: str) -> dict[str, Parts]:
    """The year, month and day of a text under each order that its form allows. They may not exist.

    A form that leaves no doubt has the one key "". A time of day is ignored.
    """
    if not 5 <= len(text) <= 60:
        return {}
    text = _FILLER.sub("", _CLOCK.sub("", " ".join(text.lower().split())))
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
    found = {"dmy": (year, b, a), "mdy": (year, a, b)}
    return found | {"ymd": (_century(a), b, c)} if len(third) == len(first) == 2 else found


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


def numbered_day(text: str) -> str | None:
    """The 3 of "Day 3"."""
    match = re.fullmatch(r"day ?(-?\d+)", text, re.I)
    return match[1] if match else None


def is_calendar(text: str) -> bool:
    """Whether a text has the form of a date, a week or a month, and not only that of a number."""
    return bool(readings(text) or (year_and_period(text) and not text.isdecimal()))


def is_value(text: str) -> bool:
    """Whether a cell holds a number or a time, as a column's name would not."""
    return is_number(text) or is_calendar(text) or bool(numbered_day(text))
