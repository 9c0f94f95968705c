"""A model as the stochastic kernels take it: tables of integers, and routines for its own expressions.

Every routine is called with the addresses of the pools, the run's numbers, the clock and its output.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile.codegen import Store, compile_routine, slot
from sickbay.engine.compile.routines import owns_routines
from sickbay.engine.deterministic.pools import Link, Pools, chain_progress, law_of
from sickbay.engine.stochastic.ceilings import UNTIL, ceiling, drifts, switch_days
from sickbay.model.graph import (
    TIME,
    ZERO,
    Node,
    apply,
    as_node,
    evaluate,
    is_steady,
    maximum,
    minimum,
    rewrite,
    substitute,
    total,
    variable,
)
from sickbay.model.model import DEPARTED, Flow, Model, size
from sickbay.model.next_generation import transmission_rate

# A random factor that a force may hold. Only particles are given a value for it.
SHOCK = variable("shock")

# Columns of Plan.compartments. Flows TIMED to UNTIMED are its after exits, and from there to STOP the others.
# Entrants need no draw if PLAIN: they all join its first POOL.
TIMED, UNTIMED, STOP, POOL, PLAIN, ILL, INFECTED, PROGRESS = range(8)
# Columns of Plan.flows. A law's ATOMS are pairs of a probability and a duration, from its NUMBERS on.
SOURCE, TARGET, INFECTS, PROLONGS, FIRST_POOL, STAGES, ATOMS, NUMBERS, LAW, DELAY, HELD = range(11)
# Rows of Plan.links. A link within a chain is ALONG no flow, and TO_POOL is -1 if a draw decides it.
FROM_POOL, ALONG, TO_POOL = range(3)
# The run's numbers begin with the step, then each compartment's count, then each one's entered_over.
STEP, COUNTS = 0, 1
# The clock holds the values of TIME, UNTIL and SHOCK.
CLOCK_TIME, CLOCK_UNTIL, CLOCK_SHOCK = range(3)


class Plan(NamedTuple):
    compartments: np.ndarray
    flows: np.ndarray
    links: np.ndarray
    # Compartments in the order in which their counts are rounded: the infected first, the outside last.
    order: np.ndarray
    switches: np.ndarray
    # Writes each flow's rate a person (a sub-stage's, for a chain), then each share, then each skip.
    rates: int
    # Writes the running sum of the links' events a day, and then the lowest rate.
    speeds: int
    # Writes an upper bound on all events a day between the clock's two times.
    ceiling: int
    drifts: bool
    discrete: bool
    # Whether an outbreak is over for good once nobody is ill.
    closed: bool


def ill(model: Model) -> list[str]:
    """The compartments whose emptying ends an outbreak. Waning and departure do not prolong it."""
    susceptible = {flow.source for flow in model.infections}
    after = model.after_infection - susceptible
    onward = {
        f.source for f in model.flows if f.target not in susceptible and not f.target.startswith(DEPARTED)
    }
    leaving = {flow.source for flow in model.flows}
    sick = (after & onward) | (set(model.infected) & leaving)
    return [c for c in model.compartments if c in sick]


def _closed(model: Model) -> bool:
    sick = set(ill(model))
    forces = substitute((flow.rate for flow in model.infections), {size(c): ZERO for c in sick})
    imported = any(f.kind != "force" and f.target in sick and f.source not in sick for f in model.flows)
    return bool(sick) and not imported and all(force is ZERO for force in forces)


def step_of(model: Model) -> Node:
    """The model's own, or a power of two in which infections cannot grow by more than a sixteenth."""
    if model.step:
        return as_node(model.step)
    fastest = 16 * transmission_rate(model)
    halvings = apply("ceil", apply("log", minimum(maximum(8, fastest), 1024)) / np.log(2) - 1e-9)
    return 0.5**halvings


@owns_routines
def _compiled(outputs: Iterable[Node]) -> tuple[int, np.ndarray]:
    """A routine's address, and the token whose life its machine code shares."""
    return compile_routine([Store(3, i, node, dual=False) for i, node in enumerate(outputs)], 0), np.empty(0)


