"""Layers of contacts joined into one network of the study's population."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sickbay.data import Reading, read_table
from sickbay.engine.stochastic.network import Contacts
from sickbay.errors import InputError, suggest
from sickbay.jobs import stream
from sickbay.study.contacts import sources
from sickbay.study.contacts.layers import MAX_PEOPLE, Groups, Layer, random_edges, sized_groups
from sickbay.study.contacts.sources import Listed

# One layer, a list of layers, or layers by name. A layer is "complete", "random(K)", "groups(...)", an edge
# list's path or DataFrame, a networkx graph or a SciPy sparse matrix.
NetworkLike = Any
MAX_LAYERS = 20
_BUILT_IN = re.compile(r"\s*(complete|random|groups)\s*(?:\((.*)\))?\s*", re.IGNORECASE | re.DOTALL)
_SIZES = re.compile(r"\s*(?:([1-9]\d{0,8})\s*[x×*]\s*)?([1-9]\d{0,8})\s*")


@dataclass(frozen=True, eq=False)
class Network:
    """`labels` name the first people, as the inputs did. `connected` counts those with any contact."""

    people: int
    connected: int
    labels: np.ndarray
    layers: tuple[Layer, ...]
    strengths: np.ndarray
    per_edge: bool
    notes: tuple[str, ...]
    inputs: dict[str, str]

    @property
    def is_complete(self) -> bool:
        return all(isinstance(layer, Groups) and not layer.group.any() for layer in self.layers)

    def _mean_weights(self) -> np.ndarray:
        return np.array([layer.weight() for layer in self.layers]) / self.connected

    def scales(self) -> np.ndarray:
        """How many of a well-mixed population one contact of weight 1 stands for, in each layer."""
        if self.per_edge:
            return self.strengths
        return self.strengths / self.strengths.sum() * (self.people - 1) / self._mean_weights()

    def reach(self) -> float:
        """The summed scale of an average person's contacts."""
        return float(self.scales() @ self._mean_weights())

    def contacts(self, incoming: bool) -> Contacts:
        ranges, targets, weights = zip(*(layer.arrays(incoming) for layer in self.layers), strict=True)
        starts = np.cumsum([0, *map(len, targets)], dtype=np.int64)
        weighted = np.array([each is not None for each in weights])
        filled = (np.ones(len(t)) if w is None else w for t, w in zip(targets, weights, strict=True))
        return Contacts(
            np.array([bounds + start for bounds, start in zip(ranges, starts, strict=False)], np.int32),
            np.concatenate(targets, dtype=np.int32),
            np.concatenate(list(filled)) if weighted.any() else np.empty(0),
            starts,
            self.scales(),
            weighted,
        )

    def names(self) -> np.ndarray:
        """Everyone's label. Those whom no input names are numbered from 1."""
        prefix = "unlisted " if len(self.labels) else ""
        others = [f"{prefix}{i + 1}" for i in range(self.people - len(self.labels))]
        return np.concatenate([self.labels, np.array(others, object)])

    def find(self, labels: Sequence[Any]) -> list[int]:
        known = pd.Index(self.names() if labels else [])
        for label in map(str, labels):
            if label not in known:
                raise InputError(
                    f'Nobody is called "{label}".', "`first_cases`", suggest(label, known[:2000])
                )
        return sorted({known.get_loc(str(label)) for label in labels})


