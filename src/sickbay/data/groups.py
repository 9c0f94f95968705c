"""Groups of people: their sizes, their contacts, and their counts. Groups are matched by label.

C[i, j] is the number of people of group j whom one person of group i meets in a day. Every meeting has two
sides, so N[i] C[i, j] = N[j] C[j, i]: the matrix is reciprocal (Wallinga, Teunis and Kretzschmar 2006,
American Journal of Epidemiology 164:936).
"""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.cells import column_of
from sickbay.data.counts import Counts, over_time, read_counts
from sickbay.data.layout import TOTAL
from sickbay.data.numbers import CARRIED
from sickbay.data.reading import Reading, require_shape, require_within
from sickbay.data.table import AS_FOUND, Source, Table, read_table
from sickbay.errors import InputError, suggest

# The share of a group's meetings that may lack their other side, as after rounding to two digits.
_ROUNDING = 0.03
# A matrix looks transposed if its transpose has less than this share of its asymmetry.
_BETTER_TRANSPOSED = 0.9


@dataclass(frozen=True, eq=False)
class Sizes:
    """The `people` in each group. `inputs` has the SHA-256 of the file that gave them, by its name."""

    labels: tuple[str, ...]
    people: np.ndarray
    inputs: Mapping[str, str] = field(default_factory=dict)

    def membership(
        self, bands: Mapping[str, Sequence[str]], place: str
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """The labels after merging, and which of them (rows) holds each present group (columns)."""
        if not isinstance(bands, Mapping) or not all(
            isinstance(b, list | tuple) and b for b in bands.values()
        ):
            remedy = 'List the groups in each band, as in young = ["0-4", "5-9"].'
            raise InputError("These are not bands of groups.", place, remedy)
        members = [(str(member), str(band)) for band, listed in bands.items() for member in listed]
        positions = match_labels([member for member, _ in members], self.labels, place)
        band_of = {position: band for position, (_, band) in zip(positions, members, strict=True)}
        staying = [label for position, label in enumerate(self.labels) if position not in band_of]
        _require_distinct([*map(str, bands), *staying], place)
        codes, labels = pd.factorize(
            np.array([band_of.get(i, old) for i, old in enumerate(self.labels)], object)
        )
        return tuple(labels), np.eye(len(labels))[codes].T

    def merged(self, bands: Mapping[str, Sequence[str]], place: str = "") -> Sizes:
        """Each band takes the place of its first group. Groups in no band stay."""
        labels, holds = self.membership(bands, place)
        return replace(self, labels=labels, people=holds @ self.people)


@dataclass(frozen=True)
class Reciprocity:
    """The `pair` of groups that disagree most: one reports `forth` meetings a day, the other `back`."""

    holds: bool
    looks_transposed: bool
    pair: tuple[str, ...]
    forth: float
    back: float


@dataclass(frozen=True, eq=False)
class ContactMatrix:
    """Contacts a day, in the order of `sizes`. The row is the person, and the column is whom they meet."""

    sizes: Sizes
    matrix: np.ndarray
    inputs: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def meetings(self) -> np.ndarray:
        """The contacts a day of a whole group."""
        return self.sizes.people[:, None] * self.matrix

    @property
    def reciprocity(self) -> Reciprocity:
        meetings = self.meetings
        between = meetings - np.diag(np.diag(meetings))
        holds = bool((np.abs(between - between.T).sum(1) <= _ROUNDING * (between + between.T).sum(1)).all())
        flipped = _asymmetry(self.transposed().meetings) < _BETTER_TRANSPOSED * _asymmetry(meetings)
        i, j = np.unravel_index(np.argmax(meetings - meetings.T), meetings.shape)
        pair = (self.sizes.labels[i], self.sizes.labels[j])
        return Reciprocity(holds, flipped and not holds, pair, float(meetings[i, j]), float(meetings[j, i]))

    def transposed(self) -> ContactMatrix:
        return replace(self, matrix=self.matrix.T.copy())

    def reciprocal(self) -> ContactMatrix:
        """Each pair of groups has the mean of the meetings that its two sides report."""
        return replace(self, matrix=(self.meetings + self.meetings.T) / (2 * self.sizes.people[:, None]))

    def merged(self, bands: Mapping[str, Sequence[str]], place: str = "") -> ContactMatrix:
        """As `Sizes.merged`. The number of meetings is kept, and so is reciprocity."""
        sizes, holds = self.sizes.merged(bands, place), self.sizes.membership(bands, place)[1]
        return replace(self, sizes=sizes, matrix=holds @ self.meetings @ holds.T / sizes.people[:, None])


def _asymmetry(meetings: np.ndarray) -> float:
    """The share of the meetings between groups that lack their other side."""
    between = meetings.sum() - np.trace(meetings)
    return float(np.abs(meetings - meetings.T).sum() / (2 * between)) if between > 0 else 0.0


def _label_key(label: str) -> str:
    """The same for "0-4", "0 – 4" and "0 to 4", and for "7", "07" and "7.0"."""
    key = names.key(re.sub(r"[–—−]|(?<=\d)(?:[ _]*to[ _]*|[ _]+)(?=\d)", "-", label))
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$", "", key)


def _require_distinct(labels: Sequence[str], place: str) -> None:
    seen: set[str] = set()
    for label in labels:
        if (key := _label_key(label)) in seen or not key:
            cause = f'The group "{label[:60]}" is given twice.' if key else "A group has no label."
            raise InputError(cause, place, "Give each group once, under a label of its own.")
        seen.add(key)


def match_labels(given: Iterable[Any], known: Sequence[str], place: str, *, whole: bool = False) -> list[int]:
    """The position in `known` of each of the distinct labels `given`. If `whole`, none may be left out."""
    labels, position = [str(label) for label in given], {_label_key(k): i for i, k in enumerate(known)}
    _require_distinct(labels, place)
    for label in labels:
        if _label_key(label) not in position:
            raise InputError(f'"{label[:60]}" is not one of the groups.', place, suggest(label, known))
    positions = [position[_label_key(label)] for label in labels]
    if whole and (absent := sorted(set(range(len(known))) - set(positions))):
        more = f" or {len(absent) - 1:,} more" if len(absent) > 1 else ""
        cause = f'There is nothing for the group "{known[absent[0]][:60]}"{more}.'
        raise InputError(cause, place, "Add it here, or remove it from the sizes.")
    return positions


def _amount(value: Any, what: str, place: str, *, positive: bool = False) -> float:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not number or not 0 <= value < 1e15 or (positive and value == 0):
        shown = (
            "missing" if value != value else f"{value:g}" if isinstance(value, float) else repr(value)[:40]
        )
        raise InputError(
            f"{what} is {shown}.", place, f"Give a number {'above 0' if positive else 'from 0 up'}."
        )
    return float(value)


def read_sizes(source: Mapping[Any, float] | Source, place: str = "`sizes`") -> Sizes:
    """Sizes by label, or from a table: labels and sizes in two columns, or one row with labels above it."""
    inputs: dict[str, str] = {}
    if isinstance(source, Mapping | pd.Series):
        entries = [(str(label), size, place) for label, size in source.items()]
    else:
        table = read_table(source)
        entries, inputs, place = _listed_sizes(table), {table.name: table.sha256}, table.name
    require_within("groups", len(entries), place)
    if not entries:
        raise InputError("There are no groups.", place, "Give each group's label and size.")
    labels = tuple(" ".join(label.split()) for label, _, _ in entries)
    _require_distinct(labels, place)
    people = [
        _amount(size, f'The size of "{label[:60]}"', row, positive=True) for label, size, row in entries
    ]
    return Sizes(labels, np.array(people), inputs)


def _listed_sizes(table: Table) -> list[tuple[str, float, str]]:
    require_within("groups", len(table), table.name)
    columns = table.data_columns()
    if len(table) == 1 and table.dialect.get("header") != 0 and all(map(table.is_numeric, columns)):
        return [(column, table.numbers(column)[0], table.place(0, column)) for column in columns]
    columns = columns if len(columns) > 1 else list(table.columns)
    size = _value_column(table, columns, "size", 1)
    label = min((c for c in columns if c != size), key=table.is_numeric)
    places = (table.place(row, size) for row in range(len(table)))
    entries = zip(table.text(label), table.numbers(size), places, strict=True)
    whole = table.numbers(size).sum() / 2
    return [
        entry
        for entry in entries
        if not (TOTAL.fullmatch(entry[0]) and math.isclose(entry[1], whole, rel_tol=0.01))
    ]


def _value_column(table: Table, columns: list[str], kind: str, labelling: int) -> str:
    """The one column of numbers beside those that hold labels, or the one whose name says that it is."""
    numeric = [column for column in columns if table.is_numeric(column)]
    named = [column for column in numeric if names.mentions(column, kind)]
    # Labels that are numbers stand first.
    others = numeric[max(labelling - (len(columns) - len(numeric)), 0) :]
    for candidates in ([column for column in named if column in others], named, others):
        if len(candidates) == 1 and len(columns) > labelling:
            return candidates[0]
    example = "population" if kind == "size" else "contacts"
    cause = f"It is not clear which column holds the {example}: {', '.join(columns[:20])}."
    raise InputError(cause, table.name, f'Give the labels first, and call the right column "{example}".')


def read_contacts(
    source: Sequence[Sequence[float]] | Mapping[Any, Mapping[Any, float]] | np.ndarray | Source,
    sizes: Sizes,
    place: str = "`contacts`",
) -> ContactMatrix:
    """Contacts by label, from a table (wide or long), or as rows of numbers in the order of the sizes."""
    count, labels = len(sizes.labels), sizes.labels
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        table = _without_totals(_labelled(source, labels), labels)
        headed = sum(map({*map(_label_key, labels)}.__contains__, map(_label_key, table.columns)))
        matrix, notes = (_wide(table, labels), ()) if 2 * headed >= count else _long(table, labels)
        return ContactMatrix(sizes, matrix, {table.name: table.sha256}, (*table.notes, *notes))

    def in_order(entries: Any) -> Sequence[Any]:
        if isinstance(entries, Mapping):
            order = np.argsort(match_labels(entries, labels, place, whole=True))
            return [*map(list(entries.values()).__getitem__, order)]
        if not isinstance(entries, list | tuple | np.ndarray) or np.ndim(np.array(entries, object)) == 0:
            entries = ()
        if len(entries) != count:
            cause = f"There are {count:,} groups, so the contacts need {count:,} rows of {count:,} numbers."
            raise InputError(cause, place, "The row is the person, and the column is whom they meet.")
        return entries

    rows = [
        [_amount(cell, "A number of contacts", place) for cell in in_order(row)] for row in in_order(source)
    ]
    return ContactMatrix(sizes, np.array(rows))


def _labelled(source: Source, labels: Sequence[str]) -> Table:
    """The table with its header, which does not look like one where the labels are numbers."""
    if isinstance(source, pd.DataFrame):
        numbered = pd.api.types.is_integer_dtype(source.index) and source.index.name is None
        keys = [sorted(_label_key(str(label)) for label in axis) for axis in (source.index, source.columns)]
        return read_table(source.rename_axis("group") if numbered and keys[0] == keys[1] else source)
    table, keys = read_table(source), [sorted(map(_label_key, labels))]
    if table.dialect["header"] == 0:
        top = [_label_key(table.cells[column][0]) for column in table.columns]
        if len(table) == len(labels) + 1 and sorted(top[-len(labels) :]) in keys:
            return read_table(source, Reading(header=int(table.rows[0])))
        if len(table) == len(labels) and len(top) - len(labels) in (0, 1):
            remedy = "Write the groups' labels above the columns and before the rows."
            raise InputError("The matrix has no labels, so its order is unknown.", table.name, remedy)
    return table


def _is_total(text: str, labels: Sequence[str] | None) -> bool:
    return bool(TOTAL.fullmatch(text)) and _label_key(text) not in map(_label_key, labels or ())


def _without_totals(table: Table, labels: Sequence[str]) -> Table:
    totals = np.zeros(len(table), bool)
    for column in filter(lambda column: not table.is_numeric(column), table.columns):
        totals |= table.cells[column].apply(lambda text: _is_total(text, labels), bool)
    return table.take(np.flatnonzero(~totals)) if 0 < totals.sum() < len(table) else table


def _contacts_in(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    for row in np.flatnonzero(~((values >= 0) & (values < 1e15))).tolist():
        _amount(values[row], "The number of contacts", table.place(row, column))
    return values


def _wide(table: Table, labels: Sequence[str]) -> np.ndarray:
    keys = set(map(_label_key, labels))
    columns = [column for column in table.columns if _label_key(column) in keys]
    others = [column for column in table.columns if column not in columns]
    # A column beside the groups' may hold their sizes or a total; any other is a misspelt group.
    spare = [c for c in others if names.mentions(c, "size") or names.mentions(c, "contacts")]
    matches = {c: sum(_label_key(text) in keys for text in table.text(c)) for c in others}
    person = max(others, key=lambda c: (matches[c], not table.is_numeric(c)), default=None)
    if person is not None and not matches[person] and table.is_numeric(person):
        person = None
    strangers = [c for c in others if c != person and c not in spare and c in table.data_columns()]
    columns += filter(table.is_numeric, strangers)
    across = match_labels(columns, labels, f"{table.name}, header", whole=True)
    if person is None and len(table) != len(labels):
        cause = f"There are {len(table):,} rows for {len(labels):,} groups."
        raise InputError(cause, table.name, "Give a row for each group, starting with its label.")
    down = (
        match_labels(table.text(person), labels, f"{table.name}, column {person}", whole=True)
        if person
        else across
    )
    matrix = np.empty((len(labels), len(labels)))
    matrix[np.ix_(down, across)] = np.column_stack([_contacts_in(table, column) for column in columns])
    return matrix


def _long(table: Table, labels: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    columns = table.data_columns()
    if sum(not table.is_numeric(column) for column in columns) == 1 and len(table) <= len(columns):
        return _wide(table, labels), ()
    value = _value_column(table, columns, "contacts", 2)
    sides = sorted((column for column in columns if column != value), key=table.is_numeric)[:2]
    person, met = sorted(sides, key=lambda column: names.mentions(column, "met"))
    cells = 0
    for column in (person, met):
        codes, distinct = pd.factorize(table.text(column))
        place = f"{table.name}, column {column}"
        cells = cells * len(labels) + np.array(match_labels(distinct, labels, place, whole=True))[codes]
    for row in np.flatnonzero(pd.Series(cells).duplicated()).tolist():
        raise InputError(
            "This pair of groups is given twice.", table.place(row), "Keep one row for each pair."
        )
    matrix = np.bincount(cells, _contacts_in(table, value), len(labels) ** 2).reshape(len(labels), -1)
    note = f"In {table.name}, {person} is the person, {met} is whom they meet, and {value} is how many a day."
    if absent := matrix.size - len(table):
        note += f" Pairs that are not listed ({absent:,}) have none."
    return matrix, (note,)


def group_column(column: str, label: str) -> str:
    """The name under which `read_by_group` gives one group's part of a long table's column."""
    return f"{column}[{label}]"


def read_by_group(
    source: Source, reading: Reading = AS_FOUND, labels: Sequence[str] | None = None
) -> tuple[Counts, tuple[str, ...]]:
    """Counts with a column for each group, all on one calendar, and the groups' labels.

    With `reading.group`, each column of a long table or a line list is split as `group_column` names it, and
    its own name holds the sum. Otherwise the table is wide already, and its columns are the groups.
    """
    if not reading.group:
        counts = read_counts(source, reading)
        return counts, tuple(counts.columns if labels is None else labels)
    counts = over_time(read_table(source, reading))
    group, table = counts.table.find(reading.group), counts.table
    timed = ~np.isnan(counts.times.days)
    rows = {label: positions[timed[positions]] for label, positions in table.groups(group).items()}
    if len(rows) > 1 and (totals := [label for label in rows if _is_total(label, labels)][:1]):
        del rows[totals[0]]
        note = f'The rows of "{totals[0]}" in column {group} were left out, as the total of the groups.'
        counts = replace(counts, table=replace(table, notes=(*table.notes, note)))
    unknown = rows.pop("", ())
    require_within("groups", len(rows), table.name)
    if len(unknown) and not counts.line_list:
        raise InputError("This row has no group.", table.place(unknown[0], group), "Fill it in.")
    labels = tuple(rows if labels is None else labels)
    positions = match_labels(rows, labels, f"{table.name}, column {group}", whole=not counts.line_list)
    members = dict.fromkeys(labels, np.empty(0, int))
    members |= {labels[position]: held for position, held in zip(positions, rows.values(), strict=True)}
    wide = _tallied(counts, members, len(unknown)) if counts.line_list else _widened(counts, group, members)
    _ = wide.notes  # Refuses bad times now, not at first use.
    return wide, labels


def _tallied(counts: Counts, members: dict[str, np.ndarray], unknown: int) -> Counts:
    whole = counts.timeline
    require_shape(len(whole.days), len(members), counts.name)
    columns = {"cases": counts.cells("cases")}
    for label, rows in members.items():
        steps = np.searchsorted(whole.days, counts.times.days[rows] + 1e-6, "right") - 1
        columns[group_column("cases", label)] = np.bincount(steps, minlength=len(whole.days)).astype(str)
    notes = (*whole.notes, f"Cases without a group ({unknown:,}) are in no group's counts.")
    times = replace(
        counts.times, days=whole.days, spacing=whole.spacing, notes=notes if unknown else whole.notes
    )
    return _with_columns(replace(counts, table=whole.table, times=times), columns)


def _widened(counts: Counts, group: str, members: dict[str, np.ndarray]) -> Counts:
    table, times = counts.table, counts.times
    for part in counts.split(group).values():
        if not np.isnan(part.times.days).all():
            _ = part.timeline  # Refuses times that are unreadable, or repeat within a group.
    timed = np.concatenate(list(members.values()))
    days, first = np.unique(times.days[timed], return_index=True)
    counted = [name for name in counts.columns if name != group]
    require_shape(len(days), len(members) * len(counted), counts.name)
    left_out = {"missing": "", "zero": "0", "carried": CARRIED}[table.reading.gaps]
    columns = {}
    for name in counted:
        cells = np.full((len(members), len(days)), left_out, object)
        for row, (label, rows) in zip(cells, members.items(), strict=True):
            steps = np.searchsorted(days, times.days[rows])
            row[steps] = table.take(rows).plain(name)
            if left_out == CARRIED:
                row[: steps.min(initial=len(days))] = ""
            columns[group_column(name, label)] = row
        if (total := _summed(cells)) is not None:
            columns[name] = total
    return _with_columns(
        replace(counts, table=table.take(timed[first]), times=replace(times, days=days)), columns
    )


def columns_named(counts: Counts, labels: Sequence[str]) -> tuple[str, ...]:
    """The column of a wide table that each label names."""
    columns = {_label_key(column): column for column in counts.columns}
    for label in labels:
        if _label_key(label) not in columns:
            remedy = suggest(label, counts.columns) + " If a column holds the labels, give `reading.group`."
            raise InputError(f'No column counts the group "{label[:60]}".', counts.name, remedy.strip())
    return tuple(columns[_label_key(label)] for label in labels)


def with_sum(counts: Counts, parts: Sequence[str]) -> tuple[Counts, str]:
    """The counts with a column for the sum of the `parts`, and its name. It is missing where any part is."""
    columns, name = {column: counts.table.plain(column) for column in counts.columns}, "cases"
    while counts.table.has(name):
        name = f"all {name}"
    if (total := _summed(np.array([columns[part] for part in parts], object))) is None:
        cause = "Some groups' counts are carried to a later day and others' are not, so they have no sum."
        raise InputError(cause, counts.name, "Give every group's count for the same days.")
    return _with_columns(counts, columns | {name: total}), name


def _summed(cells: np.ndarray) -> np.ndarray | None:
    """Over the rows of plain text. A sum has no one interval where only some groups' counts are carried."""
    carried = cells == CARRIED
    if not (carried == carried[0]).all():
        return None
    totals = np.where(carried | (cells == ""), math.nan, cells).astype(float).sum(axis=0)
    return np.where(carried[0], CARRIED, [f"{total:.15g}" for total in totals])


def _with_columns(counts: Counts, columns: Mapping[str, np.ndarray]) -> Counts:
    """The same times, with these columns of plain text in place of all others."""
    table = counts.table
    cells = {name: column for name, column in table.cells.items() if name in counts.time_columns}
    cells |= {name: column_of(texts.tolist()) for name, texts in columns.items()}
    reading = replace(table.reading, decimal=".", group=None, line_list=False)
    table = replace(table, cells=cells, reading=reading, written={})
    return Counts(table, counts.time_columns, counts.times, False, tuple(columns))
