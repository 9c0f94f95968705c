"""Result tables as CSV that is safe to open in a spreadsheet and reads back unchanged."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

# A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first. Text that begins
# with an apostrophe gets one too, so that reading can always take exactly one away.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_DTYPES = {"number": "float64", "integer": "Int64", "boolean": "boolean", "text": "object"}


def column_kinds(frame: pd.DataFrame) -> dict[str, str]:
    """Each column's kind: number, integer, boolean, date or text."""
    kinds = {"f": "number", "i": "integer", "u": "integer", "b": "boolean", "M": "date"}
    return {str(name): kinds.get(column.dtype.kind, "text") for name, column in frame.items()}


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with the types that it will have when read back. Missing text is empty text."""
    columns = {}
    for (name, kind), (_, column) in zip(column_kinds(frame).items(), frame.items(), strict=True):
        column = column.reset_index(drop=True)
        if kind == "text":
            columns[name] = column.astype(object).where(column.notna(), "").map(str).astype(str)
        elif kind == "date":
            columns[name] = column.astype("datetime64[s]")
        else:
            whole = kind != "number" and not column.isna().any()
            columns[name] = column.astype(
                _DTYPES[kind].lower().removesuffix("ean") if whole else _DTYPES[kind]
            )
    return pd.DataFrame(columns)


def to_csv(frame: pd.DataFrame) -> bytes:
    guarded = frame.copy()
    for name, kind in column_kinds(frame).items():
        if kind == "text":
            guarded[name] = frame[name].map(_guard)
    # With CR LF as the line end, the writer quotes a cell that holds either one.
    return guarded.rename(columns=_guard).to_csv(index=False, lineterminator="\r\n").encode()


def from_csv(content: bytes, kinds: Mapping[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    frame = pd.read_csv(
        io.BytesIO(content),
        header=0,
        names=list(kinds),
        dtype={
            name: _DTYPES[kind] if kind in ("integer", "boolean") else object for name, kind in kinds.items()
        },
        keep_default_na=False,
        na_values={name: [""] for name, kind in kinds.items() if kind != "text"},
        skip_blank_lines=False,
    )
    for name, kind in kinds.items():
        if kind == "text":
            frame[name] = frame[name].map(lambda text: text.removeprefix("'"))
        elif kind == "number":
            # Python's own conversion gives back every digit; pandas' faster one may not.
            frame[name] = frame[name].map(float).astype(float)
        elif kind == "date":
            frame[name] = pd.to_datetime(frame[name], format="ISO8601")
    return tidy(frame)


def _guard(text: Any) -> Any:
    return f"'{text}" if text.startswith(_GUARDED) or text.lstrip().startswith(_GUARDED[:4]) else text