def build_network(
    network: NetworkLike,
    population: float,
    *,
    strengths: Sequence[float] | None = None,
    weight: str | None = None,
    directed: bool = False,
    per_edge: bool = False,
    reading: Reading | None = None,
    seed: int = 0,
) -> Network:
    people = round(population)
    if abs(people - population) > 1e-6 or not 2 <= people <= MAX_PEOPLE:
        cause = f"A network holds a whole number of people, from 2 to {MAX_PEOPLE:,}, not {population:,.10g}."
        raise InputError(cause, "`network`", "Change the study's population.")
    several = list(network) if isinstance(network, list | tuple) else [network]
    given = list(network.values()) if isinstance(network, Mapping) else several
    shares = _strengths(strengths, len(given))
    opened = [
        _open(each, people, weight, directed, reading or Reading(), seed, i) for i, each in enumerate(given)
    ]
    listed = [each for each in opened if isinstance(each, Listed)]
    if (weight or directed) and all(each.ends is None for each in listed):
        raise InputError(
            "This applies to edge lists, and there is none.", "`weight`" if weight else "`directed`"
        )
    codes, labels = pd.factorize(np.concatenate([np.empty(0, object), *(each.labels for each in listed)]))
    if len(labels) > people:
        cause = f"The network names {len(labels):,} people, but the study's population is {people:,}."
        raise InputError(
            cause, "`network`", f"Change the population, or give `overrides={{'N': {len(labels)}}}`."
        )
    numbers = iter(
        np.split(codes.astype(np.int32), np.cumsum([len(each.labels) for each in listed], dtype=int))
    )
    layers = [each.layer(next(numbers), people) if isinstance(each, Listed) else each for each in opened]
    names = (
        [str(key) for key in network] if isinstance(network, Mapping) else [layer.name for layer in layers]
    )
    for i, (layer, name) in enumerate(zip(layers, names, strict=True)):
        if not 0 < layer.weight() < np.inf:
            raise InputError(f"Nobody meets anybody in {name}.", "`network`", "Leave this layer out.")
        layers[i] = replace(layer, name=f"{name} ({i + 1})" if names.count(name) > 1 else name)
    connected = int(np.any([layer.touches() for layer in layers], axis=0).sum())
    inputs = {name: digest for each in listed for name, digest in each.inputs.items()}
    notes = tuple(dict.fromkeys(note for each in listed for note in each.notes))
    notes += tuple(sources.doubts(labels, "people"))
    return Network(people, connected, labels, tuple(layers), shares, per_edge, notes, inputs)


def _strengths(strengths: Sequence[float] | None, layers: int) -> np.ndarray:
    if not 1 <= layers <= MAX_LAYERS:
        remedy = f"Give from 1 to {MAX_LAYERS}. Pass a list of edges as a DataFrame."
        raise InputError(f"There are {layers:,} layers.", "`network`", remedy)
    numbers = np.ones(layers) if strengths is None else np.array(strengths, float, ndmin=1)
    if numbers.shape != (layers,):
        cause = f"The layers number {layers}, and their strengths {numbers.size}."
        raise InputError(cause, "`strengths`", "Give one strength for each `network`, in the same order.")
    if not (np.all(numbers >= 0) and 0 < numbers.sum() < 1e100):
        raise InputError("These cannot be strengths.", "`strengths`", "Give numbers of 0 or more, not all 0.")
    return numbers


def _open(
    given: Any, people: int, weight: str | None, directed: bool, reading: Reading, seed: int, index: int
) -> Listed | Layer:
    if sparse.issparse(given):
        return sources.from_matrix(given, directed)
    if hasattr(given, "is_directed") and hasattr(given, "edges"):
        if directed and not given.is_directed():
            raise InputError("This graph's edges have no direction.", "`directed`", "Give a DiGraph.")
        return sources.from_graph(given, weight)
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        remedy = "Give a path, a DataFrame, a networkx graph, a SciPy sparse matrix or a built-in kind."
        raise InputError(f"A {type(given).__name__} is not a network.", "`network`", remedy)
    built_in = _BUILT_IN.fullmatch(given) if isinstance(given, str) else None
    if not built_in:
        if isinstance(given, str) and re.fullmatch(r"\w+(\(.*)?", given) and not os.path.exists(given):  # noqa: PTH110
            remedy = "Give an edge list's path, complete, random(CONTACTS) or groups(SIZES)."
            raise InputError(f'"{given}" is neither a file nor a built-in network.', "`network`", remedy)
        return sources.from_edge_table(read_table(given, reading), weight, directed)
    kind, inside = built_in[1].lower(), (built_in[2] or "").strip()
    if kind == "complete" and not inside:
        return sized_groups(kind, people, [(1, people)])
    if kind == "random" and re.fullmatch(r"\d+\.?\d*|\.\d+", inside):
        return random_edges(f"random({inside})", people, float(inside), stream(seed, "random network", index))
    sizes = [_SIZES.fullmatch(part) for part in inside.split(",")]
    if kind == "groups" and all(sizes):
        return sized_groups(f"groups({inside})", people, [(int(m[1] or 1), int(m[2])) for m in sizes if m])
    if kind == "groups" and re.search(r"[^\d\s,.x×*-]", inside):
        path, _, column = inside.rpartition(",") if "," in inside else (inside, "", "")
        return sources.from_room_table(read_table(path.strip(), reading), column.strip() or None)
    remedy = "Write complete, random(10), groups(113, 10 x 65) or groups(rooms.csv, COLUMN)."
    raise InputError(f'"{given}" cannot be read.', "`network`", remedy)
