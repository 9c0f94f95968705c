"""A network described for the result: its layers, what was tidied, its implied R0, and a line list."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.simulate.variants import Variant
from sickbay.analyses.wording import listed, number
from sickbay.engine.stochastic.local import mean_field
from sickbay.model.model import Model
from sickbay.model.reproduction import r0
from sickbay.study.contacts import Network
from sickbay.study.contacts.layers import Groups

# Measles, the most infectious disease known, is usually put at 12 to 18.
ABSURD_R0 = 30
_TINY_R0 = 0.2
_TIDIED = {
    "self_loops": "self-loops dropped",
    "weightless": "edges of weight 0 dropped",
    "repeated": "repeated edges merged",
    "in_no_group": "people in no group",
}


def implied_r0(variant: Variant, network: Network | None) -> float:
    """The infectious contacts that a case with an average number of contacts makes, repeats included."""
    if network is None or not network.per_edge:
        return r0(variant.model, variant.values)
    spread = r0(mean_field(variant.model, network.reach(), per_edge=True), variant.values)
    return spread * (network.people - 1) / network.people


def r0_warning(name: str, value: float, network: Network | None) -> str:
    per_edge = network is not None and network.per_edge
    if value > ABSURD_R0:
        cause = "--per-edge applies the whole rate to each contact; without it the rate is shared among them."
        cause = cause if per_edge else "Check the force's units: a rate for all contacts together needs / N."
        return f"The implied R0 of {number(value)}{name} is absurd: measles has under 20. {cause}"
    if network is not None and 0 < value < _TINY_R0:
        cause = (
            "Check the rate and the weights' units."
            if per_edge
            else "If the rate is for one edge, add --per-edge."
        )
        return f"The implied R0{name} is only {number(value)}. {cause}"
    return ""


def describe(network: Network) -> tuple[dict[str, Any], pd.DataFrame]:
    """The result's key `network`, and the degree distribution of each layer."""
    layers, tables = [], []
    for layer, strength in zip(network.layers, network.strengths, strict=True):
        degrees = layer.degrees()
        own = {"name": layer.name, "edges": int(degrees.sum()) // (1 if layer.directed else 2)}
        own |= {"mean_degree": degrees.mean(), "directed": layer.directed, "weighted": layer.weighted}
        layers.append(own | {"strength": strength} | layer.counts)
        contacts, people = np.unique(degrees, return_counts=True)
        tables.append(pd.DataFrame({"layer": layer.name, "degree": contacts, "people": people}))
    whole = {"people": network.people, "isolated": network.people - network.connected}
    return whole | {"per_edge": network.per_edge, "layers": layers}, pd.concat(tables, ignore_index=True)


def network_sentences(network: Network, described: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Findings, and warnings."""
    layers = listed(
        f"{own['name']} ({own['edges']:,}{' weighted' * own['weighted']}{' directed' * own['directed']} "
        f"edges, {number(own['mean_degree'])} contacts a person)"
        for own in described["layers"]
    )
    units = "applies in full to every edge" if network.per_edge else "is shared among contacts"
    findings, warnings = (
        [f"{network.people:,} people meet through {layers}. The force {units}."],
        [*network.notes],
    )
    for own in described["layers"]:
        if tidied := [f"{words}: {own[key]:,}" for key, words in _TIDIED.items() if own.get(key)]:
            warnings.append(f"In {own['name']}, {'; '.join(tidied)}.")
    if isolated := described["isolated"]:
        sentence = f"Isolated people, who have no contact: {isolated:,}. They count in the population."
        if 0 < len(network.labels) < network.people:
            named = len(network.labels)
            sentence += f" The network names only {named:,} people; --set N={named} leaves out the rest."
        warnings.append(sentence)
    return findings, warnings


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
    for own in network.layers:
        if isinstance(own, Groups) and len(own.names) > 1:
            frame[f"in {own.name}"] = np.append(own.names.astype(str), "")[own.group[people]]
    return frame


def has_no_per_edge_reading(variant: Variant, network: Network) -> bool:
    return math.isfinite(r0(variant.model, variant.values)) and not math.isfinite(
        implied_r0(variant, network)
    )
