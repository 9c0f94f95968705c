"""What a study says its data measure: the entries of [observe] and [totals]."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.errors import InputError
from sickbay.model.graph import Node, is_steady, names
from sickbay.model.observation import Normal, ObservationModel, parse_noise
from sickbay.model.scope import RUNNING, Scope


@dataclass(frozen=True)
class Observed:
    """A series or, if `is_total`, one number read when the outbreak has ended."""

    name: str
    expression: Node
    noise: ObservationModel = Normal()  # noqa: RUF009
    weight: float = 1.0
    is_total: bool = False
    place: str = ""
    column: str = ""
    # The data column that the noise names as its argument, which the expression may use too.
    extra_column: str = ""
    active_days: float | None = None
    cumulative: bool = False

    @property
    def counts_new(self) -> bool:
        return bool(names("new", self.expression))


def parse_observed(name: str, entry: Mapping[str, Any], scope: Scope, is_total: bool, place: str) -> Observed:
    columns = []

    def resolve(word: str, counter: str) -> Node:
        if word in scope.known or counter or is_total or not entry["noise"].lstrip().startswith("binomial"):
            return scope.resolve(word, counter)
        columns.append(word)
        return EXTRA

    noise = parse_noise(entry.get("noise", "normal"), resolve)
    if len(set(columns)) > 1 or not all(arg is EXTRA or is_steady(arg) for arg in noise.args):
        remedy = "Use a number or a parameter. Trials may also be the name of a data column."
        raise InputError(f"The argument of {noise.name}() varies.", remedy=remedy)
    kinds = (*RUNNING, "ever") if is_total else (*RUNNING, "ever", "new", "extra")
    expression = scope.extended(dict.fromkeys(columns, EXTRA)).expression(entry["model"], kinds)
    if "active_days" in entry and names("new", expression):
        cause = "active_days turns new cases into the number ill, but the model counts new cases."
        raise InputError(cause, remedy="Remove active_days, or name the compartment without new().")
    return Observed(
        name,
        expression,
        noise,
        entry.get("weight", 1.0),
        is_total,
        place,
        entry.get("column", name),
        "".join(columns[:1]),
        entry.get("active_days"),
        entry.get("cumulative", False),
    )
