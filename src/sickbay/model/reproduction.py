"""R0 and its relatives, from the next-generation matrix. Parameter values may be arrays of draws.

R0 is the matrix's leading eigenvalue. With discounting, minus the gradient of its logarithm at zero is the
mean generation time (Wallinga and Lipsitch 2007).
"""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.model.disease_free import State, all_susceptible, at_start
from sickbay.model.graph import (
    TIME,
    Node,
    apply,
    as_node,
    evaluate,
    leaves,
    names,
    numeric,
    substitute,
    variable,
)
from sickbay.model.model import BUILT_IN, Model, parameter
from sickbay.model.next_generation import CASES, entry_points, next_generation

DISCOUNT = variable("discount")
Entries = list[list[Node]]
# A larger matrix has no formula for R0, and its eigenvalue is found by iteration where that converges.
_MOST_SYMBOLIC, _MOST_DIRECT = 2, 12
# Draws are taken in batches whose matrices hold this many numbers.
_BATCH_NUMBERS = 2_000_000


@functools.lru_cache(maxsize=64)
def matrix(model: Model, start: bool = False, discounted: bool = False) -> Entries:
    """That of the model's template."""
    model = model.template
    state = at_start(model) if start else all_susceptible(model)
    return next_generation(model, state, DISCOUNT) if discounted else next_generation(model, state)


def as_numbers(
    model: Model, entries: Entries, values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
) -> np.ndarray:
    """A matrix with a row and a column for each entry and group, after any axes of draws.

    Each of `others` has the groups on its last axis.
    """
    template = model.template
    copies, flat = template.copies, [entry for row in entries for entry in row]
    # One case in each group in turn, along a new axis, gives the matrix's columns.
    known = {node: np.atleast_1d(value)[..., None, :] for node, value in (others or {}).items()}
    draws = {name: np.asarray(value, float)[..., None] for name, value in values.items()}
    blocks = template.evaluate(flat, draws, known | {CASES: np.eye(copies)})
    stacked = np.stack(np.broadcast_arrays(*blocks, np.empty((copies, copies)))[:-1], axis=-1)
    shape = stacked.shape[:-3]
    by_entry = stacked.reshape(*shape, copies, copies, len(entries), -1)
    return np.einsum("...hgij->...igjh", by_entry).reshape(*shape, len(entries) * copies, -1)


