"""What `rt` says."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from sickbay.methods.rt.cori import Flag
from sickbay.report.text.nowcast import reporting_cautions, reporting_findings
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import date, decimals, listed, number, percent, probability, span
from sickbay.results.numbers import Words
from sickbay.results.rt import RtNumbers, Window

TABLES = TableWords(
    headings={
        "mean": "Rt",
        "lower": "95% interval from",
        "upper": "To",
        "model": "The model's Rt",
        "probability_growing": "Probability of growth",
    },
    cells={
        **dict.fromkeys(("mean", "lower", "upper", "model"), decimals(2)),
        "probability_growing": probability,
    },
)
_FLAGS = {
    Flag.EARLY: "less than a serial interval of the outbreak lies before them, so they may be too high",
    Flag.PRIOR: "so few people were infectious that they mostly repeat the prior",
    Flag.FEW: "they hold too few cases for a precise estimate",
    Flag.MISSING: "they lack some counts, or lean on interpolated ones",
    Flag.INCOMPLETE: "some of their cases are still to be reported, and were estimated",
    Flag.UNSEEN: "under half of their infections can have been counted, so Rt is mostly carried over",
}
_MUCH_SAME_DAY, _MUCH_OVERDISPERSION = 0.2, 3


def words(numbers: RtNumbers) -> Words:
    facts, interval = numbers.facts, numbers.serial_interval
    findings = list(_renewal(numbers) if numbers.method == "renewal" else _windows(numbers.windows))
    findings += _beside_the_model(numbers)
    findings.append(
        f"The {'generation time' if facts.is_generation_time else 'serial interval'} has a mean of "
        f"{number(interval.mean)} days and an SD of {number(interval.sd)}."
    )
    if facts.lag is not None:
        findings.append(
            f"A case is dated {number(facts.lag, 2)} days after its infection, on average. "
            + ("That is allowed for." if numbers.method == "renewal" else "The estimates lag by as much.")
        )
    cautions = [*facts.notes, *_cautions(numbers)]
    if numbers.reporting:
        findings += reporting_findings(numbers.reporting)
        cautions += reporting_cautions(numbers.reporting)
    return Words(f"Reproduction number of {facts.column} in {facts.name}", findings, cautions)


def _windows(windows: Sequence[Window]) -> Iterator[str]:
    last = windows[-1]
    if Flag.PRIOR in last.flags:
        yield f"In the last window, {_span(last)}, too few people were infectious to tell Rt."
    else:
        flags = listed(f'"{flag}"' for flag in last.flags)
        flagged = flags and f" That window is flagged {flags}: see the cautions."
        yield f"In the last window, {_span(last)}, Rt is {_estimate(last)}: {_trend(last, 'is')}.{flagged}"
    sound = [window for window in windows if not window.flags]
    if len(sound) > 1:
        top = max(sound, key=lambda window: window.mean)
        yield f"Among the windows with no flag it is highest from {_span(top)}, at {_estimate(top)}."
        above = [place for place, window in enumerate(sound) if window.lower > 1]
        if above and (below := [window for window in sound[above[-1] :] if window.upper < 1]):
            yield f"After it was last clearly above 1, it is clearly below from {_span(below[0])}."


def _renewal(numbers: RtNumbers) -> Iterator[str]:
    rate, doubling, growing = numbers.growth_rate, numbers.doubling_time, numbers.probability_growing
    assert rate and doubling and growing is not None
    last, seen = numbers.windows[-1], [day for day in numbers.windows if Flag.UNSEEN not in day.flags]
    if seen:
        yield (
            f"The last day of infection that the data can speak for is {date(seen[-1].end)}. Rt was then "
            f"{_estimate(seen[-1])}: {_trend(seen[-1], 'was')}."
        )
    yield f"The probability that infections are growing now, on {date(last.end)}, is {probability(growing)}."
    soonest, latest = sorted(map(abs, (doubling.lower, doubling.upper)))
    limits = f" ({number(soonest, 2)} to {number(latest, 2)})" if math.isfinite(latest) else ""
    yield (
        f"Their growth rate is {number(rate.estimate, 2)} a day ({number(rate.lower, 2)} to "
        f"{number(rate.upper, 2)}), at which they would {'double' if rate.estimate > 0 else 'halve'} in "
        f"{number(abs(doubling.estimate), 2)} days{limits}."
    )
    for change in numbers.changes or ():
        yield (
            f"Rt {'rose' if change.after > change.before else 'fell'} from {number(change.before, 2)} to "
            f"{number(change.after, 2)} on about {date(change.date)} "
            f"({span(change.earliest, change.latest)}). The probability that this was abrupt is "
            f"{probability(change.probability)}."
        )


def _beside_the_model(numbers: RtNumbers) -> Iterator[str]:
    held = [
        window.lower <= window.model <= window.upper
        for window in numbers.windows
        if not window.flags and window.model is not None and not math.isnan(window.model)
    ]
    if held:
        ahead = " It runs ahead of the estimate by the delay from infection to report."
        yield (
            f"The model's own Rt lies within the interval in {percent(sum(held) / len(held))} of the windows "
            f"with no flag.{ahead if numbers.method == 'cori' else ''}"
        )


def _cautions(numbers: RtNumbers) -> Iterator[str]:
    facts, windows, is_renewal = numbers.facts, numbers.windows, numbers.method == "renewal"
    for flag, meaning in _FLAGS.items():
        if count := sum(flag in window.flags for window in windows):
            among = f"{len(windows):,} {'days' if is_renewal else 'windows'}"
            yield f'The flag "{flag}" is on {count:,} of {among}: {meaning}.'
    if facts.is_shared and not is_renewal:
        yield (
            "Counts that cover several days were shared among those days along a smooth curve. The intervals "
            "leave out the uncertainty of that."
        )
    if facts.seems_cumulative:
        yield f"Column {facts.column} hardly ever falls. If it holds running totals, give `cumulative`."
    if facts.same_day > _MUCH_SAME_DAY:
        yield (
            "`serial_interval` stands for one day plus a gamma, as in EpiEstim. A plain gamma with this mean "
            f"and SD has {percent(facts.same_day)} under a day, and gives an Rt nearer 1. If cases can "
            "infect that soon, give `generation_time` instead."
        )
    if facts.overdispersion > _MUCH_OVERDISPERSION:
        yield (
            f"Within a window the counts vary {number(facts.overdispersion, 2)} times as much as Poisson "
            "counts, so the intervals are too narrow. `method='renewal'` allows for that, and for weekdays."
        )
    if is_renewal and facts.lag is None:
        yield (
            "With no incubation period, each infection is dated as its case is, which is too late. Give "
            "`disease` or `incubation`."
        )
    if facts.left_out:
        yield f"The first {facts.left_out:,} days are over the renewal model's limit, and were left out."


def _span(window: Window) -> str:
    return span(window.start, window.end)


def _estimate(window: Window) -> str:
    return f"{number(window.mean)} (95% interval {number(window.lower)} to {number(window.upper)})"


def _trend(window: Window, tense: str) -> str:
    if window.lower > 1 or window.upper < 1:
        return f"the outbreak {tense} {'growing' if window.lower > 1 else 'shrinking'}"
    return f"the outbreak may {'be' if tense == 'is' else 'have been'} growing or shrinking"
