"""The result of the main job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sickbay.model.priors import parse_prior
from sickbay.results.answer import Answer
from sickbay.results.discover import SearchNumbers
from sickbay.results.groups import Group, MixingNumbers
from sickbay.results.nowcast import ReportingNumbers
from sickbay.results.numbers import key, table, unsaved
from sickbay.selection.columns import Columns
from sickbay.selection.ranges import prior_call
from sickbay.study.disease import Disease, Duration, Knowledge


@dataclass(frozen=True)
class ClassicFit:
    rmse: float
    r2: float
    infected: float
    r0: float


@dataclass(frozen=True)
class AveragedStructure:
    """One of the structures behind the answer, with its posterior probability and its likeliest R0."""

    title: str
    probability: float
    r0: float


@dataclass(frozen=True)
class Stated:
    """What the user stated, with the disease's figures written out so that its file is not needed again.

    `interventions` are days from the first row, and `arrived` is the share of each count that was in.
    """

    population: float
    census: tuple[str, ...]
    new: tuple[str, ...]
    cumulative: tuple[str, ...]
    isolated: tuple[str, ...]
    total: float | None
    disease: str
    generation_time: Duration | None
    incubation: Duration | None
    latent: float | None
    disease_priors: Mapping[str, str]
    common_source: float
    priors: Mapping[str, str]
    bounds: Mapping[str, tuple[float, ...]]
    interventions: tuple[float, ...]
    arrived: np.ndarray | None = None

    @classmethod
    def of(cls, columns: Columns, knowledge: Knowledge) -> Stated:
        disease = knowledge.disease
        usual, given = (
            {n: prior_call(p).written for n, p in of.priors.items()} for of in (disease, knowledge)
        )
        named = (columns.census, columns.new, columns.cumulative, columns.isolated)
        course = (disease.title, disease.generation_time, disease.incubation, disease.latent)
        known = (disease.common_source, given, knowledge.bounds, knowledge.interventions)
        return cls(columns.population, *named, columns.total, *course, usual, *known, columns.arrived)

    @property
    def knowledge(self) -> Knowledge:
        usual, given = (
            {n: parse_prior(law) for n, law in of.items()} for of in (self.disease_priors, self.priors)
        )
        disease = Disease(
            self.disease, self.generation_time, self.incubation, self.latent, usual, self.common_source
        )
        bounds = {name: (pair[0], pair[1]) for name, pair in self.bounds.items()}
        return Knowledge(disease, given, bounds, self.interventions)


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalyseNumbers(SearchNumbers):
    """The `answer` is averaged over structures. All else describes the one that draws the counts best.

    `details` are the sentences for modellers, and `averaged` the structures behind a census's answer. Results
    of the first release have neither, nor an answer.
    """

    command = "analyse"
    answer: Answer | None = key(optional=True)
    groups: Mapping[str, Group] = key(optional=True)
    mixing: MixingNumbers | None = key(optional=True)
    reporting: ReportingNumbers | None = key(optional=True)
    averaged: tuple[AveragedStructure, ...] = ()
    stated: Stated | None = key(optional=True)
    details: tuple[str, ...] = ()
    classic: Mapping[str, ClassicFit] = field(default_factory=dict)
    classic_table: pd.DataFrame = table("classic")
    classic_curves: pd.DataFrame = table("classic_curves")
    columns: Columns | None = unsaved()

    def question(self) -> tuple[Columns, Knowledge] | None:
        """The data and all that was stated of them, also after `load`; None for a result that lacks that."""
        if (stated := self.stated) is None:
            return None
        if self.columns is not None:
            return self.columns, stated.knowledge
        # The saved copy of the data may have plainer headings.
        study = self.study
        heading = {observed.name: observed.column for observed in study.observed}
        census, new, cumulative, isolated = (
            tuple(heading[name] for name in names)
            for names in (stated.census, stated.new, stated.cumulative, stated.isolated)
        )
        given = (census, new, cumulative, stated.total, None, isolated, stated.arrived)
        columns = Columns(study.counts, study.reading, stated.population, *given)
        groups = self.mixing.cases(self.groups, columns.first) if self.mixing else None
        return replace(columns, groups=groups), stated.knowledge
