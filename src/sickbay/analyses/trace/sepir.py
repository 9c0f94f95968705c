"""The estimates as a study: a well-mixed SEPIR model in daily steps, with scenarios for earlier measures."""

from __future__ import annotations

import numpy as np
import tomlkit

from sickbay.analyses.trace.tables import Traced

EARLIER = {"one_day_earlier": 1, "two_days_earlier": 2}


def sepir_study(traced: Traced, title: str) -> str | None:
    """The study's text, or None if nobody was exposed in one of the two periods.

    Day 0 is the first day on which anyone is infectious, in the state that the records give for it.
    """
    outbreak, course = traced.outbreak, traced.outbreak.course
    first = int(outbreak.start.min())
    hazards = _well_mixed_hazards(traced)
    if hazards is None:
        return None
    later = outbreak.infected >= first
    outside = (1 - traced.sources.inside[later]).sum() / outbreak.at_risk()[first:].sum()
    infectious = "(P + ill_weight * I)" if course.ill_weight else "P"

    study = tomlkit.document()
    study.add(tomlkit.comment(f"Day 0 is {traced.calendar.worded(outbreak.origin + first)}."))
    study.add(
        tomlkit.comment("before and after are daily hazards from one infectious person to any one other.")
    )
    study.update({"format": 1, "title": title, "population": traced.rooms.population, "step": 1})
    study["parameters"] = {
        "before": _rounded(hazards[0]),
        "after": _rounded(hazards[1]),
        "outside": _rounded(outside),
        "outside_until": int(np.flatnonzero(outbreak.seen >= 0.5).max(initial=first)) - first,
        "d_day": outbreak.d_day - first,
        "days_earlier": 0,
    } | ({"ill_weight": course.ill_weight} if course.ill_weight else {})
    study["define"] = {
        "hazard": "before if t < d_day + 1 - days_earlier else after",
        "imported": "outside if t < outside_until + 1 else 0",
    }
    ill_days = np.bincount(outbreak.last_ill - outbreak.onset + 1) / len(outbreak.onset)
    study["flows"] = {
        "S -> E": _inline(force=f"1 - exp(-hazard * {infectious} - imported)"),
        "E -> P": _inline(after=_law(course.latent)),
        "P -> I": _inline(after=_law(course.presymptomatic)),
        "I -> R": _inline(after=_law(ill_days)),
    }
    incubating = ~later & (outbreak.start > first)
    waited = int((first - outbreak.infected[incubating]).max(initial=1))
    exposed = (
        _inline(count=int(incubating.sum()), entered_over=waited) if waited > 1 else int(incubating.sum())
    )
    study["initial"] = {"S": "rest", "E": exposed, "P": int((outbreak.start == first).sum())}
    study["scenarios"] = {name: {"days_earlier": days} for name, days in EARLIER.items()}
    return tomlkit.dumps(study)


def _well_mixed_hazards(traced: Traced) -> np.ndarray | None:
    """Up to D-day and after: the hazard that, between all pairs, adds up to what the rooms' hazards do."""
    outbreak = traced.outbreak
    in_rooms = outbreak.exposure(outbreak.healthy * outbreak.seen + outbreak.susceptible_cases(), traced.load)
    expected = (in_rooms * traced.infectivity.hazards)[1:].reshape(-1, 2).sum(axis=0)
    weight = outbreak.infectiousness(outbreak.window)
    infectious = np.bincount(outbreak.window[weight > 0], weight[weight > 0], len(outbreak.off))
    pairs = np.bincount(outbreak.days > outbreak.d_day, infectious * outbreak.at_risk(), 2)
    estimated = ~np.isnan(traced.infectivity.chances[1:, 0].reshape(-1, 2)).all(axis=0)
    return expected / pairs if estimated.all() and pairs.all() else None


def _law(chances: np.ndarray) -> str:
    if np.count_nonzero(chances) == 1:
        return f"fixed({np.argmax(chances)})"
    shares = np.diff(np.cumsum(chances).round(6), prepend=0)
    return f"table({', '.join(f'{share:.6f}'.rstrip('0').rstrip('.') for share in shares)})"


def _inline(**entries: str | int) -> tomlkit.items.InlineTable:
    table = tomlkit.inline_table()
    table.update(entries)
    return table


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
