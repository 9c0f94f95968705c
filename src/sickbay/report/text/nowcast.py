"""What `nowcast` says, and what any verb says of how its counts are reported."""

from __future__ import annotations

from collections.abc import Iterator

from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import date, listed, number, percent, span
from sickbay.results.nowcast import NowcastNumbers, ReportingNumbers
from sickbay.results.numbers import Interval, Words

TABLES = TableWords(
    headings={
        "reported": "Reported so far",
        "median": "Expected in the end",
        "lower": "95% interval from",
        "upper": "To",
        "share_reported": "Share reported",
    },
    cells={"share_reported": percent},
)
# A weekday with less than this share of a usual day's count.
_SHUT = 0.1


def words(numbers: NowcastNumbers) -> Words:
    title = f"Nowcast of {numbers.reporting.column} in {numbers.name}, as of {date(numbers.as_of)}"
    findings = [*_findings(numbers), *reporting_findings(numbers.reporting)]
    return Words(title, findings, [*reporting_cautions(numbers.reporting), *numbers.notes])


def _findings(numbers: NowcastNumbers) -> Iterator[str]:
    recent, more = numbers.recent, numbers.unreported
    yield (
        f"For {span(recent.start, recent.end)}, {recent.reported:,.0f} cases have been reported so far. "
        f"Expect {_cases(recent.eventual)} in the end."
    )
    if ratio := recent.ratio:
        trend = (
            "rising" if ratio.lower > 1 else "falling" if ratio.upper < 1 else "not clearly rising or falling"
        )
        yield (
            f"Cases are coming {number(ratio.estimate, 2)} times as fast as in the period before "
            f"({number(ratio.lower, 2)} to {number(ratio.upper, 2)}): they are {trend}."
        )
    if more.estimate > 0:
        yield f"In all, {_cases(more)} more have happened and are still to be reported."


def _cases(count: Interval) -> str:
    return f"{count.estimate:,.0f} (95% interval {count.lower:,.0f} to {count.upper:,.0f})"


def reporting_findings(reporting: ReportingNumbers) -> Iterator[str]:
    if delay := reporting.delay:
        mean, recent = delay.mean, delay.recent_mean
        if delay.stated:
            yield (
                f"Reports are taken to come {number(mean.estimate, 2)} days after the day that dates a case, "
                "on average, as given."
            )
        else:
            moved = recent.lower > mean.upper or recent.upper < mean.lower
            lately = f"; lately it is {number(recent.estimate, 2)}" if moved else ""
            yield (
                f"The delay to a report has a mean of {number(mean.estimate, 2)} days "
                f"({number(mean.lower, 2)} to {number(mean.upper, 2)}){lately}."
            )
    if reporting.incomplete_from is not None:
        share = (
            "under 1%" if reporting.last_share < 0.01 else f"about {percent(round(reporting.last_share, 2))}"
        )
        yield (
            f"The counts from {date(reporting.incomplete_from)} on are incomplete, and that is allowed for: "
            f"the last row holds {share} of its cases."
        )
    if factors := reporting.weekdays:
        low, high = (extreme(factors, key=factors.__getitem__) for extreme in (min, max))
        yield (
            f"The counts follow the week, and that is allowed for: from {percent(factors[low])} of a usual "
            f"day's on {_weekday(low)} to {percent(factors[high])} on {_weekday(high)}."
        )
    if reporting.holiday_factor is not None:
        yield f"A listed holiday has {percent(reporting.holiday_factor)} of its weekday's usual cases."


def _weekday(name: str) -> str:
    return name if name.startswith("day") else f"{name.capitalize()}s"


def reporting_cautions(reporting: ReportingNumbers) -> Iterator[str]:
    if reporting.dips:
        days = listed(date(day) for day in reporting.dips)
        yield (
            f"Far fewer cases than usual were counted on {days}. That was put down to a holiday, or a gap in "
            "the reports."
        )
    if reporting.backlogs:
        days = listed(date(day) for day in reporting.backlogs)
        yield f"A high count on {days} follows zeros amid many cases. That was put down to a backlog."
    if reporting.stops_abruptly:
        yield (
            "The last rows are zeros straight after many cases, and were taken as true. If their reports are "
            "not in yet, leave those cells empty."
        )
    if shut := [_weekday(name) for name, factor in (reporting.weekdays or {}).items() if factor < _SHUT]:
        yield (
            f"Next to nothing is counted on {listed(shut)}. If there are no reports then, say so with "
            "`reading.closed`, and add `reading.closed_as='carried'` if their cases are counted the next day."
        )
    if reporting.delay and reporting.delay.cut_short:
        yield (
            "Some delays are nearly as long as the data can show. If longer ones are common, more cases are "
            "still to come than is said here."
        )
