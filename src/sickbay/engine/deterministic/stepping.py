"""One step of a model, as expressions: classical Runge-Kutta, or the model's own step in discrete time.

The solver works out how many cross each link, and sizes change only by those amounts, so people are
conserved and `new()` and `ever()` are exact.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sickbay.engine.deterministic.pools import Pools, shares_are_steady
from sickbay.model.graph import (
    TIME,
    ZERO,
    Node,
    apply,
    if_less,
    is_steady,
    maximum,
    minimum,
    rewrite,
    substitute,
    total,
    variable,
)
from sickbay.model.model import Flow, size

STEP = variable("parameter", "<step>")
_STAGE_TIME = variable("stage time")


class Due(NamedTuple):
    """Who leaves a delay between the start of a step and a moment within it.

    `past` come from entries in earlier steps, and the share `at_once` of this step's entrants joins them.
    `cohort` are initial occupants who leave together; they are kept out of the history that is interpolated.
    """

    past: Node = ZERO
    at_once: Node = ZERO
    cohort: Node = ZERO


@dataclass(frozen=True)
class Moved:
    pools: list[Node]
    entered: dict[str, Node]
    passed: dict[Flow, Node]
    # For each delay: the entries to remember, and those due to leave who could not.
    history: list[Node]
    owed: list[Node]


@dataclass(frozen=True)
class Step:
    moved: Moved
    # The largest share that a pool would lose at the rates met in the step, and the lowest varying rate.
    fastest: Node
    lowest: Node


def sizes(pools: Pools, amounts: Sequence[Node]) -> dict[Node, Node]:
    return {size(c): maximum(total(amounts[i] for i in held), 0) for c, held in pools.of_compartment.items()}


def continuous_step(pools: Pools, now: Sequence[Node], dues: Sequence[Sequence[Due]]) -> Step:
    """`dues` has each delay's at the step's start, middle and end as stages see them, then the true end."""
    rates = rewrite([link.rate for link in pools.links], _blend)
    speeds: list[list[Node]] = []
    checked: list[list[Node]] = []
    for fraction, due in ((0.0, dues[0]), (0.5, dues[1]), (0.5, dues[1]), (1.0, dues[2])):
        crossing = [fraction * STEP * speed for speed in (speeds[-1] if speeds else [ZERO] * len(rates))]
        stage = _move(pools, now, crossing, due, final=False).pools
        at_stage = substitute(rates, sizes(pools, stage) | {_STAGE_TIME: TIME + fraction * STEP})
        speeds.append([rate * stage[link.pool] for rate, link in zip(at_stage, pools.links, strict=True)])
        checked.append(at_stage)
    crossing = [(a + 2 * (b + c) + d) * (STEP / 6) for a, b, c, d in zip(*speeds, strict=True)]
    # An outbreak can go from a few cases to everyone within a step, so every stage's rates count.
    each = [_extremes(pools, rates) for rates in checked]
    fastest, lowest = functools.reduce(maximum, dict.fromkeys(pair[0] for pair in each)), each[0][1]
    return Step(_move(pools, now, crossing, dues[3], final=True), fastest * STEP, lowest)


def discrete_step(pools: Pools, now: Sequence[Node], dues: Sequence[Sequence[Due]]) -> Step:
    """Forces and rates take their shares first, scaled down if they sum to over 1; laws act on the rest."""
    rates = substitute([link.rate for link in pools.links], sizes(pools, now))
    pairs = list(zip(rates, pools.links, strict=True))
    untimed = [
        total(r for r, link in pairs if link.pool == i and link.flow.kind != "after")
        for i in range(pools.count)
    ]
    crossing = []
    for rate, link in pairs:
        taken = untimed[link.pool]
        share = (
            minimum(rate, 1) * maximum(1 - taken, 0)
            if link.flow.kind == "after"
            else rate / maximum(taken, 1)
        )
        crossing.append(share * now[link.pool])
    fastest = ZERO
    for taken in untimed:
        fastest = maximum(fastest, taken)
    return Step(_move(pools, now, crossing, dues[3], final=True), fastest, _extremes(pools, rates)[1])


def _extremes(pools: Pools, rates: Sequence[Node]) -> tuple[Node, Node]:
    by_pool: dict[int, Node] = defaultdict(lambda: ZERO)
    fastest = lowest = ZERO
    for rate, link in zip(rates, pools.links, strict=True):
        by_pool[link.pool] += rate
    for rate in dict.fromkeys(by_pool.values()):
        fastest = maximum(fastest, rate)
    for rate in dict.fromkeys(rate for rate in rates if not is_steady(rate)):
        lowest = minimum(lowest, rate)
    return fastest, lowest


def _blend(node: Node) -> Node:
    """Replace a switch on a given day by the mix of its sides that holds over the step.

    This is exact when the day falls on a step, and it makes the solution continuous in that day.
    """
    if node is TIME:
        return _STAGE_TIME
    if node.op != "where" or node.args[0].op != "less":
        return node
    (left, right), before, after = node.args[0].args, node.args[1], node.args[2]
    if right is _STAGE_TIME:
        left, right, before, after = right, left, after, before
    if left is not _STAGE_TIME or not is_steady(right):
        return node
    share = (right - TIME) / STEP
    # At share 0 the mix is all "after" but still carries the derivative by an estimated day.
    mixed = if_less(share, 0, after, after + share * (before - after))
    if right.op == "constant":
        mixed = if_less(0, share, mixed, after)
    return if_less(share, 1, mixed, before)


def _move(
    pools: Pools, now: Sequence[Node], crossing: Sequence[Node], dues: Sequence[Due], final: bool
) -> Moved:
    change = [ZERO] * pools.count
    arriving: dict[str, Node] = defaultdict(lambda: ZERO)
    passed: dict[Flow, Node] = defaultdict(lambda: ZERO)
    for link, amount in zip(pools.links, crossing, strict=True):
        change[link.pool] -= amount
        if link.next_pool is None:
            arriving[link.flow.target] += amount
            passed[link.flow] += amount
        else:
            change[link.next_pool] += amount

    due = dict(zip(pools.delays, dues, strict=True))
    if not shares_are_steady(pools):
        due = {flow: Due(d.past + d.cohort, d.at_once) for flow, d in due.items()}
    cohorts = pools.route({c: total(d.cohort for f, d in due.items() if f.target == c) for c in pools.order})
    leaving: dict[Flow, Node] = {}

    def release(flow: Flow, entrants: Node) -> Node:
        leaving[flow] = due[flow].past + due[flow].at_once * entrants
        if final:
            # Interpolation can overshoot. Whoever is held back here leaves in a later step.
            pool = pools.of_flow[flow][0]
            present = now[pool] + change[pool] + entrants + cohorts.awaiting[flow]
            leaving[flow] = maximum(minimum(leaving[flow], present - due[flow].cohort), 0)
        return leaving[flow]

    for flow in filter(pools.leads_back, pools.delays):
        early = release(flow, ZERO)
        arriving[flow.target] += early
        passed[flow] += early
    routed = pools.route(arriving, release)
    for flow, owing in due.items():
        change[pools.of_flow[flow][0]] -= leaving[flow] + owing.cohort
        passed[flow] += owing.cohort
    gains = zip(now, change, pools.settle(routed), pools.settle(cohorts), strict=True)
    return Moved(
        pools=[start + (lost + (steady + sudden)) for start, lost, steady, sudden in gains],
        entered={c: routed.entered[c] + cohorts.entered[c] for c in pools.order},
        passed={f: passed[f] + routed.passed[f] + cohorts.passed[f] for f in pools.model.flows},
        history=[routed.awaiting[flow] for flow in due],
        owed=[d.past + d.at_once * routed.awaiting[flow] - leaving[flow] for flow, d in due.items()],
    )


def damping(pools: Pools, flow: Flow) -> Node:
    """The rate a day at which competing exits thin those waiting in a delay."""
    rate, step = pools.competing(flow.source), pools.model.step
    return -apply("log", maximum(1 - rate, 1e-100)) / step if step and rate is not ZERO else rate
