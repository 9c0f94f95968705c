"""Day 0: which pools the initial occupants are in, and which delays they will pass through."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

from sickbay.engine.deterministic.pools import Pools, law_of
from sickbay.model.graph import ONE, ZERO, Node, apply, as_node, if_less, is_steady, maximum, minimum, total
from sickbay.model.laws import Law
from sickbay.model.model import Flow

INITIAL = -1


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
    handovers = []
    for origin, start in pools.model.initial.items():
        routed = pools.route({origin: start.count}, lambda flow, entrants: entrants * _no_time(law_of(flow)))
        gains = pools.settle(routed)
        for flow, own in pools.of_flow.items():
            passed[flow] += routed.passed[flow]
            if flow not in pools.delays:
                gains[own[0] : own.stop] = [
                    gains[own[0]] * p for p in chain_progress(law_of(flow), start.entered_over)
                ]
                continue
            gains[own[0]] *= 1 if pools.leads_back(flow) else 1 - _no_time(law_of(flow))
            handovers.append(Handover(INITIAL, pools.delays.index(flow), gains[own[0]], start.entered_over))
        sizes = [size + gain for size, gain in zip(sizes, gains, strict=True)]
        for compartment, count in routed.entered.items():
            entered[compartment] += count
    for source, flow in enumerate(pools.delays if shares_are_steady(pools) else ()):
        awaiting = pools.route({flow.target: ONE}).awaiting
        handovers += [Handover(source, target, awaiting[other]) for target, other in enumerate(pools.delays)]
    return Opening(sizes, entered, passed, [handover for handover in handovers if handover.share is not ZERO])


def _no_time(law: Law) -> Node:
    """The chance of a duration of zero. Discrete time rounds a duration up or down, keeping its mean."""
    if law.step:
        return maximum(1 - (law.average() - law.integrated_survival(as_node(law.step))) / law.step, 0)
    return total(if_less(0, days, 0, chance) for chance, days in law.atoms())


def chain_progress(law: Law, width: Node) -> list[Node]:
    """How those still in a chain are spread over it, if they entered evenly over `width` days."""
    stages = law.sub_stages()
    if width is ZERO or stages == 1:
        return [ONE] + [ZERO] * (stages - 1)
    # The time spent in each sub-stage is in proportion to the chance of having left it by the oldest age.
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
        if_less(width, 1e-9, float(stage == 0), chance / total(left)) for stage, chance in enumerate(left)
    ]
