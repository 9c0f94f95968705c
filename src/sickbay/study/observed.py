"""What a study says its data measure: the entries of [observe] and [totals]."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.errors import InputError
from sickbay.model.derivatives import derivative
from sickbay.model.graph import Node, is_steady, leaves, names, total, variable
from sickbay.model.observation import Binomial, Normal, ObservationModel, Thinned, parse_noise
from sickbay.model.scope import RUNNING, Scope

_PEOPLE = ("size", "ever", "new")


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
    # The study's model was a running total, and `expression` is its rise over each interval.
    differenced: bool = False
    # It is a running total still, as `ever(I)` is.
    accumulates: bool = False

    @property
    def counts_new(self) -> bool:
        return bool(names("new", self.expression))


def parse_observed(
    name: str, entry: Mapping[str, Any], scope: Scope, is_total: bool, place: str, final: Collection[str] = ()
) -> Observed:
    """`final` names the compartments that nobody leaves."""
    columns = []

    def resolve(word: str, counter: str) -> Node:
        is_known = word.partition("[")[0] in scope.known
        if is_known or counter or is_total or not entry["noise"].lstrip().startswith("binomial"):
            return scope.resolve(word, counter)
        columns.append(word)
        return EXTRA

    noise = parse_noise(entry.get("noise", "normal"), resolve)
    if isinstance(noise, Binomial) and not columns and any(names(kind, *noise.args) for kind in _PEOPLE):
        noise = Thinned(noise.args)
    elif len(set(columns)) > 1 or not all(arg is EXTRA or is_steady(arg) for arg in noise.args):
        remedy = "Use a number or a parameter. Trials may also be a data column, or people in the model."
        raise InputError(f"The argument of {noise.name}() varies.", remedy=remedy)
    kinds = (*RUNNING, "ever") if is_total else (*RUNNING, "ever", "new", "extra")
    expression = scope.extended(dict.fromkeys(columns, EXTRA)).expression(entry["model"], kinds)
    if "active_days" in entry and names("new", expression):
        cause = "active_days turns new cases into the number ill, but the model counts new cases."
        raise InputError(cause, remedy="Remove active_days, or name the compartment without new().")
    cumulative, rise = entry.get("cumulative", False), None
    # Binomial trials make a survey of its own on each row, whose errors do not add up.
    if not (is_total or "active_days" in entry or noise.name == "binomial"):
        rise = _rise(expression, final)
    differenced = cumulative and rise is not None
    return Observed(
        name,
        rise if rise is not None and differenced else expression,
        noise,
        entry.get("weight", 1.0),
        is_total,
        place,
        entry.get("column", name),
        "".join(columns[:1]),
        entry.get("active_days"),
        cumulative,
        differenced,
        not differenced
        and (rise is not None or (cumulative and not ("active_days" in entry or names("new", expression)))),
    )


def _rise(expression: Node, final: Collection[str]) -> Node | None:
    """The rise of a running total over an interval, if it is a steady multiple of entries to compartments.

    Errors in a running total add up, so only its rises are independent (King et al. 2015).
    """
    counters = [leaf for leaf in leaves(expression) if leaf[0] != "parameter"]
    if not counters or not all(
        leaf[0] == "ever" or (leaf[0] == "size" and leaf[1] in final) for leaf in counters
    ):
        return None
    factors = {leaf: derivative(expression, variable(*leaf)) for leaf in counters}
    if not is_steady(*factors.values()):
        return None
    return total(factor * variable("new", leaf[1]) for leaf, factor in factors.items())
