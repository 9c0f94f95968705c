"""What one command compares: the study, its scenarios, and each of those at every point of a grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sickbay.errors import InputError, suggest
from sickbay.model.model import Model
from sickbay.study.study import Study

BASELINE = "baseline"
MAX_VARIANTS = 200
Grid = Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class Variant:
    """`point` holds the values that came from the grid."""

    model: Model
    values: dict[str, float]
    point: dict[str, float] = field(default_factory=dict)


def variants_of(study: Study, grid: Grid | None) -> dict[str, Variant]:
    """The baseline comes first. It takes the grid's first value for a parameter that has none of its own."""
    axes = {name: _axis(study.model, name, given) for name, given in (grid or {}).items()}
    models = {BASELINE: study.model} | {
        f"{n}_" if n == BASELINE else n: m for n, m in study.scenarios.items()
    }
    count = len(models) * math.prod(map(len, axes.values()))
    if count > MAX_VARIANTS:
        cause = f"The scenarios and the grid make {count:,} combinations; the limit is {MAX_VARIANTS}."
        raise InputError(cause, "`grid`", "Give fewer values.")
    lacking = {name: axis[0] for name, axis in axes.items() if study.model.parameters[name].value is None}
    variants = {name: Variant(model, model.values(lacking)) for name, model in models.items()}
    for name, model in models.items() if axes else ():
        for numbers in itertools.product(*axes.values()):
            point = dict(zip(axes, numbers, strict=True))
            words = [name] * (name != BASELINE) + [f"{key}={value:.12g}" for key, value in point.items()]
            variants[", ".join(words)] = Variant(model, model.values(point), point)
    return variants


def _axis(model: Model, name: str, given: Sequence[float]) -> list[float]:
    if name not in model.parameters:
        raise InputError(f'"{name}" is not a parameter.', "`grid`", suggest(name, model.parameters))
    model.require_variable(name)
    try:
        numbers = [] if isinstance(given, str) else list(dict.fromkeys(map(float, given)))
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} is not given a list of finite numbers.", "`grid`", f"Write {name}=1,2,3.")
    return numbers


def passing(model: Model) -> list[str]:
    """The compartments whose peaks are worth reporting."""
    return model.ill or [c for c in model.compartments if any(flow.source == c for flow in model.flows)]
