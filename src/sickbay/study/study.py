"""A study: a model and, optionally, its data."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data import Counts, Reading, Source, read_by_group, read_counts
from sickbay.data.table import expanded
from sickbay.errors import InputError
from sickbay.model.build import build_model
from sickbay.model.draft import Call
from sickbay.model.graph import Node, as_node
from sickbay.model.model import Model
from sickbay.model.parser import DATE
from sickbay.model.scenarios import Scenario, changed, read_scenario
from sickbay.model.scope import FIRST_DAY, at
from sickbay.study import text
from sickbay.study.groups import Grouping, repeated
from sickbay.study.observed import parse_observed
from sickbay.study.schema import FORMAT, READING_KEYS, as_plain, validate

Table = Mapping[str, Any]
# The keys of [data] that say what the counts mean. The others describe a file that a clean copy replaces.
_MEANING = ("first_day", "gaps", "closed", "closed_as")
# A contact matrix of more groups than this is saved as a file of its own.
_MOST_INLINE = 30
_PLAIN_HEADING = re.compile(r"[^\W\d][\w \[\]+-]*|[^\W\d]\w*\[[^\[\]]+\]")


class Study:
    """A model and, optionally, its data. The arguments are the keys of a study file, and time is in days.

    The public methods are `read`, `save` and `to_toml`; the rest serve sickbay's own layers.

    Args:
        population: The number of people on day 0, or an expression of parameters. With `groups` it may be
            left out, and is then the sum of their sizes.
        flows: By "SOURCE -> TARGET": a `force` or a `rate` (a person a day), the law of the days `after`
            which people move, or an `inflow` (people a day).
        initial: The people in each compartment on day 0. One may be "rest".
        parameters: By name, a fixed number, or the `bounds` within which to estimate it.
        define: Named expressions.
        observe: By data column, the `model` of what it counts and its `noise`.
        totals: By name, a `model` and the `value` that it had when the outbreak ended.
        scenarios: By name, the parameters to change, perhaps `from_day` on.
        data: The file or DataFrame of counts, or else the [data] table, whose "file" may be a DataFrame.
        title: The heading of its reports.
        step: The days in a step, for a model in discrete time.
        protected: Compartments, such as the vaccinated, whose people R0 counts as if they were not protected.
        groups: By factor, the `sizes` of its groups (people), and their `contacts` (a person a day) or the
            share of contacts made `within` a group.

    Example:
        >>> import sickbay
        >>> study = sickbay.Study(
        ...     population=1000,
        ...     flows={"S -> I": {"force": "0.6 * I / N"}, "I -> R": {"after": "gamma(3, 2)"}},
        ...     initial={"S": "rest", "I": 1},
        ... )
        >>> round(sickbay.simulate(study).r0, 2)
        1.8
    """

    def __init__(
        self,
        *,
        population: float | str | None = None,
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
        groups: Table | None = None,
    ) -> None:
        given = dict(data) if isinstance(data, Mapping) else {"file": data}
        source = given.pop("file", None)
        if isinstance(source, str | os.PathLike):
            source = expanded(source).absolute()
        tables = {"format": FORMAT, "title": title, "population": population, "step": step, "flows": flows}
        tables |= {"initial": initial, "parameters": parameters, "define": define, "data": given or None}
        tables |= {"observe": observe, "totals": totals, "scenarios": scenarios}
        self._load(tables | {"protected": protected, "groups": groups}, text.Places("study"), source)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Study:
        """Open a study file.

        Args:
            path: The TOML file. The files that it names are found from its own folder.

        Returns:
            The study, checked.

        Example:
            >>> import sickbay
            >>> _ = sickbay.example("boarding-school")
            >>> sickbay.Study.read("boarding-school.toml").title
            'Influenza in a boarding school, 1978'
        """
        return open_study(path)

    def to_toml(self) -> str:
        """The text of a study file. A DataFrame is not part of it; `save` writes that too."""
        named = {"file": self.source.as_posix()} if isinstance(self.source, Path) else {}
        data = named | self.tables.get("data", {})
        return text.to_toml(self.tables | ({"data": data} if data else {}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study, and its data beside it as NAME-data.csv, so that the two can be moved together.

        Args:
            path: The TOML file to write or replace. No other file is replaced: if different data have that
                name already, these are called NAME-data-2.csv, and so on.
        """
        path = expanded(path)
        for count in itertools.count(1):
            files = self.files(path.name, f"{path.stem}-data{f'-{count}' if count > 1 else ''}.csv")
            written = files.pop(path.name)
            if not any(text.holds_other(path.with_name(name), content) for name, content in files.items()):
                break
        for name, content in (files | {path.name: written}).items():
            text.write(path.with_name(name), content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.tables == other.tables

    def __repr__(self) -> str:
        return f"<Study {self.title}: {', '.join(self.tables['flows'])}>"

    @classmethod
    def from_tables(
        cls, tables: Table, places: text.Places | None = None, source: Source | Counts | None = None
    ) -> Study:
        study = cls.__new__(cls)
        study._load(tables, places or text.Places("study"), source)
        return study

    def _load(self, given: Table, places: text.Places, source: Source | Counts | None) -> None:
        validate(tables := as_plain(given), places)
        grouping = Grouping(tables, places)
        self.tables: dict[str, Any] = {"format": FORMAT} | tables | {"population": grouping.population}
        if grouping.groups:
            self.tables["groups"] = grouping.entries
        self.places, self.source, self.groups = places, source, grouping.groups
        self.inputs, self.contact_matrices = grouping.inputs, grouping.matrices
        self.title: str = tables.get("title") or Path(places.name).stem
        data = tables.get("data", {})
        try:
            self.reading = Reading(**{key: data[key] for key in READING_KEYS if key in data})
        except InputError as error:
            raise InputError(
                error.cause, places("data", error.place.strip("`").removeprefix("reading.")), error.remedy
            ) from None
        with at(places("data", "first_day")):
            self._timetable = _Timetable(self, str(data.get("first_day", 0)))
        self.model, scope = build_model(self.tables, places, self.groups, self._timetable)
        self._first_day, self.observed = scope.single(scope.known[FIRST_DAY], ""), []
        final = set(self.model.compartments) - {flow.source for flow in self.model.flows}
        for section in (section for section in ("observe", "totals") if section in tables):
            self.tables[section] = repeated(tables[section], scope, self._is_long, places, section)
            for name, entry in self.tables[section].items():
                with at(
                    place := places(section, name if name in tables[section] else name.rpartition("[")[0])
                ):
                    measured = parse_observed(
                        name, entry, scope.observing(), section == "totals", place, final
                    )
                self.observed.append(measured)
        self.scenarios: dict[str, Model] = {}
        self.scenario_changes: dict[str, Scenario] = {}
        for name, entry in tables.get("scenarios", {}).items():
            with at(place := places("scenarios", name)):
                self.scenario_changes[name] = read = read_scenario(entry, self.model, scope)
                self.scenarios[name] = changed(self.model, read.changes, read.from_day or 0, place)
        self.covariates = tuple(dict.fromkeys(scope.covariates))
        del self._timetable.study

    @cached_property
    def first_day(self) -> Node:
        """The model day of the first data row."""
        if (start := self._timetable.start) is None or self.source is None:
            return self._first_day
        return as_node(-self.counts.calendar.day(start, self.places("data", "first_day")))

    @property
    def _is_long(self) -> bool:
        return bool(self.groups and self.reading.group and self.reading.only is None)

    @cached_property
    def counts(self) -> Counts:
        if self.source is None:
            remedy = "Name a file under [data], or give `data`."
            raise InputError("This study has no data.", self.places("data"), remedy)
        return self._read(self.source, self.reading)

    @cached_property
    def _covariate_rows(self) -> Counts:
        """The data with nothing filled in: a row left out may have no cases, but it has a temperature."""
        if self.source is None or not self._is_long or self.reading.gaps == "missing":
            return self.counts
        return self._read(self.source, dataclasses.replace(self.reading, gaps="missing"))

    def _read(self, source: Source | Counts, reading: Reading) -> Counts:
        if isinstance(source, Counts):
            return source
        if not self.groups or not self._is_long:
            return read_counts(source, reading)
        factors = {factor.name.lower(): factor.labels for factor in self.groups.factors}
        labels = factors.get(str(reading.group).lower(), self.groups.labels if len(factors) == 1 else None)
        return read_by_group(source, reading, labels)[0]

    def files(self, name: str, data_name: str = "data.csv", comment: str = "") -> dict[str, str]:
        """The study and a clean copy of its data, as texts by file name, which can be moved together."""
        tables, files = dict(self.tables), {}
        for factor, contacts in self.contact_matrices.items():
            if len(labels := contacts.sizes.labels) > _MOST_INLINE:
                file = f"{data_name.removesuffix('.csv')}-{factor}.csv"
                files[file] = pd.DataFrame(contacts.matrix, labels, labels).to_csv(index_label="group")
                tables["groups"] = tables["groups"] | {factor: tables["groups"][factor] | {"contacts": file}}
        if self.source is not None and (
            self._timetable.is_used or any(not o.is_total for o in self.observed)
        ):
            files[data_name] = self._clean_data(tables, data_name)
        return {name: text.to_toml(tables, comment)} | files

    def _clean_data(self, tables: dict[str, Any], name: str) -> str:
        """The columns in use as CSV text. `tables` are changed to read it."""
        counts, series = self.counts, [observed for observed in self.observed if not observed.is_total]
        clock = "day" if counts.dates is None else "date"
        columns = {clock: counts.time + counts.origin if counts.dates is None else counts.dates}
        headings: dict[str, str] = {}
        counted = [column for each in series for column in (each.extra_column, each.column) if column]
        for column in dict.fromkeys([*self.covariates, *counted]):
            # A heading that a spreadsheet would run, or that a reader could mistake, gets a plain one.
            heading = column if _PLAIN_HEADING.fullmatch(column) else f"column_{len(headings) + 1}"
            while heading.strip().lower() in map(str.lower, columns):
                heading += "_count"
            rows = counts if column in counted else self._covariate_rows
            headings[column], columns[heading] = heading, rows.cells(column)
        for observed in series:
            entry = {key: value for key, value in tables["observe"][observed.name].items() if key != "column"}
            if headings[observed.column] != observed.name:
                entry["column"] = headings[observed.column]
            tables["observe"] = tables["observe"] | {observed.name: entry}
        meaning = {key: value for key, value in self.tables.get("data", {}).items() if key in _MEANING}
        table = pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", float_format="%.15g")
        tables["data"] = {"file": name, "time": clock} | meaning | ({"decimal": "."} if "." in table else {})
        return table

    def revised(self, changes: Table, source: Source | Counts | None = None) -> Study:
        """This study with some top-level keys replaced, and perhaps with other data."""
        study = Study.__new__(Study)
        if source is None and "counts" in vars(self) and "data" not in changes:
            study.counts = self.counts
        study._load(self.tables | dict(changes), self.places, self.source if source is None else source)
        study.inputs = self.inputs
        return study

    def fixing(self, values: Mapping[str, float]) -> Study:
        """This study with these parameters fixed. One that drifts still does, from that value on day 0."""
        with at("`overrides`"):
            fixed: dict[str, Any] = {
                single: value
                for name, value in values.items()
                for single in self.model.single_parameters(name)
            }
        entries = self.tables.get("parameters", {})
        for name, value in fixed.items():
            if not isinstance(as_plain(value), int | float) or not abs(value) < 1e300:
                raise InputError(f"{name} cannot be {value!r}.", "`overrides`", "Give a finite number.")
            if isinstance(entries.get(name), Mapping) and "drift" in entries[name]:
                fixed[name] = {"value": value, "drift": entries[name]["drift"]}
        population = fixed.pop("N", self.tables["population"])
        return self.revised({"population": population, "parameters": entries | fixed})

    def starting_at(self, values: Mapping[str, float]) -> Study:
        """This study with the `value` of each estimated parameter replaced."""
        entries = dict(self.tables.get("parameters", {}))
        for name, estimated in self.model.parameters.items():
            if estimated.bounds:
                value = min(max(float(f"{values[name]:.8g}"), estimated.bounds[0]), estimated.bounds[1])
                base, _, label = name.removesuffix("]").partition("[")
                if name in entries:
                    entries[name] = entries[name] | {"value": value}
                elif not label:
                    # A step of a parameter that drifts.
                    prior = Call.of(estimated.prior.name, *estimated.prior.numbers()).written
                    entries[name] = {"bounds": list(estimated.bounds), "value": value, "prior": prior}
                else:
                    given = entries[base].get("values")
                    given = dict(given) if isinstance(given, Mapping) else {}
                    entries[base] = entries[base] | {"values": given | {label: value}}
        return self.revised({"parameters": entries})


class _Timetable:
    """The `Timetable` of a study that is being read. `start` is the date of day 0, if first_day gives one."""

    def __init__(self, study: Study, first_day: str) -> None:
        self.study, self.is_used, self.unread = study, False, ""
        self.start = _date(first_day) if DATE.fullmatch(first_day) else None

    def day(self, date: str) -> float:
        if self.start is not None:
            return (_date(date) - self.start).days
        if self.study.source is None or not self.study.counts.calendar.dated:
            remedy = "Use a table with dates, or date day 0 under [data], as in first_day = 2020-03-01."
            raise InputError(f"It is not known which model day {date} is.", remedy=remedy)
        self.is_used = True
        return self.study.counts.calendar.day(_date(date), "")

    def column(self, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        if self.study.source is None:
            return None
        try:
            counts = self.study._covariate_rows
        except InputError as error:
            self.unread = f"If it is a data column, the data must first be readable: {error}"
            return None
        if not counts.timeline.table.has(name):
            return None
        if (column := counts.find(name)) in counts.time_columns:
            raise InputError(f"The data column {name} tells the time.", remedy="Write t for the model day.")
        values = counts.numbers(column)
        if not (given := np.isfinite(values)).any():
            raise InputError(f"The data column {name} has no numbers.", remedy="Fill it in.")
        self.is_used = True
        start = 0 if self.start is None else counts.calendar.day(self.start, "")
        return counts.time[given] - start, values[given]


def _date(written: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(written)
    except ValueError:
        raise InputError(f"{written} is not a date.", remedy="Write it as YEAR-MONTH-DAY.") from None


StudyLike = Study | str | os.PathLike[str]


def open_study(
    study: StudyLike,
    data: Source | Counts | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
) -> Study:
    """The study that a verb works on: read if need be, with `data`, `overrides` and `reading` applied."""
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError("This is not a study.", "study", "Give a Study, or the path of a study file.")

    def data_table(tables: Table) -> Table:
        kept = {key: value for key, value in tables.get("data", {}).items() if key != "file" or data is None}
        return {"data": kept | reading_keys(reading)} if data is not None or reading_keys(reading) else {}

    if isinstance(study, Study):
        opened = study.revised(changes, data) if (changes := data_table(study.tables)) else study
    else:
        path = expanded(study)
        content = text.read_bytes(path)
        places = text.Places(str(study), text.decode(content, str(study)), path.parent)
        validate(tables := as_plain(text.parse_toml(places.text, places.name)), places)
        named = tables.get("data", {}).get("file")
        source = places.beside(named) if data is None and named is not None else data
        opened = Study.from_tables(tables | data_table(tables), places, source)
        opened.inputs = {path.name: hashlib.sha256(content).hexdigest()} | opened.inputs
    return opened.fixing(overrides) if overrides else opened


def reading_keys(reading: Reading | None) -> dict[str, Any]:
    """The options that differ from the defaults, as keys of [data]."""
    usual = Reading()
    given = dataclasses.asdict(reading or usual)
    return {key: value for key, value in given.items() if value != getattr(usual, key)}
