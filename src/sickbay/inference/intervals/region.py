"""The plausible set: a joint confidence region of two quantities, by their profile likelihood.

Both are held at each node of a lattice while all else is refitted, after Avilov et al. 2024. A node is in the
region if the objective has risen by less than the critical value for two degrees of freedom.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sickbay.errors import InputError, require_choice
from sickbay.inference.fitting import Fit
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.intervals.profile import Held, Holder, profiled
from sickbay.inference.intervals.wald import wald_of
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Interval, Quantities
from sickbay.inference.residuals import joint_critical_value
from sickbay.jobs import Jobs

NODES = 17
# A lattice's nodes are not free to settle elsewhere, so derived quantities are pulled hard.
_PULL = 60.0
_MISS = 0.1
_SWEEPS = 2
_PLACE = "`plausible`"
Axis = tuple[str, tuple[float, float] | None]


@dataclass(frozen=True, eq=False)
class Region:
    """`objective[i, j]` is at `axes[0][i]` and `axes[1][j]`; NaN where no parameters give that pair.

    The region is where it is under `limit`. `fit` may be a better one than was given.
    """

    fit: Fit
    labels: tuple[str, str]
    axes: tuple[np.ndarray, np.ndarray]
    objective: np.ndarray
    limit: float


def parse_axes(given: str | Sequence[str], problem: Problem) -> tuple[Axis, Axis]:
    """Two of NAME or NAME=FROM:TO, in a list or separated by a comma."""
    parts = given.split(",") if isinstance(given, str) else list(given)
    axes = [_axis(str(part), problem) for part in parts]
    if len(axes) != 2 or axes[0][0] == axes[1][0]:
        raise InputError("The plausible set needs two different names.", _PLACE, "Write NAME,NAME.")
    return axes[0], axes[1]


def _axis(text: str, problem: Problem) -> Axis:
    name, equals, span = (part.strip() for part in text.partition("="))
    require_choice(_PLACE, name, Quantities(problem).varying)
    if not equals:
        return name, None
    try:
        first, last = map(float, span.split(":"))
    except ValueError:
        raise InputError(f'"{span}" is not a range.', _PLACE, f"Write {name}=FROM:TO.") from None
    lower, upper = (name in problem.names and problem.model.parameters[name].bounds) or (-math.inf, math.inf)
    if not (lower <= first < last <= upper and math.isfinite(last - first)):
        remedy = f"Give two finite numbers, the smaller first, from {lower:g} to {upper:g}."
        raise InputError(f"{name} cannot run from {first:g} to {last:g}.", _PLACE, remedy)
    return name, (first, last)


def confidence_region(fit: Fit, axes: tuple[Axis, Axis], seed: int, jobs: Jobs) -> Region:
    labels = axes[0][0], axes[1][0]
    checked = profiled(fit, labels, seed, jobs)
    fit, intervals = checked.fit, checked.intervals
    if not set(labels) <= set(intervals):
        cause = "The plausible set needs more data points than parameters, and two finite estimates."
        raise InputError(cause, _PLACE, "Fix some parameters, or choose other names.")
    holder = Holder(wald_of(fit), Refitter.of(fit).problem)
    first, second = (np.linspace(*(span or _span(fit, name, intervals[name])), NODES) for name, span in axes)
    x, objective = _lattice(holder, labels, (first, second), jobs)
    raised = objective + fit.objective - holder.best.objective
    fit = holder.bettered(x.reshape(-1, len(fit.x)), objective.ravel()) or fit
    return Region(fit, labels, (first, second), raised, fit.objective + joint_critical_value(fit))


def _span(fit: Fit, name: str, interval: Interval) -> tuple[float, float]:
    """The profile's interval with a margin, since a joint region is wider."""
    quantities, names = Quantities(fit.problem), fit.problem.names
    best = float(quantities.at(fit.x)[name][0])
    reach = 10 * (abs(best) or 1.0)
    first, last = (
        best - min(1.6 * (best - interval.lower), reach),
        best + min(1.6 * (interval.upper - best), reach),
    )
    if name in names:
        box, i = fit.problem.box, names.index(name)
        return max(first, box.lower[i]), min(last, box.upper[i])
    return max(first, interval.lower / 2, best / 100) if quantities.is_positive(name) else first, last


def _lattice(
    holder: Holder, labels: tuple[str, str], axes: tuple[np.ndarray, np.ndarray], jobs: Jobs
) -> tuple[np.ndarray, np.ndarray]:
    """Lines are walked outward from their best node; then the other way, so that a better valley spreads."""
    places = [
        [holder.place_of(label, value) for value in axis] for label, axis in zip(labels, axes, strict=True)
    ]
    nodes = np.empty((len(axes[0]), len(axes[1])), object)
    for i, j in np.ndindex(nodes.shape):
        nodes[i, j] = {labels[0]: places[0][i], labels[1]: places[1][j]}
    near = [
        int(np.argmin(np.abs(np.array(axis) - holder.place(label, holder.best.x))))
        for label, axis in zip(labels, places, strict=True)
    ]
    x = np.tile(holder.best.x, (*nodes.shape, 1))
    objective = np.full(nodes.shape, np.inf)
    x[near[0]], objective[near[0]] = _line(holder, (nodes[near[0]], x[near[0]], objective[near[0]], near[1]))
    for _ in range(_SWEEPS):
        for _ in range(2):
            nodes, x, objective = nodes.T, x.swapaxes(0, 1), objective.T
            lines = [(*line, int(np.argmin(line[2]))) for line in zip(nodes, x, objective, strict=True)]
            done = jobs.map(functools.partial(_line, holder), lines, "Plausible set")
            x, objective = (np.array(column) for column in zip(*done, strict=True))
    return x, np.where(np.isfinite(objective), objective, np.nan)


def _line(
    holder: Holder, line: tuple[np.ndarray, np.ndarray, np.ndarray, int]
) -> tuple[np.ndarray, np.ndarray]:
    nodes, x, objective, first = line[0], line[1].copy(), line[2].copy(), line[3]
    for i in [*range(first, len(nodes)), *range(first - 1, -1, -1)]:
        held = holder.hold(nodes[i], x[i - int(np.sign(i - first))], _PULL)
        if held.objective < objective[i] and _arrived(holder, nodes[i], held):
            x[i], objective[i] = held
    return x, objective


def _arrived(holder: Holder, node: dict[str, float], held: Held) -> bool:
    return all(
        abs(holder.place(label, held.x) - place) <= _MISS * holder.half_width(label)
        for label, place in node.items()
    )
