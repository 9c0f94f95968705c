"""The R0 that a force implies on a network, which exposes a rate in the wrong units."""

from __future__ import annotations

import math

from sickbay.analyses.simulate.variants import Variant
from sickbay.engine.stochastic.local import mean_field
from sickbay.model.reproduction import r0
from sickbay.report.text.wording import number
from sickbay.study.contacts import Network

# Measles, the most infectious disease known, is usually put at 12 to 18.
ABSURD_R0 = 30
_TINY_R0 = 0.2


def implied_r0(variant: Variant, network: Network | None) -> float:
    """The infectious contacts that a case with an average number of contacts makes, repeats included."""
    if network is None or not network.per_edge:
        return r0(variant.model, variant.values)
    spread = r0(mean_field(variant.model, network.reach(), per_edge=True), variant.values)
    return spread * (network.people - 1) / network.people


def has_no_per_edge_reading(variant: Variant, network: Network) -> bool:
    well_mixed = r0(variant.model, variant.values)
    return math.isfinite(well_mixed) and not math.isfinite(implied_r0(variant, network))


def r0_warning(name: str, value: float, network: Network | None) -> str:
    per_edge = network is not None and network.per_edge
    if value > ABSURD_R0:
        cause = "`per_edge` applies the whole rate to each contact; without it the rate is shared among them."
        cause = cause if per_edge else "Check the force's units: a rate for all contacts together needs / N."
        return f"The implied R0 of {number(value)}{name} is absurd: measles has under 20. {cause}"
    if network is not None and 0 < value < _TINY_R0:
        cause = (
            "Check the rate and the weights' units."
            if per_edge
            else "If the rate is for one edge, add `per_edge`."
        )
        return f"The implied R0{name} is only {number(value)}. {cause}"
    return ""
