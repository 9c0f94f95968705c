"""Which engine runs a variant: well mixed, exactly or in steps, or on a network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sickbay.analyses.simulate.ensemble import Runner
from sickbay.analyses.simulate.implied import has_no_per_edge_reading
from sickbay.analyses.simulate.variants import Variant
from sickbay.engine.stochastic.local import mean_field, require_local
from sickbay.engine.stochastic.network import on_network
from sickbay.engine.stochastic.people import Contacts
from sickbay.engine.stochastic.runs import Request, Runs, well_mixed
from sickbay.errors import InputError
from sickbay.model.graph import total, value_of
from sickbay.model.model import Model
from sickbay.study.contacts import Network

METHODS = ("auto", "exact", "stepped")
STEPPED_FROM = 1_000_000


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
        return partial(well_mixed, model, variant.values, stepped=self.method == "stepped")

    def log(self, variant: Variant, request: Request, run: int) -> np.ndarray:
        return self._on_network(variant)(replace(request, runs=range(run, run + 1)), log=True)[1]

    def _on_network(self, variant: Variant) -> partial[tuple[Runs, np.ndarray]]:
        assert self.network is not None
        options: dict[str, Any] = {"per_edge": self.network.per_edge, "first_cases": self.first_cases}
        return partial(on_network, variant.model, variant.values, contacts=self.contacts, **options)

    def _require_fit(self, variant: Variant, network: Network, limit: float) -> None:
        model, values = variant.model, variant.values
        if abs(value_of(model.population, values) - network.people) > 1e-6:
            cause = "A scenario or the grid changes the population, but the network is fixed."
            raise InputError(cause, "`network`", "Run each population with its own network.")
        require_local(model, values, limit)
        if has_no_per_edge_reading(variant, network):
            remedy = "Leave out `per_edge`, or write the force as 1 - (1 - p) ** I."
            raise InputError("This force has no finite rate for one edge.", model.infections[0].place, remedy)
        seeds = seeds_of(variant)
        if len(self.first_cases) > max(np.floor(seeds + 1e-6), seeds > 0):
            cause = f"{len(self.first_cases)} first cases are named, but the study starts with {seeds:g}."
            raise InputError(cause, "`first_cases`", "Name fewer, or raise the count under [initial].")


def _runs_only(work: partial[tuple[Runs, np.ndarray]], request: Request) -> Runs:
    return work(request)[0]


def seeds_of(variant: Variant) -> float:
    return value_of(total(map(variant.model.count, variant.model.infected)), variant.values)


def choose_method(asked: str, model: Model, people: float, by_person: bool) -> str:
    if model.step:
        return "chain binomial"
    if asked == "stepped" and by_person:
        raise InputError("Networks and line lists are always exact.", "`method`", "Leave it out.")
    return (
        "stepped"
        if asked == "stepped" or (asked == "auto" and people >= STEPPED_FROM and not by_person)
        else "exact"
    )
