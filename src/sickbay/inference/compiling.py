"""A model and what is measured of it, as a program and its probes."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sickbay.engine.compile.layout import Program
from sickbay.engine.deterministic.probes import compile_probe, recorded_for
from sickbay.engine.deterministic.program import Builder, ever
from sickbay.model.graph import Node, is_steady, names
from sickbay.model.model import Model, size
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
    parts = (tuple(model.parameters), model.flows, tuple(model.initial.items()), model.step, model.conditions)
    return _compile(_Structure(parts, model), measured, first_day, estimated)


# Room for a whole search, whose repeats with noise meet the same structures again.
@functools.lru_cache(maxsize=512)
def _compile(
    structure: _Structure, measured: tuple[Observed, ...], first_day: Node, estimated: tuple[str, ...]
) -> tuple[Program, np.ndarray]:
    model = structure.model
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
