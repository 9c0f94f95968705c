"""A column of times, with one day-month order throughout."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sickbay.data.cells import Column
from sickbay.data.numbers import is_missing, to_number
from sickbay.data.spellings import Parts, day_number, readings
from sickbay.data.weeks import settle_rule, week_starts
from sickbay.errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Spreadsheets count days from 30 December 1899. These serial numbers are the years 1927 to 2119.
_SERIALS = (10_000, 80_000)
_SERIAL_OF_1970 = 25_569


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
            cause, place(bad[0]), "Correct it. A date needs its year, and is safest as YYYY-MM-DD."
        )


def as_dates(days: np.ndarray) -> np.ndarray:
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    dates[np.isnan(days)] = np.datetime64("NaT")
    return dates


def serial_day(text: str) -> int | None:
    """Days since 1970, if the text could be a spreadsheet's serial number for a date."""
    serial = to_number(text.replace(",", "."), ".")
    return math.floor(serial) - _SERIAL_OF_1970 if _SERIALS[0] <= serial <= _SERIALS[1] else None


def parse_dates(
    column: Column, order: str | None, others: Iterable[Column], place: Callable[[int], str]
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
        text: serial for text, form in forms.items() if not form and (serial := serial_day(text)) is not None
    }
    for text, serial in list(serials.items())[:1]:
        notes.append(f"Numbers such as {text} were read as spreadsheet dates ({np.datetime64(serial, 'D')}).")

    def day(text: str) -> float:
        parts = forms[text].get("") or forms[text].get(order or "")
        found = day_number(*parts) if parts else serials.get(text)
        return found if found is not None else math.nan if is_missing(text) else math.inf

    return Times(column.apply(day, float), True, expected, tuple(notes))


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
    spans = {order: np.ptp(np.array(list(found.values())) @ (372, 31, 1)) for order, found in best.items()}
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
        remedy = f"Choose with {' or '.join(f'`reading.date_order` {order}' for order in best)}."
    else:
        text, rival = min(one.keys() - other.keys()), min(other.keys() - one.keys())
        cause = f'"{text}" has the {_ORDERS[first]}, but "{rival}" has the {_ORDERS[rest[-1]]}.'
        remedy = "Use one order throughout; `reading.date_order` lists the rows that break it."
    raise InputError(cause, place(int(np.argmax(column.apply(text.__eq__, bool)))), remedy)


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
    found = first + rest[0] - 1 if rest else following - 1
    days[usable] = np.where(
        (months >= 1) & (months <= 12) & (found >= first) & (found < following), found, np.inf
    )
    if rest:
        return Times(days, True, "a date")
    return Times(days, True, "a month", ("Each row is a month, dated by its last day.",), 31.0)
