"""Telling a list of cases from a table of counts."""

from __future__ import annotations

import re

import numpy as np

from sickbay.data import names
from sickbay.data.clock import holds_dates
from sickbay.data.numbers import mostly
from sickbay.data.table import Table


def is_line_list(table: Table, time: tuple[str, ...]) -> bool:
    """Whether each row is one case. Repeated dates are no evidence: in a table of counts they are a slip."""
    if table.reading.line_list is not None:
        return table.reading.line_list
    others = [column for column in table.columns if column not in time and not holds_dates(table, column)]
    onset = any(names.mentions(column, "onset") for column in time)
    identifiers = [column for column in others if _identifies(table, column, onset)]
    others = [column for column in others if column not in identifiers]
    figures = [column for column in others if table.is_numeric(column) or _has_figures(table, column)]
    if any(map(_names_a_count, figures)):
        return False
    personal = [
        column for column in others if names.mentions(column, "personal") and len(names.words(column)) < 3
    ]
    if identifiers and (onset or personal):
        return True
    unexplained = [column for column in figures if column not in personal]
    return not unexplained and bool(identifiers or onset or personal or not others)


def _names_a_count(column: str) -> bool:
    """True of "number ill" and "new_cases", but not of "room number" or "days ill"."""
    if names.mentions(column, "day"):
        return False
    return names.mentions(column, "count") or names.words(column)[:1] == ["number"]


def _has_figures(table: Table, column: str) -> bool:
    """Whether the cells are counts in a form that cannot be read, such as "12 (3%)" or "<5"."""
    return mostly(re.compile(r"\W*\d").match, table.cells[column])


def _identifies(table: Table, column: str, onset: bool) -> bool:
    cells = table.cells[column]
    if len(cells.labels) < 0.9 * len(table):
        return False
    if names.mentions(column, "identifier"):
        return True
    if not onset or names.words(column)[:1] not in (["case"], ["no"], ["nr"], ["column"]):
        return False
    return not table.is_numeric(column) or bool((np.diff(np.sort(table.lenient_numbers(column))) == 1).all())
