"""A study: a model and, optionally, its data."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sickbay.data import Counts, Reading, Source, read_counts
from sickbay.errors import InputError, suggest
from sickbay.model.build import build_model
from sickbay.model.model import Model
from sickbay.model.scenarios import changed
from sickbay.model.scope import STEADY, at
from sickbay.study import text
from sickbay.study.observed import parse_observed
from sickbay.study.schema import FORMAT, READING_KEYS, as_plain, validate

Table = Mapping[str, Any]
# The keys of [data] that say what the counts mean. The others describe a file that the copy replaces.
_MEANING = ("first_day", "gaps", "closed", "closed_as")


class Study:
    """A model and, optionally, its data. The arguments are the keys of a study file.

    `data` is the [data] table, whose "file" may be a DataFrame, or else just the file or the DataFrame.
    The public methods are `read`, `save` and `to_toml`; the rest serve sickbay's own layers.
    """

    def __init__(
        self,
        *,
        population: float | str,
        flows: Table,
        initial: Table,
        parameters: Table | None = None,
        define: Table | None = None,
        observe: Table | None = None,
        totals: Table | None = None,
        scenarios: Table | None = None,
        data: Table | Source | None = None,
        title: str | None = None,
        step: float | None = None,
        protected: Sequence[str] | Mapping[str, str] | None = None,
    ) -> None:
        given = dict(data) if isinstance(data, Mapping) else {"file": data}
        source = given.pop("file", None)
        if isinstance(source, str | os.PathLike):
            source = Path(source).expanduser().absolute()
        tables = {"format": FORMAT, "title": title, "population": population, "step": step, "flows": flows}
        tables |= {"initial": initial, "parameters": parameters, "define": define, "data": given or None}
        tables |= {"observe": observe, "totals": totals, "scenarios": scenarios, "protected": protected}
        self._load(as_plain(tables), text.Places("study"), source)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Study:
        """Open a study file. Its data file is found from the study's own folder."""
        given, path = str(path), Path(path).expanduser()
        content = text.read_bytes(path)
        places = text.Places(given, text.decode(content, given))
        study = cls.from_tables(text.parse_toml(places.text, places.name), places)
        if "file" in study.tables.get("data", {}):
            study.source = Path(
                os.path.normpath(path.parent / Path(study.tables["data"]["file"]).expanduser())
            )
        study.inputs = {path.name: hashlib.sha256(content).hexdigest()}
        return study

    def to_toml(self) -> str:
        """The text of a study file. A DataFrame is not part of it; `save` writes that too."""
        named = {"file": self.source.as_posix()} if isinstance(self.source, Path) else {}
        data = named | self.tables.get("data", {})
        return text.to_toml(self.tables | ({"data": data} if data else {}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study, and its data beside it as NAME-data.csv, so that the two can be moved together."""
        path = Path(path).expanduser()
        for name, content in self.files(path.name, f"{path.stem}-data.csv").items():
            partial = path.with_name(f".{name}.new")
            partial.write_bytes(content.encode())
            partial.replace(path.with_name(name))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.tables == other.tables

    def __repr__(self) -> str:
        return f"<Study {self.title}: {', '.join(flow.label for flow in self.model.flows)}>"

    @classmethod
    def from_tables(
        cls, tables: Table, places: text.Places | None = None, source: Source | Counts | None = None
    ) -> Study:
        study = cls.__new__(cls)
        study._load(as_plain(tables), places or text.Places("study"), source)
        return study

    def _load(self, tables: dict[str, Any], places: text.Places, source: Source | Counts | None) -> None:
        validate(tables, places)
        self.tables: dict[str, Any] = {"format": FORMAT} | tables
        self.places, self.source = places, source
        self.inputs: dict[str, str] = {}
        self.title: str = tables.get("title") or Path(places.name).stem
        self.model, scope = build_model(tables, places)
        data = tables.get("data", {})
        with at(places("data", "first_day")):
            self.first_day = scope.expression(data.get("first_day", 0), STEADY)
        try:
            self.reading = Reading(**{key: data[key] for key in READING_KEYS if key in data})
        except InputError as error:
            raise InputError(error.cause, places("data", error.place), error.remedy) from None
        self.observed = []
        for section in ("observe", "totals"):
            for name, entry in tables.get(section, {}).items():
                with at(place := places(section, name)):
                    self.observed.append(parse_observed(name, entry, scope, section == "totals", place))
        self.scenarios: dict[str, Model] = {}
        for name, entry in tables.get("scenarios", {}).items():
            with at(place := places("scenarios", name)):
                from_day = entry.get("from_day", 0)
                if isinstance(from_day, str):
                    raise InputError("from_day is not a number.", remedy="Write it without quotes.")
                changes = {
                    self._known(k): scope.expression(v, STEADY) for k, v in entry.items() if k != "from_day"
                }
                self.scenarios[name] = changed(self.model, changes, from_day, place)

    def _known(self, name: str) -> str:
        if name not in self.model.parameters:
            raise InputError(f'"{name}" is not a parameter.', remedy=suggest(name, self.model.parameters))
        return name

    def files(self, name: str, data_name: str = "data.csv", comment: str = "") -> dict[str, str]:
        """The study and a clean copy of its data, as texts by file name, which can be moved together."""
        series = [observed for observed in self.observed if not observed.is_total]
        if self.source is None or not series:
            return {name: text.to_toml(self.tables, comment)}
        counts = self.counts
        clock = "day" if counts.dates is None else "date"
        frame = pd.DataFrame({clock: counts.time + counts.origin if counts.dates is None else counts.dates})
        entries = dict(self.tables["observe"])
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
            k: v for k, v in self.tables.get("data", {}).items() if k in _MEANING
        }
        if any((frame[column].dropna() % 1 != 0).any() for column in frame if column != "date"):
            data["decimal"] = "."
        table = frame.to_csv(index=False, lineterminator="\n", float_format="%.15g")
        return {
            name: text.to_toml(self.tables | {"data": data, "observe": entries}, comment),
            data_name: table,
        }

    def revised(self, changes: Table, source: Source | Counts | None = None) -> Study:
        """This study with some top-level keys replaced, and perhaps with other data."""
        study = Study.from_tables(
            self.tables | dict(changes), self.places, self.source if source is None else source
        )
        study.inputs = self.inputs
        if source is None and "counts" in vars(self) and "data" not in changes:
            study.counts = self.counts
        return study

    def fixing(self, values: Mapping[str, float]) -> Study:
        """This study with these parameters fixed."""
        with at("`overrides`"):
            fixed = {self._known(name): value for name, value in values.items()}
        for name, value in fixed.items():
            if not isinstance(as_plain(value), int | float) or not abs(value) < 1e300:
                raise InputError(f"{name} cannot be {value!r}.", "`overrides`", "Give a finite number.")
        population = fixed.pop("N", self.tables["population"])
        return self.revised(
            {"population": population, "parameters": self.tables.get("parameters", {}) | fixed}
        )

    def starting_at(self, values: Mapping[str, float]) -> Study:
        """This study with the `value` of each estimated parameter replaced."""
        entries = dict(self.tables.get("parameters", {}))
        for name in self.model.estimated:
            lower, upper = entries[name]["bounds"]
            entries[name] = entries[name] | {"value": min(max(float(f"{values[name]:.8g}"), lower), upper)}
        return self.revised({"parameters": entries})

    @cached_property
    def counts(self) -> Counts:
        if self.source is None:
            raise InputError(
                "This study has no data.", self.places("data"), "Name a file under [data], or give `data`."
            )
        return self.source if isinstance(self.source, Counts) else read_counts(self.source, self.reading)


StudyLike = Study | str | os.PathLike[str]


def open_study(
    study: StudyLike,
    data: Source | Counts | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
) -> Study:
    """The study that a verb works on: read if need be, with `data`, `overrides` and the reading flags
    applied.
    """
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError("This is not a study.", "study", "Give a Study, or the path of a study file.")
    opened = study if isinstance(study, Study) else Study.read(study)
    flags = reading_keys(reading)
    if data is not None or flags:
        own = {
            key: value
            for key, value in opened.tables.get("data", {}).items()
            if key != "file" or data is None
        }
        opened = opened.revised({"data": own | flags}, data)
    return opened.fixing(overrides) if overrides else opened


def reading_keys(reading: Reading | None) -> dict[str, Any]:
    """The options that differ from the defaults, as keys of [data]."""
    usual = Reading()
    return {
        key: value
        for key, value in dataclasses.asdict(reading or usual).items()
        if value != getattr(usual, key)
    }
