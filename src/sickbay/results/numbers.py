"""The typed result of a verb, and the one mapping between it and the saved `Record`.

A verb's result is a frozen dataclass that extends `Numbers`. Each field is a key of result.json, unless it
is declared with `table`, `inline` or `unsaved`. Nested dataclasses, tuples, mappings, arrays and dates
follow from the annotations. A field added after a release needs a default, so that older results open.
"""

from __future__ import annotations

import copy
import dataclasses
import datetime
import functools
import math
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from sickbay.results.record import Record

# A calendar date, or a table's own day number.
When = datetime.date | float
Kind = TypeVar("Kind")


def table(name: str, *, optional: bool = False) -> Any:
    """A DataFrame that is saved as NAME.csv. A result's first table is its main one."""
    return field(default=None, metadata={"table": name}) if optional else field(metadata={"table": name})


def key(name: str = "", *, optional: bool = False) -> Any:
    """A value whose key is not the field's name, or an `optional` one, whose key is left out for None."""
    notes = {"key": name, "optional": optional}
    return field(default=None, metadata=notes) if optional else field(metadata=notes)


def inline() -> Any:
    """An optional dataclass whose keys and tables stand beside its parent's."""
    return field(default=None, metadata={"inline": True})


def unsaved(default: Any = None) -> Any:
    """A fact that only the sentences need. They are saved, so it is not; no page may read it."""
    return field(default=default, metadata={"unsaved": True}, repr=False)


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Numbers:
    """What every result holds.

    `inputs` maps each input's name to its SHA-256, and `texts` holds further files by name. `complete` is
    false when part of the work failed.
    """

    command: ClassVar[str]
    seed: int = unsaved(0)
    complete: bool = unsaved(True)
    inputs: Mapping[str, str] = unsaved(())
    texts: Mapping[str, str] = unsaved(())

    @property
    def main_table(self) -> str | None:
        """The name of the table to put first, if the order of the fields does not."""
        return None


@dataclass(frozen=True)
class Words:
    """What `report.text` makes of a result."""

    title: str
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()


def to_record(numbers: Numbers, words: Words) -> Record:
    tables: dict[str, pd.DataFrame] = {}
    values = _encoded(numbers, tables)
    if numbers.main_table:
        tables = {numbers.main_table: tables[numbers.main_table]} | tables
    said = (words.title, words.findings, words.warnings)
    files, inputs = dict(numbers.texts), dict(numbers.inputs)
    return Record(numbers.command, *said, values, tables, files, inputs, numbers.seed, numbers.complete)


def from_record(kind: type[Kind], record: Record) -> Kind:
    common = {
        "seed": record.seed,
        "complete": record.complete,
        "inputs": record.inputs,
        "texts": record.files,
    }
    found = kind.__new__(kind)
    vars(found).update(_fields_from(kind, record.values, record.tables) | common)
    return found


def native(value: Any) -> Any:
    """`value` with Python's numbers for NumPy's, as a saved result has them, so that a notebook shows 1.8."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if type(value) is dict:
        return {name: native(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(native, value))
    if dataclasses.is_dataclass(value):
        value = copy.copy(value)
        for entry in dataclasses.fields(value):
            if "unsaved" not in entry.metadata:
                object.__setattr__(value, entry.name, native(getattr(value, entry.name)))
    return value


def _encoded(value: Any, tables: dict[str, pd.DataFrame]) -> Any:
    if isinstance(value, Mapping):
        return {name: _encoded(item, tables) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item, tables) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    keys: dict[str, Any] = {}
    for entry in dataclasses.fields(value):
        item, notes = getattr(value, entry.name), entry.metadata
        if "unsaved" in notes or (item is None and notes and notes.get("optional", True)):
            continue
        if "table" in notes:
            tables[notes["table"]] = item
        elif "inline" in notes:
            keys |= _encoded(item, tables)
        else:
            keys[notes.get("key") or entry.name] = _encoded(item, tables)
    return keys


@functools.cache
def _annotations(kind: type) -> dict[str, Any]:
    """Those of saved fields. An unsaved one may name a type that its module imports only for checking."""
    hints: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        saved = [f for f in getattr(base, "__dataclass_fields__", {}).values() if "unsaved" not in f.metadata]
        declared = {f.name: f.type for f in saved if f.name in vars(base).get("__annotations__", {})}
        stand_in = type("Saved", (), {"__annotations__": declared, "__module__": base.__module__})
        hints |= typing.get_type_hints(stand_in)
    return hints


def _fields_from(kind: Any, values: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Raises KeyError if a field that has no default is absent."""
    found = {}
    for entry in dataclasses.fields(kind):
        notes = entry.metadata
        name = notes.get("table") or notes.get("key") or entry.name
        if "inline" in notes:
            try:
                found[entry.name] = _decoded(_annotations(kind)[entry.name], values, tables)
            except KeyError:
                found[entry.name] = None
        elif "table" in notes and name in tables:
            found[entry.name] = tables[name].copy()
        elif "table" not in notes and "unsaved" not in notes and name in values:
            found[entry.name] = _decoded(_annotations(kind)[entry.name], values[name], tables)
        elif entry.default is not dataclasses.MISSING:
            found[entry.name] = entry.default
        elif entry.default_factory is not dataclasses.MISSING:
            found[entry.name] = entry.default_factory()
        else:
            raise KeyError(name)
    return found


def _decoded(kind: Any, value: Any, tables: Mapping[str, pd.DataFrame]) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        if value is None and type(None) in arguments:
            return None
        dated = datetime.date in arguments
        if dated and isinstance(value, str):
            return _decoded(datetime.date, value, tables)
        return _decoded(float if dated else arguments[0], value, tables)
    if value is None:
        return math.nan if kind is float else None
    if kind is datetime.date:
        return (datetime.datetime if "T" in value else datetime.date).fromisoformat(value)
    if np.ndarray in (kind, origin):
        is_text = any(isinstance(item, str) for item in value[:1])
        return np.array(value, "datetime64[s]" if is_text else float)
    if dataclasses.is_dataclass(kind):
        return typing.cast(Any, kind)(**_fields_from(kind, value, tables))
    if origin in (dict, Mapping):
        return {name: _decoded(arguments[1], item, tables) for name, item in value.items()}
    if origin in (tuple, list, Sequence):
        return tuple(_decoded(arguments[0], item, tables) for item in value)
    return value
