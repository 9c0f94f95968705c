"""The plausible set of two quantities, as part of a fit's record."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sickbay.analyses.fit.profiling import better_warning, bettered, profiled
from sickbay.analyses.fit.sureness import Sureness
from sickbay.errors import InputError, require_choice
from sickbay.inference.curvature import Curvature
from sickbay.inference.fitting import Fit
from sickbay.inference.holding import Holder
from sickbay.inference.lattice import Lattice, lattice
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Interval, Quantities
from sickbay.inference.replicates import Refitter
from sickbay.inference.scatter import joint_allowance
from sickbay.jobs import Jobs
from sickbay.report.text.wording import number

NODES = 17
_FLAG = "`plausible`"
Axis = tuple[str, tuple[float, float] | None]


def parse_axes(given: str | Sequence[str], problem: Problem) -> tuple[Axis, Axis]:
    """Two of NAME or NAME=FROM:TO, in a list or separated by a comma."""
    parts = given.split(",") if isinstance(given, str) else list(given)
    axes = [_axis(str(part), problem) for part in parts]
    if len(axes) != 2 or axes[0][0] == axes[1][0]:
        raise InputError("The plausible set needs two different names.", _FLAG, "Write NAME,NAME.")
    return axes[0], axes[1]


def _axis(text: str, problem: Problem) -> Axis:
    name, equals, span = (part.strip() for part in text.partition("="))
    require_choice(_FLAG, name, Quantities(problem).varying)
    if not equals:
        return name, None
    try:
        first, last = map(float, span.split(":"))
    except ValueError:
        raise InputError(f'"{span}" is not a range.', _FLAG, f"Write {name}=FROM:TO.") from None
    lower, upper = (name in problem.names and problem.model.parameters[name].bounds) or (-math.inf, math.inf)
    if not (lower <= first < last <= upper and math.isfinite(last - first)):
        remedy = f"Give two finite numbers, the smaller first, from {lower:g} to {upper:g}."
        raise InputError(f"{name} cannot run from {first:g} to {last:g}.", _FLAG, remedy)
    return name, (first, last)


def plausible_set(fit: Fit, axes: tuple[Axis, Axis], seed: int, jobs: Jobs) -> Sureness:
    labels = axes[0][0], axes[1][0]
    checked = profiled(fit, labels, seed, jobs)
    fit, warnings = checked.fit, list(checked.warnings)
    holder = Holder(Curvature(fit), Refitter.of(fit).problem)
    if math.isinf(holder.allowance) or not set(labels) <= set(checked.intervals):
        cause = "The plausible set needs more data points than parameters, and two finite estimates."
        raise InputError(cause, _FLAG, "Fix some parameters, or choose other names.")
    first, second = (
        np.linspace(*(span or _span(fit, name, checked.intervals[name])), NODES) for name, span in axes
    )
    found = lattice(holder, labels, (first, second), jobs)
    objective = found.objective + fit.objective - holder.best.objective
    if better := bettered(holder, found.x.reshape(-1, len(fit.x)), found.objective.ravel()):
        warnings.append(better_warning("The lattice", fit, better))
        fit = better
    limit, best = fit.objective + joint_allowance(fit), holder.curvature.quantities.at(fit.x)
    grid = np.meshgrid(first, second, indexing="ij")
    table = pd.DataFrame({"x": grid[0].ravel(), "y": grid[1].ravel(), "objective": objective.ravel()})
    table["plausible"] = table["objective"] <= limit
    values = {"x": labels[0], "y": labels[1], "limit": limit, "best": [best[label][0] for label in labels]}
    return Sureness(
        "none",
        fit,
        checked.draws,
        findings=[_finding(found, table)],
        warnings=warnings,
        values={"plausible": values},
        tables={"plausible": table},
    )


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


def _finding(found: Lattice, table: pd.DataFrame) -> str:
    inside = table[table["plausible"]]
    if inside.empty:
        return "No node of the lattice is plausible: its ranges miss the set, or are too wide to show it."
    x, y = (
        f"{name} from {number(inside[own].min())} to {number(inside[own].max())}"
        for name, own in zip(found.labels, "xy", strict=True)
    )
    return (
        f"{len(inside)} of the lattice's {len(table)} nodes are plausible together (95%), with {x} and {y}."
    )
