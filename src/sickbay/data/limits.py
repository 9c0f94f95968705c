"""The largest input that is read. docs/data-files.md lists these."""

from sickbay.errors import InputError

LIMITS = {
    "bytes": 500_000_000,
    "rows": 20_000_000,
    "columns": 5_000,
    "cells": 100_000_000,
    "characters in a line": 1_000_000,
    "bytes in a workbook, unpacked": 300_000_000,
    "cells in a sheet": 20_000_000,
    "time steps": 2_000_000,
}


def require_within(unit: str, amount: float, place: str) -> None:
    if amount > LIMITS[unit]:
        cause = f"This is over the limit of {LIMITS[unit]:,} {unit}."
        raise InputError(cause, place, "Keep only the rows and columns that you need.")


def require_shape(rows: int, columns: int, place: str) -> None:
    require_within("rows", rows, place)
    require_within("columns", columns, place)
    require_within("cells", rows * columns, place)
