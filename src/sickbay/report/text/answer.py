"""The answer in five plain sentences, and its cautions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from sickbay.report.text.wording import capitalised, date, listed, number, percent, probability, span
from sickbay.results.answer import Answer, Change, Check, CommonSource
from sickbay.results.numbers import Interval

# An explanation is stated alone above the first probability, and is left out below the second.
_SURE, _NEGLIGIBLE = 0.85, 0.15
# A number of people whose interval spans more than this factor is given no central value.
_UNKNOWN = 20
# A growth rate that may be above this, twentyfold a day, is not quoted.
_WILD_GROWTH = math.log(20)
# The people whom one meal or gathering might infect.
_LARGEST_EXPOSURE = 10_000
NAMES = {
    "r0": "R0",
    "r_start": "R at the start",
    "generation_time": "the generation time",
    "reported_share": "the share reported",
}


@dataclass(frozen=True)
class Premises:
    """What the headline says that the answer rests on, and what such data can never show.

    `columns` says what each column was taken to be. `never_shown` ends it if nothing else is open.
    """

    columns: str
    has_total: bool
    mixing: str = "everyone mixes alike"
    never_shown: str = "The counts cannot show who infected whom, or where: that takes a line list."


def with_headline(answer: Answer, premises: Premises) -> Answer:
    assumed, unknown = _assumed(answer, premises), _unknown(answer, premises)
    sentences = (_spread(answer), _size(answer), _ending(answer), assumed, unknown)
    return replace(answer, headline=sentences)


def cautions(answer: Answer) -> list[str]:
    lines = [
        f"The data contradict what was assumed of {NAMES[name]}: they call for "
        f"{number(getattr(answer, name).estimate, 2)}, where {number(low, 2)} to {number(high, 2)} was "
        "expected. Check the disease and the population."
        for name, (low, high) in answer.contradicted.items()
    ]
    if answer.unused_interventions:
        lines.append(
            "The counts can say nothing of what was done on "
            f"{listed(map(date, answer.unused_interventions))}: "
            "that is before the first infections, or not before the last row. Check the `intervention`."
        )
    if answer.unused_bounds:
        lines.append(
            f"The `bounds` on {listed(answer.unused_bounds)} bind only the modellers' illustration: the "
            "answer has no such quantity."
        )
    if answer.rounded:
        lines.append(
            "Most counts are not whole, and were rounded. If they are rates, give the cases instead."
        )
    first = _first_series(answer)
    rate = (first["observed"] / first["width"]).to_numpy()
    if answer.structures and rate.argmax() <= 1 and first["observed"].iloc[0] > 5:
        lines.append(
            "The table begins at or after the peak, so it cannot show how fast the outbreak first spread."
        )
    if answer.infected.lower > answer.population:
        lines.append(
            "There are more cases than people, so some were taken to lose their immunity and be infected "
            "again. The outbreak can then return after it has turned."
        )
    elif answer.lull is not None and len(answer.interventions) < 2:
        lines.append(
            f"The counts fell to a low around {date(answer.lull)} and rose again, but the findings tell "
            "of one turn, and blur the others. Give the date of each change as an `intervention`, or "
            "estimate Rt day by day."
        )
    return lines


def _first_series(answer: Answer) -> pd.DataFrame:
    return answer.predictions[answer.predictions["series"] == answer.predictions["series"].iloc[0]]


def _short(value: float) -> str:
    return f"{value:.1f}" if 0.095 <= abs(value) < 9.95 else number(value, 2)


def ranged(value: Interval, unit: str = "", written: Callable[[float], str] = _short) -> str:
    return f"{written(value.estimate)}{unit} ({written(value.lower)} to {written(value.upper)})"


def people(value: Interval) -> str:
    estimate, lower, upper = (_rounded(each, value) for each in (value.estimate, value.lower, value.upper))
    if 0 < _UNKNOWN * value.lower < value.upper:
        return f"somewhere from {lower} to {upper}"
    return estimate if lower == upper else f"{estimate} ({lower} to {upper})"


def share(value: Interval) -> str:
    return ranged(value, written=percent)


def _rounded(count: float, value: Interval) -> str:
    """To three digits where the interval is wider than that."""
    digits = min(math.log10(max(abs(count), 1)) - 2, math.log10(max(value.upper - value.lower, 1)) - 1)
    return f"{round(count, -max(math.floor(digits), 0)) + 0:,.0f}"


def _misfit(name: str, check: Check) -> str:
    if check.outliers:
        days = listed([*map(date, check.outliers[:3]), *(["other days"] if len(check.outliers) > 3 else [])])
        return f"{name} on {days}"
    if check.erratic:
        return f"the sudden jumps in {name}"
    if check.autocorrelated:
        return f"the long runs of high or low counts in {name}"
    return f"{check.points - check.inside} of the {check.points} counts of {name}"


def _spread(answer: Answer) -> str:
    growth, r = answer.growth_rate, answer.r_start
    each = f"each case infected {ranged(r)} others"
    if answer.r0.estimate > 1.15 * r.estimate:
        each += f", which with nobody immune would be {ranged(answer.r0)}"
    if growth.lower > 0:
        doubling = Interval(*(math.log(2) / rate for rate in (growth.estimate, growth.upper, growth.lower)))
        pace = f"cases doubled every {ranged(doubling, ' days')}"
    elif growth.upper > _WILD_GROWTH:
        pace = "cases changed at a pace that the counts cannot show"
    else:
        rates = (f"{100 * math.expm1(rate):+.0f}%" for rate in (growth.estimate, growth.lower, growth.upper))
        pace = "cases changed by {} a day ({} to {})".format(*rates)
    if not answer.generation_time_known:
        body = f"at first {pace}; how many each case infected depends on the disease, and may be {ranged(r)}."
    else:
        body = f"at first {each}, and {pace}." if growth.lower > 0 else f"at first {each}."
    if faults := [_misfit(name, check) for name, check in answer.checks.items() if not check.passed]:
        return f"No candidate fits {listed(faults)}, so take this as a rough guide: {body}"
    return capitalised(body)


def _size(answer: Answer) -> str:
    by, infected, everyone = (
        f"By {date(answer.last_row)}",
        people(answer.infected),
        f"{answer.population:,.0f}",
    )
    if answer.infected.estimate > answer.population:
        sentence = f"{by}, there had been {infected} infections among {everyone} people"
    else:
        sentence = f"{by}, {infected} of {everyone} people were infected"
    if 1 / _UNKNOWN < answer.reported_share.lower < 0.98 or answer.reported_share.upper < 0.5:
        sentence += f", and {share(answer.reported_share)} of cases were counted"
    later = [
        f'{share(value)} of the counted cases went on to "{name}"' for name, value in answer.shares.items()
    ]
    return sentence + (f"; {listed(later)}." if later else ".")


def _fall(answer: Answer) -> str:
    """The change that lowered R most, with what it did if most draws have R falling from above 1."""
    changes = list(answer.interventions)
    if answer.unstated_change and (not changes or answer.unstated_change.probability > 0.5):
        changes.append(answer.unstated_change)
    if not changes:
        return "transmission fell"
    change = max(changes, key=lambda each: each.r_before.estimate - each.r_after.estimate)
    fell = f"transmission fell {_timing(change)}"
    if change.r_before.estimate <= max(1.0, change.r_after.estimate):
        return fell
    return f"{fell}, and R went from {_short(change.r_before.estimate)} to {ranged(change.r_after)}"


def _timing(change: Change) -> str:
    if change.earliest == change.latest:
        return f"after {date(change.date)}"
    return f"at some time from {span(change.earliest, change.latest)}"


def _exposure(source: CommonSource | None) -> str:
    """The clause that opens the sentence on the ending, if a common source is likely."""
    if not (source and source.probability > 0.5):
        return ""
    if source.infected.estimate > _LARGEST_EXPOSURE:
        return (
            f"cases jumped after {date(source.date)} by more than spread or any one exposure explains, "
            "perhaps through a change in testing, and "
        )
    return (
        f"one exposure around {date(source.date)} probably infected {people(source.infected)} people "
        f"at once (probability {probability(source.probability)}), and "
    )


def _ending(answer: Answer) -> str:
    ended = answer.ended_by
    if _first_series(answer)["observed"].tail(3).all():
        no_growth = "there is too little spread between people for it to grow"
    else:
        no_growth = "it died out, with too little spread between people to keep it going"
    causes = {
        "it ran out of people to infect": ended.depletion,
        _fall(answer): ended.lower_transmission,
        "it is still growing": ended.not_ended,
        no_growth: ended.no_growth,
    }
    likeliest = max(causes, key=causes.__getitem__)
    if causes[likeliest] < _SURE:
        rivals = [
            f"{cause} ({probability(p)})"
            for cause, p in sorted(causes.items(), key=lambda c: -c[1])
            if p >= _NEGLIGIBLE / 2
        ]
        body = f"the counts cannot tell whether {'; or '.join(rivals)}"
    elif causes[likeliest] == ended.not_ended:
        body = (
            f"it is still growing, with R at {ranged(answer.r_now)} (probability "
            f"{probability(ended.not_ended)})"
        )
    elif causes[likeliest] == ended.no_growth:
        body = f"{likeliest} (probability {probability(ended.no_growth)})"
    else:
        body = f"it turned because {likeliest}, with probability {probability(causes[likeliest])}"
        averted = [c.cases_averted for c in answer.interventions if c.cases_averted.lower > 0]
        if len(averted) == len(answer.interventions) == 1:
            body += f"; that averted {people(averted[0])} infections"
    return f"{capitalised(_exposure(answer.common_source) + body)}."


def _assumed(answer: Answer, premises: Premises) -> str:
    if answer.generation_time_known:
        days = f"about {_short(answer.generation_time.estimate)} days from one infection to the next"
        disease = f"{answer.disease}, with {days}" if answer.disease else days
    else:
        disease = "any disease with 2 to 36 days from one infection to the next"
    return (
        f"{premises.columns}; this assumes {disease}, and that {premises.mixing}; ranges are 95% intervals."
    )


def _unknown(answer: Answer, premises: Premises) -> str:
    size = answer.infected
    if len(answer.endings) > 1:
        ran_out, fell = (
            people(answer.endings[name].infected) for name in ("depletion", "lower_transmission")
        )
        tests = "blood tests for antibodies before and after"
        if not premises.has_total:
            tests = f"a count of all who were ill (`total`), or {tests},"
        return (
            f"If it ran out of people, {ran_out} were infected, and if transmission fell, {fell}: {tests} "
            "would help to tell which."
        )
    unknown = []
    if not answer.generation_time_known:
        unknown.append("R, until the `disease` or its `generation_time` is given")
    if answer.ended_by.not_ended > _NEGLIGIBLE:
        unknown.append("how large the outbreak will become")
    if size.upper > 1.25 * size.lower:
        unknown.append(
            "how many were infected beyond the total given, which blood tests would show"
            if premises.has_total
            else "how many cases were missed, which a `total` or blood tests would show"
        )
    if answer.r0.upper > 1.3 * answer.r_start.upper:
        unknown.append(f"how many were immune beforehand, so that R0 may be up to {_short(answer.r0.upper)}")
    return f"The counts leave open {'; and '.join(unknown)}." if unknown else premises.never_shown
