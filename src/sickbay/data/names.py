"""What columns' names say about their contents."""

from __future__ import annotations

import itertools
import re
import unicodedata

_WORDS = {
    "date": "date dates datum fecha data datetime timestamp дата dátum tarih ημερομηνία التاريخ تاريخ תאריך",
    "day": "day days time t tag jour dia día giorno день сутки dzień ημέρα اليوم",
    "week": "week weeks wk epiweek isoweek yearweek mmwrweek woche kw kalenderwoche semaine semana неделя "
    "tydzień týden εβδομάδα الأسبوع",
    "month": "month months monat monate mois mes meses месяц",
    "year": "year years yr epiyear isoyear mmwryear jahr année annee año ano год rok έτος السنة",
    "hour": "hour hours hr hrs",
    "minute": "minute minutes",
    "start": "start starting starts begin beginning begins commencing sdate weekstart startdate",
    "end": "end ending ended ends edate weekending enddate",
    "onset": "onset prodrome symptom symptoms erkrankungsbeginn",
    "birth": "birth dob born",
    "identifier": "id identifier caseid name",
    "person": "case patient person student pupil resident no nr",
    "link": "source target from to node room class group ward place",
    "size": "population pop size sizes people persons n children pupils students residents enrolled total",
    "contacts": "contacts all total overall",
    "met": "contact contacted contactee to whom meets met target column",
    "personal": "age sex gender",
    "severe": "death deaths died dead fatal fatalities admission admissions admitted hospitalised "
    "hospitalized hospitalisations hospitalizations icu todesfälle décès muertes fallecidos óbitos",
    "count": "cases count counts n value freq frequency obs new total incidence "
    "deaths ill sick reported confirmed fälle casos przypadki případy κρούσματα الحالات",
}
_UNITS = ("date", "week", "month", "hour", "minute", "day", "year")
# Words that may stand beside a unit of time without making it a duration or a count.
_QUALIFIERS = {"of", "the", "number", "no", "num", "nr", "index", "epi", "iso", "mmwr", "calendar", "cld"} | {
    "report", "reporting", "outbreak", "study", "epidemiological", "in", "elapsed", "cdc",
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
    kinds = _WORDS.keys() - {"start", "end", "size", "contacts", "met", "severe"}
    return any(mentions(name, kind) for kind in kinds)


def unit_of(name: str) -> str | None:
    """ "week" for week_number, "MMWR week" or "weeks since onset", but nothing for cases_per_week."""
    parts = list(itertools.takewhile(lambda word: word not in ("since", "after"), words(name)))
    parts = [word for word in parts if word not in _QUALIFIERS]
    # In "time (years)" and "time_h" the other word gives the unit.
    if len(parts) > 1 and parts[0] in ("time", "t"):
        parts = [{"h": "hour", "d": "day", "min": "minute"}.get(word, word) for word in parts[1:]]
    units = [next((unit for unit in _UNITS if mentions(word, unit)), None) for word in parts]
    if not units or None in units:
        return None
    return next(unit for unit in _UNITS if unit in units)
