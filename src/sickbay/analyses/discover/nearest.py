"""The simple law nearest to a survival curve that was fitted step by step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sickbay.model.graph import evaluate, variable
from sickbay.model.laws import Exponential, Fixed, Gamma, Law

# A law with one more parameter must be nearer by this much, as a root mean square of the survival.
_PRICE = 0.02
_MEAN, _SHAPE, _AGE = variable("mean"), variable("shape"), variable("age")


def nearest_law(survival: np.ndarray, step: float) -> dict[str, Any]:
    """`survival[k]` is the share still in the stage after k steps. Gives the `nearest` law and its `skip`."""
    ages = step * np.arange(len(survival) + 1)
    means, shapes = np.linspace(0.05, 1, 96) * ages[-1], np.geomspace(0.5, 100, 48)
    known = {_MEAN: means[:, None, None], _SHAPE: shapes[None, :, None], _AGE: ages}
    best: dict[str, Any] = {}
    least = math.inf
    law: Law
    for law in (Fixed((_MEAN,)), Exponential((_MEAN,)), Gamma((_MEAN, _SHAPE))):
        # As the solver does in discrete time: a duration is shared between the two nearest whole steps.
        curves = -np.diff(evaluate([law.excess(_AGE)], {}, known)[0], axis=-1) / step
        scaled = np.clip((curves @ survival) / (curves**2).sum(axis=-1), 0, 1)
        for staying in (np.ones_like(scaled), scaled):
            distance = np.sqrt(((curves * staying[..., None] - survival) ** 2).mean(axis=-1))
            i, j = np.unravel_index(np.argmin(distance), distance.shape)
            if (cost := distance[i, j] + _PRICE * (len(law.args) + (staying is scaled))) < least:
                args = ", ".join(f"{value:.2g}" for value in (means[i], shapes[j])[: len(law.args)])
                least, best = (
                    cost,
                    {"nearest": f"{law.name}({args})", "skip": round(float(1 - staying[i, j]), 2)},
                )
    return best
