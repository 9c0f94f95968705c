"""What `trace` says."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from sickbay.data.roster import EVERYONE
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import counted, date, decimals, listed, number, percent, probability
from sickbay.results.numbers import Interval, Words
from sickbay.results.trace import Setting, TraceNumbers

TABLES = TableWords(
    headings={
        "channel": "Source",
        "reached": "Could have infected",
        "offspring": "Expected offspring",
        "infector": "Likeliest infector",
        "infector_probability": "Its probability",
        "inside_probability": "Probability of infection inside",
        "place_kind": "Kind of room",
        "place": "Likeliest room",
        "place_probability": "Its probability",
        "kind": "Kind of room",
        "lower": "95% interval from",
        "upper": "To",
        "room_days": "Room-days",
        "min": "Lowest",
        "max": "Highest",
        "P": "Infectious before onset (P)",
        "I": "Ill (I)",
        "G": "Infected inside (G)",
    },
    cells={
        **dict.fromkeys(("infector_probability", "inside_probability", "place_probability"), probability),
        **dict.fromkeys(("estimate", "lower", "upper", "min", "max", "mean", "sd"), percent),
        "offspring": decimals(2),
    },
)
IDS_LISTED = 10
MAX_R_HAT = 1.05
_NO_SOURCE = {"outside": "Infected on a day off with no source inside", "unknown": "Source unknown"}


def words(numbers: TraceNumbers) -> Words:
    setting = numbers.setting
    assert setting is not None
    findings = [*_counts(numbers, setting), *_infectivity(numbers), *_assumptions(numbers, setting)]
    top = numbers.cases.loc[numbers.cases["offspring"].idxmax()]
    if top["offspring"] > 0:
        findings.append(
            f"Spread inside explains {number(numbers.explained)} cases, or "
            f"{number(numbers.mean_offspring, 2)} a case. Case {top['id']} has the most expected "
            f"offspring, {number(top['offspring'], 2)}."
        )
    if numbers.texts:
        findings.append("To see what measures one or two days earlier would have saved, simulate sepir.toml.")
    return Words(
        f"Who infected whom in {setting.source}", findings, [*setting.notes, *_cautions(numbers, setting)]
    )


def _counts(numbers: TraceNumbers, setting: Setting) -> Iterator[str]:
    cases, threshold = numbers.cases, setting.threshold
    among = "" if setting.population is None else f" among {setting.population:,} people"
    rooms = listed(f"{kind} ({count:,})" for kind, count in setting.rooms.items())
    where = "all in one room" if numbers.kinds == (EVERYONE,) else f"in rooms by {rooms}"
    yield f"{counted(len(cases), 'case')}{among}, {where}. D-day is {date(numbers.d_day)}."
    inside = counted((cases["channel"] == "inside").sum(), "case")
    medians, by_them = (
        ("", "") if numbers.r_hat is None else ("By the laws' median days, ", ", by those days")
    )
    yield f"{medians}{inside} shared a room with an infectious person on the day of infection."
    for channel, opening in _NO_SOURCE.items():
        if len(ids := cases["id"][cases["channel"] == channel]):
            yield f"{opening}{by_them}: {_ids(ids)}."
    if numbers.super_spreaders:
        spreaders = _ids(numbers.super_spreaders)
        yield f"Super-spreaders, who could each have infected more than {threshold}: {spreaders}."
    else:
        yield f"There is no super-spreader: nobody could have infected more than {threshold}."


def _infectivity(numbers: TraceNumbers) -> Iterator[str]:
    if numbers.infectivity is None or numbers.outside is None:
        return
    for kind, room in numbers.infectivity.items():
        where, ratio = "" if numbers.kinds == (EVERYONE,) else f" ({kind})", room.ratio
        text = f"Daily chance that one infectious person infects one other{where}: "
        text += f"{_chance(room.before)} up to D-day, {_chance(room.after)} after."
        if not math.isnan(ratio.estimate):
            change = "it fell" if ratio.upper < 1 else "it rose" if ratio.lower > 1 else "no change is shown"
            estimate, lower, upper = (
                number(value, 2) for value in (ratio.estimate, ratio.lower, ratio.upper)
            )
            text += f" The ratio is {estimate} ({lower} to {upper}): {change}."
        yield text
    yield f"Daily chance of infection from outside: {_chance(numbers.outside)}."
    proviso = ", if the days of E and P are exact. If they vary, give laws to `latent` and `presymptomatic`"
    yield f"Intervals are 95%{proviso if numbers.r_hat is None else ''}."


def _assumptions(numbers: TraceNumbers, setting: Setting) -> Iterator[str]:
    if setting.default_days:
        yield (
            "The days are those of influenza with the ill isolated: people infect others on the two days "
            "before their onset, which is four days after infection. For another illness, give `disease`."
        )
    elif setting.disease is not None and (days := numbers.course):
        ill = f"for {number(days.ill, 2)} days from it" if days.ill_weight else "not once they are ill"
        yield (
            f"{f'For {setting.disease}, the' if setting.disease else 'The'} onset is taken to come "
            f"{number(1 + days.latent + days.presymptomatic, 2)} days after infection on average. People "
            f"are infectious for {number(days.presymptomatic, 2)} days before it, and {ill}."
            + (
                " If the ill were isolated, give `ill_weight=0`."
                if days.ill_weight and days.presymptomatic
                else ""
            )
        )


def _cautions(numbers: TraceNumbers, setting: Setting) -> Iterator[str]:
    if setting.unused_draws:
        yield "`draws` was not used: nothing is drawn unless `latent` or `presymptomatic` is a law."
    if numbers.infectivity is None:
        remedy = "`population`" if numbers.kinds == (EVERYONE,) else "a roster with the healthy (`rooms`)"
        yield (
            "The records hold cases only. Without those who escaped, the infectivity of rooms, the outside "
            "hazard and the effect of measures cannot be estimated, and no study is written. Infectors are "
            "weighed by how fast infection passed among the cases, which is right only if nearly everyone "
            f"fell ill. Give {remedy}."
        )
    if len(recent := numbers.cases["id"][numbers.cases["recent"]]):
        yield (
            f"The records end on {date(numbers.until)}, too soon to have seen all the offspring of "
            f"{_ids(recent)}. If they run on without a case, give `until`."
        )
    if numbers.infectivity and not any(room.ratio.upper < 1 for room in numbers.infectivity.values()):
        yield "The records do not show that infectivity fell after D-day, so no saving from measures is sure."
    if numbers.r_hat is not None and numbers.r_hat > MAX_R_HAT:
        yield f"The two chains disagree (R-hat {numbers.r_hat:.2f}), so the figures are rough. Raise `draws`."
    if numbers.infectivity and not numbers.texts:
        yield "No study is written: that needs people exposed both up to D-day and after it."


def _chance(interval: Interval) -> str:
    if math.isnan(interval.estimate):
        return "not estimable (nobody was exposed)"
    return f"{percent(interval.estimate)} ({percent(interval.lower)} to {percent(interval.upper)})"


def _ids(cases: Iterable[str]) -> str:
    ids = list(cases)
    if len(ids) > IDS_LISTED:
        ids[IDS_LISTED:] = [f"{len(ids) - IDS_LISTED:,} more"]
    return ("cases " if len(ids) > 1 else "case ") + listed(ids)
