"""What columns' names say about their contents."""

from __future__ import annotations

import re
import unicodedata

_WORDS = {
    "date": "date dates datum fecha data datetime timestamp дата",
    "day": "day days time t tag jour dia día giorno день сутки",
    "week": "week weeks wk epiweek isoweek yearweek mmwrweek woche kw kalenderwoche semaine semana неделя",
    "month": "month monat mois mes месяц",
    "year": "year yr epiyear isoyear mmwryear jahr année annee año ano год",
    "hour": "hour hours",
    "start": "start starting starts begin beginning begins commencing sdate weekstart startdate",
    "end": "end ending ended ends edate weekending enddate",
    "onset": "onset prodrome symptom symptoms erkrankungsbeginn",
    "birth": "birth dob born",
    "identifier": "id identifier caseid name",
    "person": "case patient person student pupil resident no nr",
    "link": "source target from to node room class group ward place",
    "personal": "age sex gender",
    "count": "cases count counts n value freq frequency obs new total incidence "
    "deaths ill sick reported confirmed fälle casos",
}
# Words that may stand beside a unit of time without making it a duration or a count.
_QUALIFIERS = {"of", "the", "number", "no", "num", "nr", "index", "epi", "iso", "mmwr", "calendar", "cld"} | {
    "report", "reporting", "outbreak", "study", "epidemiological", "in",
}  # fmt: skip


def key(name: str) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def mentions(name: str, kind: str) -> bool:
    return not set(words(name)).isdisjoint(_WORDS[kind].split())


def tells_time(name: str) -> bool:
    return unit_of(name) is not None or mentions(name, "onset")


def is_familiar(name: str) -> bool:
    """Whether a text is a usual name for a column."""
    return any(mentions(name, kind) for kind in _WORDS)


def unit_of(name: str) -> str | None:
    """ "week" for week_number or "MMWR week", but nothing for cases_per_week."""
    own = [word for word in words(name) if word not in _QUALIFIERS]
    units = [
        next(
            (unit for unit in ("date", "day", "week", "month", "year", "hour") if mentions(word, unit)), None
        )
        for word in own
    ]
    if not units or None in units:
        return None
    return next(unit for unit in ("date", "week", "month", "hour", "day", "year") if unit in units)
