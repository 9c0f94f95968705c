"""A study and a clean copy of its data, as files that can be moved together."""

from __future__ import annotations

import re

import pandas as pd

from sickbay.study.study import Study
from sickbay.study.text import to_toml

# The keys of [data] that say what the counts mean. The others describe a file that the copy replaces.
_MEANING = ("first_day", "gaps", "closed", "closed_as")


def portable_files(study: Study, name: str, data_name: str = "data.csv", comment: str = "") -> dict[str, str]:
    series = [observed for observed in study.observed if not observed.is_total]
    if study.source is None or not series:
        return {name: to_toml(study.tables, comment)}
    counts = study.counts
    clock = "day" if counts.dates is None else "date"
    frame = pd.DataFrame({clock: counts.time + counts.origin if counts.dates is None else counts.dates})
    entries = dict(study.tables["observe"])
    copied: dict[str, str] = {}
    for column in dict.fromkeys(c for s in series for c in (s.extra_column, s.column) if c):
        # A heading that a spreadsheet would run, or that a reader could mistake, gets a plain one.
        heading = column if re.fullmatch(r"[^\W\d][\w -]*", column) else f"column_{len(copied) + 1}"
        while heading.strip().lower() in map(str.lower, frame):
            heading += "_count"
        copied[column], frame[heading] = heading, counts.numbers(column)
    for observed in series:
        entry = {key: value for key, value in entries[observed.name].items() if key != "column"}
        renamed = copied[observed.column] != observed.name
        entries[observed.name] = entry | ({"column": copied[observed.column]} if renamed else {})
    data = {"file": data_name, "time": clock} | {
        k: v for k, v in study.tables.get("data", {}).items() if k in _MEANING
    }
    if any((frame[column].dropna() % 1 != 0).any() for column in frame if column != "date"):
        data["decimal"] = "."
    text = frame.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    return {name: to_toml(study.tables | {"data": data, "observe": entries}, comment), data_name: text}
