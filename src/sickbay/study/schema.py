"""The keys of a study file and their types."""

from __future__ import annotations

import dataclasses
import datetime
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError

from sickbay.data import Reading
from sickbay.errors import InputError, suggest
from sickbay.model.draft import as_start
from sickbay.model.parser import DATE
from sickbay.model.scope import Locator

FORMAT = 1
MAX_ENTRIES = 500


def _bound(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise ValueError("a number")
    if isinstance(value, int) and abs(value) > 1e300:
        raise ValueError("a smaller number")
    return value


def _number(value: Any) -> float:
    if not math.isfinite(_bound(value)):
        raise ValueError("a finite number")
    return value


def _formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("a number, or an expression in quotes")
    return value if isinstance(value, str) else _number(value)


def _or_date(check: Callable[[Any], float]) -> PlainValidator:
    return PlainValidator(lambda value: value if DATE.fullmatch(str(value)) else check(value))


def _or_by_group(check: Callable[[Any], Any]) -> PlainValidator:
    """One value, or a table of them by label."""
    return PlainValidator(
        lambda value: [*map(check, value.values())] if isinstance(value, dict) else check(value)
    )


def _amount(value: Any) -> float:
    if _number(value) < 0:
        raise ValueError("0 or more")
    return value


def _values(value: Any) -> Any:
    if not isinstance(value, list | dict):
        raise ValueError("a list of numbers, or a table of them by label")
    return [*map(_number, value.values() if isinstance(value, dict) else value)]


def _compartments(value: Any) -> Any:
    words = value.values() if isinstance(value, dict) else value
    if not isinstance(value, list | dict) or not all(isinstance(word, str) for word in words):
        raise ValueError('a list such as ["V"], or a table such as { V = "S" }')
    return value


Number = Annotated[float, _or_date(_number)]
Bounds = Annotated[list[Annotated[float, _or_date(_bound)]], Field(min_length=2, max_length=2)]
Formulas = Annotated[Any, _or_by_group(_formula)]
Formula = Annotated[str | float, PlainValidator(_formula)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Days = Annotated[float, Field(ge=1e-3, le=366)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class _Drift(_Table):
    every: Days
    sd: Annotated[float, Field(gt=0, le=10)]
    until: Number


class _Bounded(_Table):
    bounds: Bounds
    value: Number = 0
    prior: str = ""


class _Estimated(_Bounded):
    drift: _Drift | None = None


class _Drifting(_Table):
    value: Number
    drift: _Drift


class _ByGroup(_Bounded):
    by: str
    bounds: Bounds = []
    values: Annotated[Any, PlainValidator(_values)] = []


class _Factor(_Table):
    sizes: Any
    contacts: Any = None
    within: Formula = 0
    transpose: bool = False
    reciprocal: bool = False
    merge: dict[str, list[str]] = {}


class _Fixed(_Table):
    value: Number


class _Flow(_Table):
    force: Formula = 0
    rate: Formula = 0
    after: str = ""
    inflow: Formulas = 0
    skip: Formula = 0
    share: Formula = 0


class _Start(_Table):
    count: Formulas
    entered_over: Formula = 0


class _Series(_Table):
    model: str
    by: str = ""
    column: str = ""
    noise: str = ""
    weight: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1
    active_days: Days = 1
    cumulative: bool = False


class _Total(_Table):
    model: str
    by: str = ""
    value: Annotated[Any, _or_by_group(_amount)]
    noise: str = ""
    weight: Amount = 1


class _Expression(_Table):
    value: Formula


class _Study(_Table):
    format: int = FORMAT
    title: Annotated[str, Field(max_length=500)] = ""
    population: Formula = 0
    groups: Annotated[dict[str, Any], Field(max_length=8)] = {}
    step: Days = 1
    protected: Annotated[list[str] | dict[str, str], PlainValidator(_compartments)] = []
    flows: Annotated[dict[str, Any], Field(min_length=1, max_length=MAX_ENTRIES)]
    initial: Annotated[dict[str, Any], Field(max_length=MAX_ENTRIES)]
    parameters: Annotated[dict[str, Any], Field(max_length=MAX_ENTRIES)] = {}
    define: Annotated[dict[str, Formula], Field(max_length=MAX_ENTRIES)] = {}
    data: dict[str, Any] = {}
    observe: Annotated[dict[str, Any], Field(max_length=MAX_ENTRIES)] = {}
    totals: Annotated[dict[str, Any], Field(max_length=MAX_ENTRIES)] = {}
    scenarios: Annotated[dict[str, dict[str, Formulas]], Field(max_length=MAX_ENTRIES)] = {}


# Each section's entries: their form as a table, and as a bare value if they may be one.
_ENTRIES: dict[str, tuple[type[_Table], type[_Table] | None]] = {
    "parameters": (_Estimated, _Fixed),
    "flows": (_Flow, None),
    "groups": (_Factor, None),
    "initial": (_Start, _Expression),
    "observe": (_Series, None),
    "totals": (_Total, None),
}
READING_KEYS = tuple(field.name for field in dataclasses.fields(Reading))


def as_plain(value: Any, depth: int = 0) -> Any:
    """A copy in the types that TOML has, so that tuples and NumPy's numbers serve from Python.

    A date becomes its ISO text.
    """
    if isinstance(value, datetime.date | np.datetime64):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, Mapping) and depth < 8:
        # Below the sections' own names, a key may be a group's label, which Python may give as a number.
        items = ((str(key) if depth > 1 else key, item) for key, item in value.items() if item is not None)
        return {key: as_plain(item, depth + 1) for key, item in items}
    if isinstance(value, list | tuple | np.ndarray) and depth < 8:
        return [as_plain(item, depth + 1) for item in value]
    return value.item() if isinstance(value, np.generic) and isinstance(value, numbers.Real) else value


def validate(tables: Mapping[str, Any], locate: Locator) -> None:
    version = tables.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        remedy = "Upgrade sickbay to open it." if version > FORMAT else f"Write format = {FORMAT}."
        raise InputError(
            f"This study is in format {version}; this sickbay reads {FORMAT}.", locate("format"), remedy
        )
    _check(_Study, tables, (), locate)
    for section, (as_table, as_value) in _ENTRIES.items():
        for name, entry in tables.get(section, {}).items():
            if section == "initial" and isinstance(entry, Mapping) and "groups" in tables:
                _check(as_table, as_start(entry), (section, name), locate)
            elif section == "parameters" and isinstance(entry, Mapping) and "by" in entry:
                _check(_ByGroup, entry, (section, name), locate)
            elif section == "parameters" and isinstance(entry, Mapping) and {*entry} == {"value", "drift"}:
                _check(_Drifting, entry, (section, name), locate)
            elif as_value is None or isinstance(entry, Mapping):
                _check(as_table, entry, (section, name), locate)
            else:
                _check(as_value, {"value": entry}, (section, name), locate, name)
    for key, value in tables.get("data", {}).items():
        if key not in ("file", "first_day", *READING_KEYS):
            remedy = suggest(key, ["file", "first_day", *READING_KEYS])
            raise InputError(f'"{key}" is not a key of [data].', locate("data", key), remedy)
        if key == "first_day":
            _check(_Expression, {"value": value}, ("data", key), locate, key)
        if key == "file" and (not isinstance(value, str) or "\0" in value):
            raise InputError("file is not a file's name.", locate("data", key), "Put the name in quotes.")


def _check(form: type[_Table], entry: Any, path: tuple[str, ...], locate: Locator, called: str = "") -> None:
    try:
        form.model_validate(entry)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
        keys = [str(key) for key in error["loc"] if not isinstance(key, int)]
        key, place = called or (keys or path)[-1], locate(*path, *keys)
        fields = (_Drift if "drift" in keys else form).model_fields
        if error["type"] == "extra_forbidden":
            raise InputError(f'"{key}" is not a key here.', place, suggest(key, fields)) from None
        if error["type"] == "missing":
            raise InputError(f'"{key}" is missing.', place, "Add it.") from None
        wanted = error["msg"].replace("Value error, ", "It should be ").replace("Input should", "It should")
        if error["type"] == "model_type":
            wanted = f"Write a table, such as {{ {next(iter(fields))} = ... }}"
        raise InputError(f'"{key}" cannot be {repr(error["input"])[:60]}.', place, f"{wanted}.") from None
