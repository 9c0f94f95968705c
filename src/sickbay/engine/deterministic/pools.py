"""A model's compartments as the solver holds them, and the paths that people take within one instant.

A compartment without `after` exits is one pool. Otherwise each `after` exit has pools of its own: a chain
for an exponential or Erlang law, and for any other law a single *delay*, emptied by a convolution.
`opening` says which pools the occupants of day 0 are in, and which delays they will pass through.
"""

from __future__ import annotations

import graphlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sickbay.model.graph import ONE, ZERO, Node, apply, as_node, if_less, is_steady, maximum, minimum, total
from sickbay.model.laws import Law
from sickbay.model.model import Flow, Model

INITIAL = -1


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
                if entered[compartment] is ZERO and not at_once:
                    awaiting[flow] = ZERO
                    continue
                awaiting[flow] = flow.share * (1 - flow.skip) * entered[compartment]
                passed[flow] = flow.share * flow.skip * entered[compartment]
                if at_once and flow in self.delays and not self.leads_back(flow):
                    passed[flow] += at_once(flow, awaiting[flow])
                entered[flow.target] += passed[flow]
        return Routed(entered, passed, awaiting)

    def settle(self, routed: Routed) -> list[Node]:
        """What each pool gains from these arrivals, before any leave a delay."""
        gains = [ZERO] * self.count
        for compartment, chain in self.of_compartment.items():
            timed = self.model.exits(compartment, timed=True)
            gains[chain[0]] = ZERO if timed else routed.entered[compartment]
            for flow in timed:
                gains[self.of_flow[flow][0]] = routed.awaiting[flow]
        return gains


@dataclass(frozen=True)
class Handover:
    """The `share` of those leaving delay `source` who land in delay `target` at that instant.

    Where the source is INITIAL, `share` counts people, who entered over the `width` days before day 0.
    """

    source: int
    target: int
    share: Node
    width: Node = ZERO


@dataclass(frozen=True)
class Opening:
    pools: list[Node]
    entered: dict[str, Node]
    passed: dict[Flow, Node]
    handovers: list[Handover]


def shares_are_steady(pools: Pools) -> bool:
    return all(is_steady(flow.share, flow.skip) for flow in pools.of_flow)


def opening(pools: Pools) -> Opening:
    sizes = [ZERO] * pools.count
    entered: dict[str, Node] = defaultdict(lambda: ZERO)
    passed: dict[Flow, Node] = defaultdict(lambda: ZERO)
    handovers, instant = [], {flow: _no_time(law_of(flow)) for flow in pools.delays}
    for origin, start in pools.model.initial.items():
        routed = pools.route({origin: start.count}, lambda flow, entrants: entrants * instant[flow])
        gains = pools.settle(routed)
        for flow, chain in pools.of_flow.items():
            passed[flow] += routed.passed[flow]
            if gains[chain[0]] is ZERO:
                continue
            if flow not in instant:
                gains[chain[0] : chain.stop] = [
                    gains[chain[0]] * p for p in chain_progress(law_of(flow), start.entered_over)
                ]
                continue
            gains[chain[0]] *= 1 if pools.leads_back(flow) else 1 - instant[flow]
            handovers.append(Handover(INITIAL, pools.delays.index(flow), gains[chain[0]], start.entered_over))
        sizes = [size + gain for size, gain in zip(sizes, gains, strict=True)]
        for compartment, count in routed.entered.items():
            entered[compartment] += count
    for source, flow in enumerate(pools.delays if shares_are_steady(pools) else ()):
        awaiting = pools.route({flow.target: ONE}).awaiting
        handovers += [Handover(source, target, awaiting[other]) for target, other in enumerate(pools.delays)]
    return Opening(sizes, entered, passed, [handover for handover in handovers if handover.share is not ZERO])


def _no_time(law: Law) -> Node:
    """The probability of a duration of zero. Discrete time rounds a duration up or down, keeping its mean."""
    if law.step:
        return maximum(1 - (law.average() - law.integrated_survival(as_node(law.step))) / law.step, 0)
    return total(if_less(0, days, 0, probability) for probability, days in law.atoms())


def chain_progress(law: Law, width: Node) -> list[Node]:
    """How those still in a chain are spread over it, if they entered evenly over `width` days."""
    stages = law.sub_stages()
    if width is ZERO or stages == 1:
        return [ONE] + [ZERO] * (stages - 1)
    # The time in each sub-stage is in proportion to the probability of having left it by the oldest age.
    rate = stages / law.average()
    if law.step is None:
        left = [1 - apply("gammaincc", stage + 1, rate * width) for stage in range(stages)]
    else:
        steps, moving = maximum(apply("ceil", width / law.step), 1), minimum(rate * law.step, 1)
        left, ways, remaining = [], ONE, ONE
        for stage in range(stages):
            remaining -= (
                ways / math.factorial(stage) * moving**stage * (1 - moving) ** maximum(steps - stage, 0)
            )
            left.append(maximum(remaining, 0))
            ways *= steps - stage
    return [
        if_less(width, 1e-9, float(stage == 0), probability / total(left))
        for stage, probability in enumerate(left)
    ]
