"""R0 and its relatives, from the next-generation matrix. Parameter values may be arrays of draws."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sickbay.model.disease_free import all_susceptible, at_start
from sickbay.model.graph import TIME, Node, evaluate, leaves, total, variable
from sickbay.model.model import BUILT_IN, Model
from sickbay.model.next_generation import entry_points, next_generation

DISCOUNT = variable("discount")
_SQUARINGS = 12


@functools.lru_cache(maxsize=64)
def matrix(model: Model, start: bool = False, discounted: bool = False) -> list[list[Node]]:
    state = at_start(model) if start else all_susceptible(model)
    return next_generation(model, state, DISCOUNT) if discounted else next_generation(model, state)


def numeric(
    entries: list[list[Node]], values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
) -> np.ndarray:
    """A matrix of expressions as numbers, with any draws on the leading axes."""
    flat = np.broadcast_arrays(*evaluate([entry for row in entries for entry in row], values, others))
    return np.stack(flat, axis=-1).reshape(*flat[0].shape, len(entries), len(entries))


def spectral_radius(
    entries: list[list[Node]], values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
) -> Any:
    """NaN where the matrix is empty or not finite."""
    if not entries:
        return math.nan
    numbers = numeric(entries, values, others)
    finite = np.isfinite(numbers).all(axis=(-2, -1))
    radius = np.abs(np.linalg.eigvals(np.where(finite[..., None, None], numbers, 0))).max(axis=-1)
    return np.where(finite, radius, np.nan)[()]


def r0(model: Model, values: Mapping[str, Any]) -> Any:
    """Infections caused by one case if nobody were immune. Rates that vary are taken on day 0."""
    return spectral_radius(matrix(model), values)


def r_start(model: Model, values: Mapping[str, Any]) -> Any:
    """Infections caused by one case among the people as they are on day 0."""
    return spectral_radius(matrix(model, start=True), values)


def generation_time(model: Model, values: Mapping[str, Any]) -> Any:
    """Mean days from a case's infection to the infections that it causes."""
    # Minus the slope of the log transform at zero, from the right: a long-tailed law has none on the left.
    step = 1e-5
    with np.errstate(all="ignore"):
        entries = matrix(model, discounted=True)
        logs = [np.log(spectral_radius(entries, values, {DISCOUNT: k * step})) for k in (1, 2, 3)]
        return (5 * logs[0] - 8 * logs[1] + 3 * logs[2]) / (2 * step)


class NoR0(enum.Enum):
    """Why a model has no R0."""

    NO_FORCE = enum.auto()
    NO_INFECTIOUS = enum.auto()
    NOT_FINITE = enum.auto()


def why_no_r0(model: Model, values: Mapping[str, float]) -> NoR0 | None:
    if not model.infections:
        return NoR0.NO_FORCE
    if not entry_points(model):
        return NoR0.NO_INFECTIOUS
    return NoR0.NOT_FINITE if math.isnan(r0(model, values)) else None


def r0_over_time(model: Model, values: Mapping[str, float], days: np.ndarray) -> np.ndarray | None:
    """R0 with the rates held as they are on each of `days`, or None if it reads no rate that varies."""
    entries = next_generation(model, {key: n for key, n in all_susceptible(model).items() if key is not TIME})
    if TIME.value not in leaves(*(entry for row in entries for entry in row)):
        return None
    return spectral_radius(entries, values, {TIME: days})


def r0_expression(model: Model, start: bool = False) -> Node:
    """R0, or the number at the start, as one expression that can be compiled and differentiated."""
    entries = matrix(model, start=start)
    if len(entries) == 1:
        return entries[0][0]
    span = range(len(entries))
    # Powers of K + I converge on K's leading eigenvector even where K alternates between two kinds.
    power = [[entries[i][j] + float(i == j) for j in span] for i in span]
    for _ in range(_SQUARINGS):
        scale = 1 / total(entry for row in power for entry in row)
        power = [[entry * scale for entry in row] for row in power]
        power = [[total(power[i][k] * power[k][j] for k in span) for j in span] for i in span]
    vector = [total(row) for row in power]
    return total(entries[i][j] * vector[j] for i in span for j in span) / total(vector)


def derived_values(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """R0, the number at the start, the mean generation time, and the steady [define] entries."""
    own = dict(zip(model.derived, evaluate(model.derived.values(), values), strict=True))
    built_in = dict(zip(BUILT_IN, (r0, r_start, generation_time), strict=True))
    return own | {name: function(model, values) for name, function in built_in.items()}
