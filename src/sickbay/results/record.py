"""A result as plain data, in the form in which it is saved. `numbers` maps it to and from the typed one."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Record:
    """The outcome of one command.

    `values` become the keys of result.json and `tables` its CSV files; the first table is the main one,
    shown in the terminal. `files` are further text files by name, and `inputs` maps each input's name to
    its SHA-256. `complete` is false when part of the work failed, which makes the exit status 1.
    """

    command: str
    title: str
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    seed: int = 0
    complete: bool = True


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Dates become ISO text, and what is missing or infinite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if (
        isinstance(value, np.ndarray)
        and value.ndim == 1
        and value.dtype.kind in "fiub"
        and np.isfinite(value).all()
    ):
        return value.tolist()
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series):
        return [plain(item) for item in value]
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
