"""The ranges within which a search estimates the parameters that it adds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from sickbay.errors import InputError

Ranges = Mapping[str, Sequence[float]]

# Wide enough for the acute infections of people. Each has a lower bound, a first guess and an upper bound.
PLAUSIBLE = {
    # Not a parameter: an optimum whose R0 lies outside this range is passed over.
    "r0": (0.0, 2.0, 20.0),
    "beta": (0.01, 1.5, 30.0),
    "latent": (0.25, 1.5, 15.0),
    "infectious": (0.5, 2.5, 10.0),
    "stage": (0.25, 3.0, 60.0),
    # Nearer to 1, gamma is the exponential law by another name. Long tails are left to the lognormal.
    "shape": (1.5, 4.0, 100.0),
    "spread": (0.05, 0.5, 2.0),
    # A smaller share is next to none, and would only be a spare parameter for fitting the noise.
    "skip": (0.05, 0.2, 0.99),
    "immune": (0.05, 0.1, 0.99),
    "infectivity": (0.0, 0.1, 3.0),
    "protection": (0.001, 0.02, 1.0),
    "leak": (0.0, 0.1, 1.0),
    "quarantine": (0.001, 0.05, 3.0),
    "unprotected": (0.0, 0.3, 1.0),
    "immunity_days": (4.0, 15.0, 365.0),
    "reported": (0.0001, 0.7, 1.0),
    "dispersion": (0.2, 10.0, 10_000.0),
}
# The least is as peaked as gamma's least.
WEIBULL_SHAPE = (1.25, 2.0, 15.0)


def check_ranges(ranges: Ranges | None) -> dict[str, tuple[float, float]]:
    checked = {}
    for name, pair in (ranges or {}).items():
        if len(pair) != 2 or not -math.inf < pair[0] < pair[1] < math.inf:
            raise InputError(
                f"The range of {name} is not two rising numbers.", "`bounds`", f"Write {name}=LOW,HIGH."
            )
        checked[name] = (float(pair[0]), float(pair[1]))
    return checked


def entry(
    ranges: Ranges, kind: str, name: str = "", usual: tuple[float, float, float] | None = None
) -> dict[str, object]:
    """A study's entry for a parameter: the user's range for its name or its kind, or else the usual one."""
    lower, guess, upper = usual or PLAUSIBLE[kind]
    lower, upper = ranges.get(name) or ranges.get(kind) or (lower, upper)
    return {"bounds": [lower, upper], "value": min(max(guess, lower), upper)}
