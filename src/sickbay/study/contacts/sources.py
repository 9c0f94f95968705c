"""Edge lists, room lists, graphs and matrices, as contacts among labelled people."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sickbay.data import Table
from sickbay.data.names import key
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError
from sickbay.study.contacts.layers import Groups, Layer, tidy_edges

_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("i", "j"),
    ("u", "v"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("person1", "person2"),
)
_MOST_COMPARED = 100_000


@dataclass(frozen=True, eq=False)
class Listed:
    """Either edges, whose `ends` are positions in `labels`, or else the `rooms` of those people."""

    name: str
    labels: np.ndarray
    ends: np.ndarray | None = None
    weights: np.ndarray | None = None
    directed: bool = False
    rooms: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    inputs: dict[str, str] = field(default_factory=dict)

    def layer(self, numbers: np.ndarray, people: int) -> Layer:
        """`numbers` says which person of the whole network each label is."""
        if self.ends is not None:
            return tidy_edges(self.name, people, numbers[self.ends], self.weights, self.directed)
        assert self.rooms is not None
        group = np.full(people, -1)
        housed = ~np.fromiter(map(is_missing, self.rooms), bool)
        group[numbers[housed]], names = pd.factorize(self.rooms[housed])
        return Groups(self.name, group, names)


def doubts(labels: np.ndarray, kind: str) -> list[str]:
    """Labels are kept as written, so say where two may be one, or one may be nobody."""
    seen: dict[str, str] = {}
    alike, missing = [], []
    for label in labels[:_MOST_COMPARED]:
        plain = key(label).rstrip(".")
        other = seen.setdefault(plain.lstrip("0") if plain.isdecimal() else plain, label)
        if other != label:
            alike.append(f'"{other}" and "{label}" are taken as two {kind}.')
        if len(label) > 1 and is_missing(label):
            missing.append(f'"{label}" is taken as a name; leave the cell empty for nobody.')
    return alike[:3] + missing[:1]


def _named_columns(table: Table) -> list[str]:
    """The columns, less a nameless first one that only numbers the rows."""
    numbered = len(table.columns) > 2 and table.columns[0] == "column_1" and table.dialect.get("header")
    return list(table.columns[bool(numbered) :])


def from_edge_table(table: Table, weight: str | None, directed: bool) -> Listed:
    """A row with one name only is a person without contacts."""
    columns = _named_columns(table)
    if len(columns) < 2:
        remedy = "Give two columns of names, with one row for each pair of people who meet."
        raise InputError("An edge list needs two columns, and this has one.", table.name, remedy)
    known = next((pair for pair in _ENDS if all(map(table.has, pair))), None)
    pair = [table.find(name) for name in known] if known else columns[:2]
    if not known and _is_matrix(table, columns):
        remedy = "Give one row for each pair of people who meet, or pass a SciPy matrix from Python."
        raise InputError("This looks like an adjacency matrix, not an edge list.", table.name, remedy)
    codes, labels = pd.factorize(np.concatenate([[""], *map(table.text, pair)], dtype=object))
    ends = codes[1:].astype(np.int32).reshape(2, -1) - 1
    whole = ends.min(axis=0) >= 0
    weight = table.find(weight or "weight") if weight or table.has("weight") else None
    weights = table.numbers(weight) if weight else None
    if weights is not None and (bad := whole & ~(np.isfinite(weights) & (weights >= 0))).any():
        place = table.place(int(bad.argmax()), weight)
        raise InputError("This weight is missing or negative.", place, "Give a number of 0 or more.")
    notes = [*table.notes]
    if unused := [column for column in columns if column not in (*pair, weight)]:
        advice = "" if weight else "; `weight` COLUMN weighs the edges by one"
        notes.append(f"Edges join {pair[0]} to {pair[1]}. Not used: {', '.join(unused[:8])}{advice}.")
    return Listed(
        table.name,
        labels[1:],
        ends[:, whole],
        None if weights is None else weights[whole],
        directed,
        notes=tuple(f"{table.name}: {note}" for note in notes),
        inputs={table.name: table.sha256},
    )


def _is_matrix(table: Table, columns: list[str]) -> bool:
    """Whether the last columns are a square of numbers with zeros down its diagonal."""
    square = columns[-len(table) :]
    if len(table) < 3 or len(columns) - len(table) not in (0, 1) or not all(map(table.is_numeric, square)):
        return False
    return not any(table.lenient_numbers(column)[i] for i, column in enumerate(square))


def from_room_table(table: Table, column: str | None) -> Listed:
    """People are named in the column id, or else the first. A room that is blank or NA is none."""
    columns = _named_columns(table)
    who = table.find("id") if table.has("id") else columns[0]
    others = [name for name in columns if name != who]
    if column is None and len(others) != 1:
        remedy = f"Write groups({table.name}, COLUMN), with one of: {', '.join(others[:12])}."
        remedy = remedy if others else "Give a column of names and a column of rooms."
        raise InputError("It is not clear which column holds the groups.", table.name, remedy)
    column, labels = table.find(column or others[0]), table.text(who)
    if (bad := pd.Index(labels).duplicated() | (labels == "")).any():
        row = int(bad.argmax())
        cause = f'"{labels[row]}" is listed twice.' if labels[row] else "This row names nobody."
        raise InputError(
            cause, table.place(row, who), "Give each person one row, and each kind of group a column."
        )
    rooms = table.text(column)
    named = np.array([room for room in pd.unique(rooms) if not is_missing(room)], object)
    notes = tuple(f"{table.name}: {note}" for note in (*table.notes, *doubts(named, "groups")))
    return Listed(column, labels, rooms=rooms, notes=notes, inputs={table.name: table.sha256})


def _checked(weights: Any) -> np.ndarray:
    try:
        numbers = np.asarray(weights, float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.all(np.isfinite(numbers) & (numbers >= 0)):
        raise InputError(
            "An edge's weight is missing, negative or no number.", "`network`", "Give numbers of 0 or more."
        )
    return numbers


def from_graph(graph: Any, weight: str | None) -> Listed:
    """A networkx graph. Unless `weight` is named, an edge without one has weight 1."""
    number = {node: i for i, node in enumerate(graph)}
    labels = np.array([str(node) for node in graph], object)
    if len(set(labels)) < len(labels):
        raise InputError("Two nodes have the same label as text.", "`network`", "Relabel one of them.")
    edges = list(graph.edges(data=weight or "weight", default=None if weight else 1))
    ends = np.array([[number[edge[side]] for edge in edges] for side in (0, 1)], np.int32)
    weights = _checked([edge[2] for edge in edges])
    return Listed("graph", labels, ends, weights if np.any(weights != 1) else None, graph.is_directed())


def from_matrix(matrix: Any, directed: bool) -> Listed:
    """Entry (i, j) is the weight with which i can infect j. People are labelled from 0."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            "The matrix is not square.", "`network`", "Give it a row and a column for each person."
        )
    summed = sparse.coo_array(matrix).tocsr()
    entries = summed.tocoo()
    weights = _checked(entries.data)
    one_way = bool((summed != summed.T).nnz)
    notes: tuple[str, ...] = ()
    if one_way and not directed:
        notes = ("The matrix is not symmetric, so it is directed: rows infect columns.",)
    labels = np.arange(matrix.shape[0]).astype(str).astype(object)
    ends = np.array(entries.coords, np.int32)
    return Listed("matrix", labels, ends, weights if np.any(weights != 1) else None, one_way, notes=notes)
