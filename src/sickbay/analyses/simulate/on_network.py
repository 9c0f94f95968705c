"""A network described for the result: its layers, and what was tidied."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sickbay.report.text.wording import listed, number
from sickbay.study.contacts import Network

_TIDIED = {
    "self_loops": "self-loops dropped",
    "weightless": "edges of weight 0 dropped",
    "repeated": "repeated edges merged",
    "in_no_group": "people in no group",
}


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
            sentence += (
                f" The network names only {named:,} people; `overrides` N={named} leaves out the rest."
            )
        warnings.append(sentence)
    return findings, warnings
