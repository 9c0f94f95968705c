"""A forecast in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from sickbay.analyses.forecast.paths import Outlook
from sickbay.analyses.forecast.summary import Question
from sickbay.report.text.wording import percent
from sickbay.results.record import plain


def _count(found: Mapping[str, float]) -> str:
    median, lower, upper = (round(found[key]) for key in ("median", "lower", "upper"))
    return f"{median:,} ({lower:,} to {upper:,})"


def _time(time: Any) -> str:
    time = plain(time)
    return "later" if time is None else time[:10] if isinstance(time, str) else f"day {time:g}"


def _span(found: Mapping[str, Any]) -> str:
    return f"{_time(found['median'])} ({_time(found['lower'])} to {_time(found['upper'])})"


def _chance(share: float) -> str:
    """Paths cannot tell a small chance from none."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else percent(share)


def findings(outlook: Outlook, values: Mapping[str, Any], asked: Question) -> Iterator[str]:
    yield f"From the counts up to {asked.calendar.label(asked.origin)}. Brackets hold 90% intervals."
    last = asked.calendar.label(outlook.days[-1])
    for name, own in values["series"].items():
        peak, time = own["peak"], own["peak_time"]
        more = f" {_count(own['to_come'])} more will be reported by {last}." if "to_come" in own else ""
        if own["peak_ahead"] < 0.05:
            yield f"{name} has most likely peaked, at {peak['median']:,.0f} on {_time(time['median'])}.{more}"
        else:
            yield f"{name} peaks at {_count(peak)} on {_span(time)}.{more}"
    ending = f"It is over by {_span(values['end'])}."
    if values["end"]["median"] is None:
        ending = f"It is likely to go on beyond {last}."
    yield f"The final size is {_count(values['final_size'])} {outlook.cases}. {ending}"
    beds = outlook.series[asked.beds].observed.name
    if "bed_days" in values:
        yield f"{beds} will add up to {_count(values['bed_days'])} more bed-days."
    if limit := values.get("capacity"):
        first = f", first on {_span(limit['first'])}" if limit["chance"] >= 0.05 else ""
        yield f"The chance that {beds} exceeds {limit['limit']:,.10g} is {_chance(limit['chance'])}{first}."
    for name, own in values["scenarios"].items():
        start = _time(own["from"]) if "from" in own else f"model day {own['from_day']:g}"
        days = f" and {_count(own['bed_days_averted'])} bed-days" if "bed_days_averted" in own else ""
        over = f" The chance of exceeding capacity is {_chance(own['capacity']['chance'])}." if limit else ""
        yield f'"{name}" from {start} averts {_count(own["cases_averted"])} cases{days}.{over}'


def warnings(outlook: Outlook, values: Mapping[str, Any], asked: Question) -> Iterator[str]:
    yield from outlook.cautions
    if next(iter(values["series"].values()))["peak_ahead"] > 0.5:
        yield (
            "The counts have probably not yet peaked, so the peak and the final size rest on the priors as "
            "much as on the data. Forecast again with each new row."
        )
    if values["end"]["upper"] is None:
        yield (
            f"In over 5% of paths the outbreak goes on beyond {asked.calendar.label(outlook.days[-1])}, "
            "where peaks, sizes and what is averted stop being counted. A larger `days` follows it further."
        )
    for track in outlook.series:
        if track.day[-1] < asked.origin:
            yield f"The last count of {track.observed.name} is that of {asked.calendar.label(track.day[-1])}."
    yield from outlook.notes
