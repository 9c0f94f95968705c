"""The one column of new cases that `rt`, `nowcast` and `seasons` read."""

from __future__ import annotations

from sickbay.data import Counts
from sickbay.errors import InputError


def named_column(new: str | None, incidence: str | None) -> str | None:
    if new is not None and incidence is not None and new != incidence:
        raise InputError("This is another name for `new`.", "`incidence`", "Give one of them.")
    column = incidence if new is None else new
    if not isinstance(column, str | None):
        raise InputError(f"{column!r} is not the name of one column.", "`new`")
    return column


def only_column(counts: Counts, *others: object) -> str:
    """The numeric column that is left, besides any that `others` name."""
    taken = [counts.find(name) for name in others if isinstance(name, str)]
    columns = [column for column in counts.columns if column not in taken]
    if len(columns) != 1:
        remedy = f"Name it with `new`. The numeric columns are: {', '.join(columns[:20]) or 'none'}."
        raise InputError("It is not clear which column counts new cases.", counts.name, remedy)
    return columns[0]
