"""A traced outbreak in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sickbay.analyses.trace.rooms import EVERYONE
from sickbay.analyses.trace.tables import Traced
from sickbay.report.text.wording import counted, listed, number, percent

IDS_LISTED = 10
MAX_R_HAT = 1.05


def findings(traced: Traced, cases: pd.DataFrame, spreaders: Sequence[str], threshold: int) -> Iterator[str]:
    outbreak, rooms = traced.outbreak, traced.rooms
    among = f" among {rooms.population:,} people" if rooms.healthy_known else ""
    counts = np.bincount(rooms.room_kind)
    spaces = listed(f"{kind} ({count:,})" for kind, count in zip(rooms.kinds, counts, strict=True))
    setting = "all in one room" if rooms.kinds == (EVERYONE,) else f"in rooms by {spaces}"
    d_day = traced.calendar.worded(outbreak.origin + outbreak.d_day)
    yield f"{counted(len(cases), 'case')}{among}, {setting}. D-day is {d_day}."

    inside = cases["channel"] == "inside"
    yield f"{counted(inside.sum(), 'case')} shared a room with an infectious person on the day of infection."
    for channel, day in (
        ("outside", "Infected on a day off with no source inside"),
        ("unknown", "Source unknown"),
    ):
        if (cases["channel"] == channel).any():
            yield f"{day}: {_ids(cases['id'][cases['channel'] == channel].tolist())}."
    if spreaders:
        yield f"Super-spreaders, who could each have infected more than {threshold}: {_ids(spreaders)}."
    else:
        yield f"There is no super-spreader: nobody could have infected more than {threshold}."
    if rooms.healthy_known:
        yield from _infectivity(traced)
    top = cases.loc[cases["offspring"].idxmax()]
    if top["offspring"] > 0:
        yield (
            f"Spread inside explains {number(cases['offspring'].sum())} cases, or "
            f"{number(cases['offspring'].mean(), 2)} a case. Case {top['id']} has the most expected "
            f"offspring, {number(top['offspring'], 2)}."
        )


def cautions(traced: Traced, cases: pd.DataFrame, r_hat: float | None) -> Iterator[str]:
    if not traced.rooms.healthy_known:
        shared = traced.rooms.kinds == (EVERYONE,)
        yield (
            "The records hold cases only. Without those who escaped, the infectivity of rooms, the outside "
            "hazard and the effect of measures cannot be estimated, and no study is written. Infectors are "
            "weighed by how fast infection passed among the cases, which is right only if nearly everyone "
            f"fell ill. Give {'`population`' if shared else 'a roster with the healthy (`rooms`)'}."
        )
    if cases["recent"].any():
        until = traced.calendar.worded(traced.outbreak.origin + traced.outbreak.until)
        yield (
            f"The records end on {until}, too soon to have seen all the offspring of "
            f"{_ids(cases['id'][cases['recent']].tolist())}. If they run on without a case, give `until`."
        )
    if traced.rooms.healthy_known and not (traced.infectivity.ratios[:, 2] < 1).any():
        yield "The records do not show that infectivity fell after D-day, so no saving from measures is sure."
    if r_hat is not None and r_hat > MAX_R_HAT:
        yield f"The two chains disagree (R-hat {r_hat:.2f}), so its figures are rough. Raise `draws`."


def _infectivity(traced: Traced) -> Iterator[str]:
    chances, ratios = traced.infectivity.chances, traced.infectivity.ratios
    for index, kind in enumerate(traced.rooms.kinds):
        before, after, ratio = chances[1 + 2 * index], chances[2 + 2 * index], ratios[index]
        where = "" if traced.rooms.kinds == (EVERYONE,) else f" ({kind})"
        text = f"Daily chance that one infectious person infects one other{where}: "
        text += f"{_chance(before)} up to D-day, {_chance(after)} after."
        if not np.isnan(ratio[0]):
            verdict = "it fell" if ratio[2] < 1 else "it rose" if ratio[1] > 1 else "no change is shown"
            estimate, lower, upper = (number(value, 2) for value in ratio)
            text += f" The ratio is {estimate} ({lower} to {upper}): {verdict}."
        yield text
    yield f"Daily chance of infection from outside: {_chance(chances[0])}."
    proviso = ", if the days of E and P are exact. If they vary, give laws to `latent` and `presymptomatic`"
    yield f"Intervals are 95%{'' if traced.outbreak.course.varies else proviso}."


def _chance(row: np.ndarray) -> str:
    if np.isnan(row[0]):
        return "not estimable (nobody was exposed)"
    return f"{percent(row[0])} ({percent(row[1])} to {percent(row[2])})"


def _ids(ids: Sequence[str]) -> str:
    return ("cases " if len(ids) > 1 else "case ") + listed(
        [*ids[:IDS_LISTED], *([f"{len(ids) - IDS_LISTED:,} more"] * (len(ids) > IDS_LISTED))]
    )