class Planner:
    """Holds the `plan`, and works out the numbers that go with it at given parameter values.

    Its routines are freed with it, so whoever holds one of their addresses must hold the planner too.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.pools = model, Pools(model)
        names = model.compartments
        self.flows = [f for c in names for timed in (True, False) for f in model.exits(c, timed)]
        widths = [model.initial[c].entered_over if c in model.initial else ZERO for c in names]
        self._kept = [step_of(model), *map(model.count, names), *widths]
        self._slots: dict[Node, Node] = {}
        self._tokens: list[np.ndarray] = []
        self._ill, self._infected = set(ill(model)), set(model.infected)
        self._place: dict[str | Flow, int] = {name: i for i, name in enumerate(names)}
        self._place.update({flow: i for i, flow in enumerate(self.flows)})
        self._outside = np.isin(names, model.outside)
        # A scenario can turn an after exit into a rate. Its events must keep their place in the draw.
        labels = {label: i for i, label in enumerate(dict.fromkeys(flow.label for flow in model.flows))}
        links = sorted(self.pools.links, key=lambda link: (labels[link.flow.label], link.pool))
        # Exits that compete with a delay are drawn on entering it.
        waiting = {self.pools.of_flow[flow][0] for flow in self.pools.delays}
        links = [link for link in links if link.pool not in waiting]
        rates = [link.rate for link in links]
        held = [slot(0, link.pool, dual=False) for link in links]
        speeds = [apply("where", n, n * rate, 0) for n, rate in zip(held, rates, strict=True)]
        lowest = functools.reduce(
            minimum, (s for s, r in zip(speeds, rates, strict=True) if not is_steady(r)), ZERO
        )
        self.plan = Plan(
            np.array([self._compartment(c, width) for c, width in zip(names, widths, strict=True)], np.int64),
            np.array([self._flow(flow) for flow in self.flows], np.int64),
            np.array([self._link(link) for link in links], np.int64).reshape(-1, 3).T.copy(),
            np.argsort(1 - np.isin(names, model.infected) + self._outside, kind="stable").astype(np.int64),
            np.array([self._keep([day]) for day in switch_days(rates)], np.int64),
            self.rates({}),
            self.routine([*itertools.accumulate(speeds), lowest]),
            self.routine([total(map(ceiling, speeds))]),
            drifts(rates),
            model.step is not None,
            _closed(model),
        )

    def _keep(self, nodes: Iterable[Node]) -> int:
        first = len(self._kept)
        self._kept.extend(nodes)
        return first

    def _compartment(self, name: str, width: Node) -> list[int]:
        timed, untimed = (self.model.exits(name, timed) for timed in (True, False))
        first = self._place[(timed + untimed)[0]] if timed or untimed else 0
        # How this compartment's occupants on day 0 are spread over each chain that they may skip to.
        spread = [ZERO] * self.pools.count
        for flow, chain in () if width is ZERO else self.pools.of_flow.items():
            if law_of(flow).sub_stages():
                spread[chain.start : chain.stop] = chain_progress(law_of(flow), width)
        return [
            *itertools.accumulate([first, len(timed), len(untimed)]),
            self.pools.of_compartment[name][0],
            self._is_plain(name),
            name in self._ill,
            name in self._infected,
            -1 if width is ZERO else self._keep(spread),
        ]

    def _is_plain(self, name: str) -> bool:
        timed = self.model.exits(name, timed=True)
        return len(timed) < 2 and all(flow.skip is ZERO and law_of(flow).sub_stages() for flow in timed)

    def _link(self, link: Link) -> list[int]:
        if link.next_pool is not None:
            return [link.pool, -1, link.next_pool]
        landing = self.pools.of_compartment[link.flow.target][0] if self._is_plain(link.flow.target) else -1
        return [link.pool, self._place[link.flow], landing]

    def _flow(self, flow: Flow) -> list[int]:
        ends = [self._place[name] for name in (flow.source, flow.target)]
        head = [*ends, flow.kind == "force", flow.kind == "force" or flow.source in self._ill]
        if flow.law is None:
            return [*head, -1, 0, 0, 0, 0, -1, 0]
        law, pool = flow.law, self.pools.of_flow[flow][0]
        if law.sub_stages():
            return [*head, pool, law.sub_stages(), 0, 0, 0, -1, 0]
        numbers = self._keep(number for atom in law.atoms() for number in atom)
        routine = self.routine([law.integrated_survival(TIME), law.survival_function(TIME)])
        held = bool(self.model.step) and self.pools.leads_back(flow)
        return [*head, pool, 0, len(law.atoms()), numbers, routine, self.pools.delays.index(flow), held]

    def rates(self, replaced: Mapping[Flow, Node]) -> int:
        """The plan's routine of that name, with some flows' rates replaced."""
        rates = {link.flow: link.rate for link in self.pools.links} | dict(replaced)
        rows = [(rates.get(flow, ZERO), flow.share, flow.skip) for flow in self.flows]
        return self.routine([node for column in zip(*rows, strict=True) for node in column])

    def routine(self, outputs: Sequence[Node]) -> int:
        """Compile expressions, with whatever holds still during a run moved among its numbers."""
        inputs = {node: slot(2, i, dual=False) for i, node in enumerate((TIME, UNTIL, SHOCK))}
        for name, pools in self.pools.of_compartment.items():
            inputs[size(name)] = total(slot(0, pool, dual=False) for pool in pools)

        def hoisted(node: Node) -> Node:
            if node.op == "constant" or not is_steady(node):
                return node
            if node not in self._slots:
                self._slots[node] = slot(1, self._keep([node]), dual=False)
            return self._slots[node]

        def placed(node: Node) -> Node:
            return node if not node.args or is_steady(node) else apply(node.op, *map(hoisted, node.args))

        address, token = _compiled(map(hoisted, rewrite(substitute(outputs, inputs), placed)))
        self._tokens.append(token)
        return address

    def people(self, numbers: np.ndarray) -> float:
        """The largest population on day 0 among these rows of numbers."""
        counts = numbers[:, COUNTS : COUNTS + len(self._outside)]
        return float(np.nan_to_num(counts[:, ~self._outside]).sum(axis=1).max(initial=0))

    def numbers(self, values: Mapping[str, Any]) -> np.ndarray:
        """One row, or one a run if some values are arrays."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, evaluate(self._kept, values)))
        return np.ascontiguousarray(np.array(columns, float).T)


@functools.lru_cache(maxsize=64)
def planner(model: Model) -> Planner:
    return Planner(model)
