"""Year and week numbers, under the three rules in use."""

from __future__ import annotations

import re

import numpy as np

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
    return best[0], (
        f"{read}. The file does not settle this: `reading.weeks` {' or '.join(best[1:])} fits as well, "
        "and would move the dates by up to a week."
    )
