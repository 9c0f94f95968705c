"""A model's compartments as the solver holds them, and the paths that people take within one instant.

A compartment without `after` exits is one pool. Otherwise each `after` exit has pools of its own: a chain
for an exponential or Erlang law, and for any other law a single *delay*, emptied by a convolution.
"""

from __future__ import annotations

import graphlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sickbay.model.graph import ZERO, Node, total
from sickbay.model.laws import Law
from sickbay.model.model import Flow, Model


@dataclass(frozen=True)
class Link:
    """A per-person rate out of a pool: into the next pool of its chain, or else along `flow`."""

    pool: int
    flow: Flow
    rate: Node
    next_pool: int | None = None


@dataclass(frozen=True)
class Routed:
    """People by the compartment they `entered`, the flow they `passed` along, and the exit they `await`."""

    entered: Mapping[str, Node]
    passed: Mapping[Flow, Node]
    awaiting: Mapping[Flow, Node]


def law_of(flow: Flow) -> Law:
    assert flow.law is not None
    return flow.law


class Pools:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.count = 0
        self.of_compartment: dict[str, range] = {}
        self.of_flow: dict[Flow, range] = {}
        self.links: list[Link] = []
        for compartment in model.compartments:
            self._add(compartment)
        self.delays = [flow for flow in self.of_flow if not law_of(flow).sub_stages()]
        self.order = self._order()

    def _add(self, compartment: str) -> None:
        first = self.count
        for flow in self.model.exits(compartment, timed=True):
            stages = law_of(flow).sub_stages()
            chain = self.of_flow[flow] = range(self.count, self.count + max(stages, 1))
            self.count = chain.stop
            rate = stages * (self.model.step or 1) / law_of(flow).average()
            self.links += [
                Link(pool, flow, rate, pool + 1 if pool + 1 in chain else None) for pool in chain[:stages]
            ]
        self.count = max(self.count, first + 1)
        self.of_compartment[compartment] = range(first, self.count)
        for flow in self.model.exits(compartment, timed=False):
            self.links += [Link(pool, flow, flow.rate) for pool in self.of_compartment[compartment]]

    def _order(self) -> list[str]:
        """Compartments so that skips lead forward, and so do delays, but for one in each cycle of them."""
        forward = [flow for flow in self.of_flow if flow.skip is not ZERO or flow in self.delays]
        while True:
            sources = {
                c: [flow.source for flow in forward if flow.target == c] for c in self.model.compartments
            }
            try:
                return list(graphlib.TopologicalSorter(sources).static_order())
            except graphlib.CycleError as error:
                cycle = list(zip(error.args[1], error.args[1][1:], strict=False))
                forward.remove(next(f for f in forward if (f.source, f.target) in cycle and f.skip is ZERO))

    def leads_back(self, flow: Flow) -> bool:
        """Whether this delay closes a cycle, so that nobody can pass through it in the step of entering."""
        return self.order.index(flow.target) < self.order.index(flow.source)

    def competing(self, compartment: str) -> Node:
        return total(flow.rate for flow in self.model.exits(compartment, timed=False))

    def route(
        self, arriving: Mapping[str, Node], at_once: Callable[[Flow, Node], Node] | None = None
    ) -> Routed:
        """Follow arrivals through skips. `at_once(flow, entrants)` says how many then leave a delay."""
        entered: dict[str, Node] = defaultdict(lambda: ZERO, arriving)
        passed: dict[Flow, Node] = defaultdict(lambda: ZERO)
        awaiting: dict[Flow, Node] = {}
        for compartment in self.order:
            for flow in self.model.exits(compartment, timed=True):
                awaiting[flow] = flow.share * (1 - flow.skip) * entered[compartment]
                passed[flow] = flow.share * flow.skip * entered[compartment]
                if at_once and flow in self.delays and not self.leads_back(flow):
                    passed[flow] += at_once(flow, awaiting[flow])
                entered[flow.target] += passed[flow]
        return Routed(entered, passed, awaiting)

    def settle(self, routed: Routed) -> list[Node]:
        """What each pool gains from these arrivals, before any leave a delay."""
        gains = [ZERO] * self.count
        for compartment, own in self.of_compartment.items():
            timed = self.model.exits(compartment, timed=True)
            gains[own[0]] = ZERO if timed else routed.entered[compartment]
            for flow in timed:
                gains[self.of_flow[flow][0]] = routed.awaiting[flow]
        return gains
