"""Why a solve failed, in words."""

from __future__ import annotations

from collections.abc import Mapping

from sickbay.engine.compile import layout
from sickbay.errors import InputError
from sickbay.model.model import Model

_FAULTS = {
    layout.INVALID: ("A noise model's argument or first_day is out of range", "Narrow its bounds."),
    layout.NEGATIVE_RATE: (
        "A force or rate becomes negative",
        "Wrap it in max(..., 0), or narrow the bounds.",
    ),
    layout.NOT_FINITE: (
        "An expression has no finite value",
        "Look for a division by zero, or the log or root of a negative number.",
    ),
    layout.TOO_LARGE: (
        "The run needs too many steps",
        "Is a force missing its / N? If not, ask for fewer days.",
    ),
    layout.TOO_COARSE: (
        "A rate is too fast to follow",
        "Is a force missing its / N? For a stage that takes no time, use skip.",
    ),
}


def require_solved(status: int, model: Model, values: Mapping[str, float], place: str = "") -> None:
    if status > layout.UNENDED:
        shown = ", ".join(f"{name} = {value:.4g}" for name, value in list(model.values(values).items())[:12])
        cause, remedy = _FAULTS[status]
        raise InputError(f"{cause} at {shown}.", place or model.flows[0].place, remedy)
