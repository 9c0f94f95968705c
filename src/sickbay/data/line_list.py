"""Telling a list of cases from a table of counts."""

from __future__ import annotations

import re

import numpy as np

from sickbay.data import names
from sickbay.data.clock import holds_dates
from sickbay.data.numbers import mostly
from sickbay.data.table import Table


def is_line_list(table: Table, time: tuple[str, ...]) -> bool:
    """Whether each row is one case. Beside counts, repeated dates are a slip and no evidence."""
    if table.reading.line_list is not None:
        return table.reading.line_list
    others = [
        c for c in table.columns if c not in time and not holds_dates(table, c) and not is_index(table, c)
    ]
    onset = any(names.mentions(column, "onset") for column in time)
    if not others:
        return onset or (len(time) == 1 and len(table.cells[time[0]].labels) < len(table))
    identifiers = [column for column in others if _identifies(table, column)]
    figures = [c for c in others if c not in identifiers and (table.is_numeric(c) or _has_figures(table, c))]
    if any(map(_names_a_count, figures)):
        return False
    if identifiers and onset:
        return True
    # "age" describes a person, but "age 65" counts people.
    personal = [
        column for column in others if names.mentions(column, "personal") and not re.search(r"\d", column)
    ]
    return set(figures) <= set(personal) and bool(identifiers or onset or personal)


def is_index(table: Table, column: str) -> bool:
    """Whether this is the unnamed first column in which pandas and R number the rows."""
    return column == "column_1" and table.dialect.get("header") != 0 and _is_consecutive(table, column)


def _is_consecutive(table: Table, column: str) -> bool:
    if not all(text.isdecimal() for text in table.cells[column].distinct()):
        return False
    return bool((np.diff(np.sort(table.numbers(column))) == 1).all())


def _names_a_count(column: str) -> bool:
    """True of "number ill" and "new_cases", but not of "room number" or "days ill"."""
    if names.mentions(column, "day"):
        return False
    return names.mentions(column, "count") or names.words(column)[:1] == ["number"]


def _has_figures(table: Table, column: str) -> bool:
    """Whether the cells are counts in a form that cannot be read, such as "12 (3%)" or "<5"."""
    return mostly(re.compile(r"\W*\d").match, table.cells[column])


def _identifies(table: Table, column: str) -> bool:
    if len(table.cells[column].labels) < 0.9 * len(table):
        return False
    if names.mentions(column, "identifier"):
        return True
    # A column called "case" or "student" may as well hold counts.
    numbered = len(table) > 3 and _is_consecutive(table, column)
    return names.mentions(column, "person") and (numbered or not _has_figures(table, column))