def spectral_radius(
    model: Model, entries: Entries, values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
) -> Any:
    """NaN where the matrix is empty or not finite."""
    if not entries:
        return math.nan
    others, size = others or {}, len(entries) * model.template.copies
    shape = np.broadcast_shapes(*map(np.shape, values.values()), *(np.shape(x)[:-1] for x in others.values()))
    if shape and shape[0] > 1 and math.prod(shape) * size**2 > _BATCH_NUMBERS:
        halves = []
        for half in (slice(shape[0] // 2), slice(shape[0] // 2, None)):
            part = {k: np.broadcast_to(x, shape)[half] if np.ndim(x) else x for k, x in values.items()}
            rest = {k: x[half] if np.ndim(x) > 1 else x for k, x in others.items()}
            radius = spectral_radius(model, entries, part, rest)
            halves.append(np.broadcast_to(radius, np.empty(shape)[half].shape))
        return np.concatenate(halves)
    numbers = as_numbers(model, entries, values, others)
    finite = np.isfinite(numbers).all(axis=(-2, -1))
    return np.where(finite, _leading_eigenvalue(np.where(finite[..., None, None], numbers, 0)), np.nan)[()]


def _leading_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """For a matrix without negative entries, it lies between the least and the greatest growth of a positive
    vector's parts (Collatz and Wielandt). Iteration is much the quicker wherever it closes that gap.
    """
    if matrices.shape[-1] > _MOST_DIRECT and (matrices >= 0).all():
        vector = np.ones((*matrices.shape[:-1], 1))
        for _ in range(2 * matrices.shape[-1] + 100):
            grown = matrices @ vector
            if not grown.all():
                break
            growth = (grown / vector)[..., 0]
            if (np.ptp(growth, axis=-1) <= 1e-14 * growth.max(axis=-1)).all():
                return growth.max(axis=-1)
            vector = grown / grown.max(axis=-2, keepdims=True)
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def r0(model: Model, values: Mapping[str, Any]) -> Any:
    """Infections caused by one case if nobody were immune. Rates that vary are taken on day 0."""
    return spectral_radius(model, matrix(model), values)


def r_start(model: Model, values: Mapping[str, Any]) -> Any:
    """Infections caused by one case among the people as they are on day 0."""
    return spectral_radius(model, matrix(model, start=True), values)


def generation_time(model: Model, values: Mapping[str, Any]) -> Any:
    """Mean days from a case's infection to the infections that it causes."""
    # The gradient is taken from the right: a long-tailed law has no transform on the left.
    step, entries = 1e-5, matrix(model, discounted=True)
    with np.errstate(all="ignore"):
        logs = [np.log(spectral_radius(model, entries, values, {DISCOUNT: k * step})) for k in (1, 2, 3)]
        return (5 * logs[0] - 8 * logs[1] + 3 * logs[2]) / (2 * step)


_MEASURES = dict(zip(BUILT_IN, (r0, r_start, generation_time), strict=True))


def derived_values(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """R0, the number at the start, the mean generation time, and the steady [define] entries."""
    defined = dict(zip(model.derived, evaluate(model.derived.values(), values), strict=True))
    return defined | {name: measure(model, values) for name, measure in _MEASURES.items()}


class NoR0(enum.Enum):
    """Why a model has no R0."""

    NO_FORCE = enum.auto()
    NO_INFECTIOUS = enum.auto()
    NOT_FINITE = enum.auto()


def why_no_r0(model: Model, values: Mapping[str, float]) -> NoR0 | None:
    if not model.infections:
        return NoR0.NO_FORCE
    if not entry_points(model.template):
        return NoR0.NO_INFECTIOUS
    return NoR0.NOT_FINITE if math.isnan(r0(model, values)) else None


def r0_over_time(model: Model, values: Mapping[str, float], days: np.ndarray) -> np.ndarray | None:
    """R0 with the rates held as they are on each of `days`, or None if it reads no rate that varies."""
    state: State = {key: node for key, node in all_susceptible(model.template).items() if key is not TIME}
    entries = next_generation(model.template, state)
    if TIME.value not in leaves(*(entry for row in entries for entry in row)):
        return None
    return spectral_radius(model, entries, values, {TIME: days[:, None]})


@dataclass(frozen=True)
class _Measure:
    """One of the built-in quantities, as a function of the values of the parameters `used`."""

    model: Model
    name: str
    used: tuple[str, ...]

    def __call__(self, *values: Any) -> Any:
        return _MEASURES[self.name](self.model, dict(zip(self.used, values, strict=True)))


def _called(model: Model, name: str, entries: Entries) -> Node:
    used = names("parameter", *(entry for row in entries for entry in row))
    return numeric(_Measure(model, name, tuple(used)), *map(parameter, used))


def r0_expression(model: Model, start: bool = False) -> Node:
    """R0, or the number at the start, as one expression that can be compiled and differentiated."""
    entries = matrix(model, start=start)
    if len(entries) > _MOST_SYMBOLIC or model.template.copies > 1:
        return _called(model, "r_start" if start else "r0", entries)
    return _eigenvalue_formula(entries)


def _eigenvalue_formula(entries: Entries) -> Node:
    if len(entries) == 1:
        return entries[0][0]
    (a, b), (c, d) = entries
    # The tiny term keeps the derivative finite where the two eigenvalues meet.
    return (a + d + apply("sqrt", (a - d) * (a - d) + 4 * b * c + 1e-30)) / 2


def derived_expressions(model: Model) -> dict[str, Node]:
    """Each of `derived_values` as an expression that can be compiled and differentiated."""
    if not (entries := matrix(model, discounted=True)):
        return model.derived
    if len(entries) <= _MOST_SYMBOLIC and model.template.copies == 1:
        # Both points lie right of zero, so that a law's error of quadrature cancels.
        step = 1e-5
        near, far = ([substitute(row, {DISCOUNT: as_node(k * step)}) for row in entries] for k in (1, 2))
        time = apply("log", _eigenvalue_formula(near) / _eigenvalue_formula(far)) / step
    else:
        time = _called(model, "generation_time", entries)
    return model.derived | dict(
        zip(BUILT_IN, (r0_expression(model), r0_expression(model, True), time), strict=True)
    )
