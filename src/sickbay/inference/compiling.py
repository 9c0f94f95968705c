"""An objective as machine code: the model's program, a probe for each series, and the priors' routine."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sickbay.engine.compile.codegen import Store, compile_routine, lanes_for, seeded_slot, slot
from sickbay.engine.compile.layout import Program
from sickbay.engine.compile.routines import owns_routines
from sickbay.engine.deterministic.kept import kept_program
from sickbay.engine.deterministic.probes import compile_probe, recorded_for
from sickbay.engine.deterministic.program import Builder, ever
from sickbay.model.graph import ZERO, Node, as_node, is_steady, names, substitute, total
from sickbay.model.model import Model, parameter, size
from sickbay.model.priors import Prior, Truncated
from sickbay.study.observed import Observed


@dataclass(frozen=True)
class _Structure:
    """Equal for models that differ only in values and bounds, which the code does not hold."""

    parts: tuple[Any, ...]
    model: Model = field(compare=False)


def compile_objective(
    model: Model, measured: tuple[Observed, ...], first_day: Node, estimated: tuple[str, ...]
) -> tuple[Program, np.ndarray]:
    """The program, with derivatives by `estimated`, and the address of a probe for each of `measured`."""
    # By their contents, so that a study that is read again, or given other values, is not compiled again.
    flows = tuple((f.source, f.target, f.kind, f.rate, f.law, f.share, f.skip) for f in model.flows)
    layout = tuple(model.parameters), model.compartments, model.template.copies
    conditions = tuple((c.quantity, c.lowest, c.highest) for c in model.conditions)
    parts = (*layout, flows, tuple(model.initial.items()), model.step, conditions)
    return _compile(_Structure(parts, model), measured, first_day, estimated)


# Room for a whole search, whose repeats with noise meet the same structures again.
@functools.lru_cache(maxsize=512)
@owns_routines
def _compile(
    structure: _Structure, measured: tuple[Observed, ...], first_day: Node, estimated: tuple[str, ...]
) -> tuple[Program, np.ndarray]:
    build = functools.partial(_build, structure.model, measured, first_day, estimated)
    # A model with groups is written out at a length that takes longer to hash than its template to build.
    if structure.model.template.copies > 1:
        return build()
    series = [(each.expression, each.noise, each.is_total) for each in measured]
    return kept_program((structure.parts, series, first_day, estimated), build)


def _build(
    model: Model, measured: tuple[Observed, ...], first_day: Node, estimated: tuple[str, ...]
) -> tuple[Program, np.ndarray]:
    totals = [o.expression for o in measured if o.is_total and not is_steady(o.expression)]
    recorded, awaited = recorded_for([o.expression for o in measured]), None
    if totals:
        awaited = _awaited(model, totals)
        entered = {flow.target for flow in model.infections}
        recorded += [size(c) for c in awaited] + [ever(c) for c in model.compartments if c in entered]
    builder = Builder(model, list(dict.fromkeys(recorded)), estimated)
    routines = [compile_probe(builder, o.expression, o.noise, first_day, o.is_total) for o in measured]
    conditions = [c for o in measured for c in o.noise.conditions() if is_steady(c.quantity)]
    return builder.finish(awaited, first_day, conditions), np.array(routines, np.int64)


def _awaited(model: Model, totals: Sequence[Node]) -> list[str]:
    """The compartments that must empty before these totals are final."""
    sized = names("size", *totals)
    feeding = {f.source for f in model.flows if f.target in names("ever", *totals) and f.kind != "force"}
    upstream = model.reachable([*sized, *feeding], backward=True) - {flow.source for flow in model.infections}
    passing = {flow.source for flow in model.flows}
    return [c for c in model.compartments if c in passing and (c in upstream or c in model.infected)]


def prior_cost(prior: Prior, quantity: Node) -> Node:
    """Minus twice the log density, counted from the prior's median so that units play no part."""
    if prior.standardised(quantity) is ZERO:
        return -2 * prior.log_density(quantity)
    return 2 * (
        prior.log_density(as_node(float(Truncated(prior).quantile(0.5)))) - prior.log_density(quantity)
    )


@functools.lru_cache(maxsize=512)
def compile_priors(
    terms: tuple[tuple[Node, Prior], ...], parameters: tuple[str, ...], estimated: tuple[str, ...]
) -> int:
    """The address of `Penalty.routine` for these priors, each with the quantity that it is on."""
    scores = [prior.standardised(quantity) for quantity, prior in terms]
    cost = total(
        prior_cost(prior, quantity) - 2 * slot(1, i, dual=False) * scores[i]
        for i, (quantity, prior) in enumerate(terms)
    )
    places = {parameter(name): slot(0, i, dual=False) for i, name in enumerate(parameters)}
    places |= {parameter(name): seeded_slot(0, parameters.index(name), i) for i, name in enumerate(estimated)}
    lanes, outputs = lanes_for(len(estimated)), substitute([cost, *scores], places)
    return compile_routine([Store(2, i * (1 + lanes), node) for i, node in enumerate(outputs)], lanes)
