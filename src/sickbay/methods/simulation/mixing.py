"""Which engine runs a variant: well mixed, exactly or by tau-leaping, or on a network of named people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sickbay.engine.stochastic.network import Contacts, mean_field, on_network, require_local
from sickbay.engine.stochastic.runs import TAU_LEAPING_FROM, Request, Runs, well_mixed
from sickbay.errors import InputError
from sickbay.methods.simulation.ensemble import Runner
from sickbay.methods.simulation.outcomes import LayerFacts, NetworkFacts
from sickbay.methods.simulation.variants import Variant
from sickbay.model.graph import value_of
from sickbay.model.model import Model
from sickbay.model.reproduction import r0
from sickbay.study.contacts import Network
from sickbay.study.contacts.layers import Groups

METHODS = ("auto", "exact", "stepped")


@dataclass(frozen=True)
class Mixing:
    """`method` is "exact", "stepped" or, in discrete time, "chain binomial"."""

    method: str
    network: Network | None = None
    first_cases: Sequence[int] = ()
    list_cases: bool = False

    @cached_property
    def contacts(self) -> Contacts:
        assert self.network is not None
        return self.network.contacts(incoming=self.method == "chain binomial")

    @property
    def follows_people(self) -> bool:
        """On a complete graph everyone is alike, so counts are enough unless people are to be named."""
        return self.network is not None and (self.list_cases or not self.network.is_complete)

    def runner(self, variant: Variant, limit: float) -> Runner:
        model, network = variant.model, self.network
        if network is not None:
            self._require_fit(variant, network, limit)
            if self.follows_people:
                return partial(_runs_only, self._on_network(variant))
            if network.per_edge:
                model = mean_field(model, network.reach(), per_edge=True)
        return partial(well_mixed, model, variant.values, tau_leaping=self.method == "stepped")

    def log(self, variant: Variant, request: Request, run: int) -> np.ndarray:
        return self._on_network(variant)(replace(request, runs=range(run, run + 1)), log=True)[1]

    def _on_network(self, variant: Variant) -> partial[tuple[Runs, np.ndarray]]:
        assert self.network is not None
        options: dict[str, Any] = {"per_edge": self.network.per_edge, "first_cases": self.first_cases}
        return partial(on_network, variant.model, variant.values, contacts=self.contacts, **options)

    def _require_fit(self, variant: Variant, network: Network, limit: float) -> None:
        model, values = variant.model, variant.values
        if model.groups or model.present != model.compartments:
            cause = "Networks and line lists follow a fixed set of people, who are not divided by [groups]."
            remedy = "Run it without either, or give the groups as a network, such as groups(113, 10 x 65)."
            raise InputError(cause, "`list_cases`" if self.list_cases else "`network`", remedy)
        if abs(value_of(model.population, values) - network.people) > 1e-6:
            cause = "A scenario or the grid changes the population, but the network is fixed."
            raise InputError(cause, "`network`", "Run each population with its own network.")
        require_local(model, values, limit)
        if math.isfinite(r0(model, values)) and not math.isfinite(implied_r0(variant, network)):
            remedy = "Leave out `per_edge`, or write the force as 1 - (1 - p) ** I."
            raise InputError("This force has no finite rate for one edge.", model.infections[0].place, remedy)
        seeds = variant.seeds
        if len(self.first_cases) > max(np.floor(seeds + 1e-6), seeds > 0):
            cause = f"{len(self.first_cases)} first cases are named, but the study starts with {seeds:g}."
            raise InputError(cause, "`first_cases`", "Name fewer, or raise the count under [initial].")


def _runs_only(work: partial[tuple[Runs, np.ndarray]], request: Request) -> Runs:
    return work(request)[0]


def implied_r0(variant: Variant, network: Network | None) -> float:
    """The infectious contacts that a case with an average number of contacts makes, repeats included."""
    if network is None or not network.per_edge:
        return r0(variant.model, variant.values)
    spread = r0(mean_field(variant.model, network.reach(), per_edge=True), variant.values)
    return spread * (network.people - 1) / network.people


def choose_method(asked: str, model: Model, people: float, by_person: bool) -> str:
    if model.step:
        return "chain binomial"
    if asked == "stepped" and by_person:
        raise InputError("Networks and line lists are always exact.", "`method`", "Leave it out.")
    is_large = asked == "auto" and people >= TAU_LEAPING_FROM and not by_person
    return "stepped" if asked == "stepped" or is_large else "exact"


def network_facts(network: Network) -> tuple[NetworkFacts, pd.DataFrame]:
    """With the degree distribution of each layer."""
    layers, tables = [], []
    for layer, strength in zip(network.layers, network.strengths, strict=True):
        degrees = layer.degrees()
        edges = int(degrees.sum()) // (1 if layer.directed else 2)
        kind: dict[str, Any] = {"directed": layer.directed, "weighted": layer.weighted, "strength": strength}
        kind |= layer.counts
        layers.append(LayerFacts(layer.name, edges, degrees.mean(), **kind))
        contacts, people = np.unique(degrees, return_counts=True)
        tables.append(pd.DataFrame({"layer": layer.name, "degree": contacts, "people": people}))
    facts = NetworkFacts(network.people, network.people - network.connected, network.per_edge, tuple(layers))
    return facts, pd.concat(tables, ignore_index=True)


def line_list(model: Model, network: Network, log: np.ndarray) -> pd.DataFrame:
    """A row for each infection, with the day of first entering each later compartment."""
    ids, names = network.names(), model.compartments
    starts = {names.index(flow.target) for flow in model.infections}
    susceptible = {names.index(flow.source) for flow in model.infections}
    infected = {names.index(c) for c in model.infected}
    sources = {(names.index(f.source), names.index(f.target)) for f in model.infections}
    rows: list[dict[str, Any]] = []
    where: dict[int, int] = {}
    latest: dict[int, dict[str, Any]] = {}
    for day, (person, c, infector, layer) in zip(
        log[:, 0].tolist(), log[:, 1:].astype(int).tolist(), strict=True
    ):
        before, where[person] = where.get(person), c
        if (c in infected and before is None) or (c in starts and (before, c) in sources):
            source = latest.get(infector)
            row = {"id": ids[person], "day infected": day, "infector": ids[infector] if infector >= 0 else ""}
            row["generation"] = source["generation"] + 1 if source else 0
            row["through"] = (
                network.layers[layer].name if layer >= 0 else "start" if before is None else "outside"
            )
            rows.append(row | {"(person)": person})
            latest[person] = rows[-1]
        if person in latest and c not in susceptible:
            latest[person].setdefault(f"entered {names[c]}", day)
    entered = [key for key in (f"entered {name}" for name in names) if any(key in row for row in rows)]
    frame = pd.DataFrame(rows, columns=["id", "day infected", "infector", "generation", "through", *entered])
    people = np.array([row["(person)"] for row in rows], int)
    for rooms in network.layers:
        if isinstance(rooms, Groups) and len(rooms.names) > 1:
            frame[f"in {rooms.name}"] = np.append(rooms.names.astype(str), "")[rooms.group[people]]
    return frame
