"""The result of `check`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from sickbay.data import Reciprocity
from sickbay.data.summary import TableDoubts, TableSummary
from sickbay.results.numbers import Numbers, inline, key, table, unsaved
from sickbay.study.checks import Suspicion, Threshold
from sickbay.study.outline import Arrow, Reproduction

if TYPE_CHECKING:
    from sickbay.study.observations import Observations
    from sickbay.study.study import Study


@dataclass(frozen=True, kw_only=True)
class ModelSummary:
    """The reproduction numbers are None while a parameter has no value. `generation_time` is in days.

    `final_size` is the share that this R0 would infect in a well-mixed population with nobody immune.
    `contacts` has the state of each factor's contact matrix.
    """

    r0: float | None
    r_start: float | None
    generation_time: float | None
    final_size: float | None
    derived: Mapping[str, float] | None = key(optional=True)
    r0_against: Threshold | None = key(optional=True)
    compartments: tuple[str, ...]
    estimated: tuple[str, ...]
    flows: tuple[Arrow, ...]
    contacts: Mapping[str, Reciprocity] = field(default_factory=dict)


@dataclass(frozen=True)
class StudyFacts:
    study: Study
    reproduction: Reproduction | None
    observations: Observations | None
    suspicions: tuple[Suspicion, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckNumbers(Numbers):
    """A table has `data`, its `columns` and the clean `rows`. A study has `model` and the rest."""

    command = "check"
    data: TableSummary | None = inline()
    columns: pd.DataFrame | None = table("columns", optional=True)
    rows: pd.DataFrame | None = table("rows", optional=True)
    model: ModelSummary | None = inline()
    flows: pd.DataFrame | None = table("flows", optional=True)
    durations: pd.DataFrame | None = table("durations", optional=True)
    generation_days: pd.DataFrame | None = table("generation_time", optional=True)
    r0_curve: pd.DataFrame | None = table("r0_against", optional=True)
    contacts: pd.DataFrame | None = table("contacts", optional=True)
    doubts: TableDoubts | None = unsaved()
    facts: StudyFacts | None = unsaved()
