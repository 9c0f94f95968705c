"""The result of `simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sickbay.methods.simulation.outcomes import NetworkFacts, Outcome
from sickbay.results.numbers import Numbers, key, table, unsaved
from sickbay.study.outline import Arrow

if TYPE_CHECKING:
    from sickbay.methods.simulation.stochastic import RunFacts
    from sickbay.methods.simulation.variants import SmoothFacts
    from sickbay.study.study import Study


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulateNumbers(Numbers, Outcome):
    """The `Outcome` of the study itself, with those of its `scenarios` and grid.

    `ill` names the compartments whose peaks are reported. Stochastic runs say their `method`, and compare
    scenarios by the compartment that is `watched`.
    """

    command = "simulate"
    scenarios: Mapping[str, Outcome]
    flows: tuple[Arrow, ...]
    ill: tuple[str, ...]
    method: str | None = key(optional=True)
    watched: str | None = key(optional=True)
    network: NetworkFacts | None = key(optional=True)
    listed_run: int | None = key(optional=True)

    summary_table: pd.DataFrame = table("summary")
    compartments_table: pd.DataFrame | None = table("compartments", optional=True)
    infections_table: pd.DataFrame | None = table("infections", optional=True)
    outbreaks_table: pd.DataFrame | None = table("outbreaks", optional=True)
    runs_table: pd.DataFrame | None = table("runs", optional=True)
    bands: pd.DataFrame | None = table("bands", optional=True)
    durations: pd.DataFrame = table("durations")
    scenarios_table: pd.DataFrame | None = table("scenarios", optional=True)
    groups_table: pd.DataFrame | None = table("groups", optional=True)
    degrees: pd.DataFrame | None = table("degrees", optional=True)
    line_list: pd.DataFrame | None = table("line_list", optional=True)

    study: Study | None = unsaved()
    smooth: SmoothFacts | None = unsaved()
    stochastic: RunFacts | None = unsaved()
