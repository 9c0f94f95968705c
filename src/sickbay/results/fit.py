"""The result of `fit`, which those of `analyse` and `discover` extend."""

from __future__ import annotations

import io
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sickbay.inference.predictive import SeriesCheck
from sickbay.inference.quantities import Estimate
from sickbay.inference.residuals import Agreement
from sickbay.results.numbers import Interval, Numbers, key, table, unsaved
from sickbay.study.outline import Arrow, Stage
from sickbay.study.study import Study

if TYPE_CHECKING:
    from sickbay.data import Calendar
    from sickbay.engine.deterministic.trajectory import Doubts
    from sickbay.inference.intervals.methods import Uncertainty
    from sickbay.study.outline import Reproduction, Routes


@dataclass(frozen=True)
class LogLikelihood:
    """A natural logarithm with every constant. `error` is its Monte Carlo standard error, if any."""

    estimate: float
    error: float


@dataclass(frozen=True)
class Total:
    value: float
    fitted: float


@dataclass(frozen=True)
class Starts:
    """Of the starts `tried`, so many `agreed` on the optimum."""

    tried: int
    agreed: int


@dataclass(frozen=True)
class ReplicateCounts:
    """`resample` is the bootstrap's, by series. The last three describe simulated outbreaks."""

    tried: int
    failed: int
    unsettled: int
    resample: Mapping[str, str] | None = key(optional=True)
    aligned: bool | None = key(optional=True)
    took_off_above: float | None = key(optional=True)
    noise_share: Mapping[str, float] | None = key(optional=True)


@dataclass(frozen=True)
class Plausible:
    """The joint region of the quantities `x` and `y`: where the objective is under `limit`."""

    x: str
    y: str
    limit: float
    best: tuple[float, ...]


@dataclass(frozen=True)
class Bayes:
    """The diagnostics of MCMC. `rhat` and `ess` are the worst over the parameters."""

    converged: bool
    chains: int
    draws: int
    warmup: int
    thinning: int
    rhat: float
    ess: float
    divergences: int
    stuck_chains: tuple[int, ...]
    set_by_prior: tuple[str, ...]
    checks: Mapping[str, SeriesCheck]
    noise_sd: float | None = key(optional=True)


@dataclass(frozen=True)
class Filter:
    """How the particle filter ran. `maximum` holds the parameters of the greatest likelihood.

    `time_step` is in days, and None for exact runs. `noise` is the observation model that each least-squares
    series was given.
    """

    particles: int
    filters: int
    time_step: float | None
    maximum: Mapping[str, float]
    noise: Mapping[str, str]


@dataclass(frozen=True)
class Facts:
    """What the sentences need beyond the saved numbers."""

    title: str
    study: Study
    uncertainty: Uncertainty
    calendar: Calendar
    reproduction: Reproduction
    routes: Routes | None
    doubts: Doubts


@dataclass(frozen=True, kw_only=True, eq=False)
class FitNumbers(Numbers):
    """Estimates with 95% intervals by the method `intervals`, and how well the model matches each series.

    `method` is "ml", "map" or "particle". `objective` is what was minimised, and `step` the solver's, in
    days. `first_day` is the model day of the first data row. `filtered` is the particle filter's number in
    each compartment at the last row, and `states` that on every row given all the data.
    """

    command = "fit"
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    objective: float
    aicc: float
    series: Mapping[str, Agreement]
    totals: Mapping[str, Total]
    starts: Starts
    step: float
    first_day: float
    stages: tuple[Stage, ...]
    flows: tuple[Arrow, ...]
    data_notes: tuple[str, ...]
    intervals: str
    method: str = "ml"
    log_likelihood: LogLikelihood | None = None
    profile_limit: float | None = key(optional=True)
    replicates: ReplicateCounts | None = key(optional=True)
    plausible: Plausible | None = key(optional=True)
    bayes: Bayes | None = key(optional=True)
    particle: Filter | None = key(optional=True)
    filtered: Mapping[str, Interval] | None = key(optional=True)

    parameters_table: pd.DataFrame = table("parameters")
    derived_table: pd.DataFrame = table("derived")
    fitted: pd.DataFrame = table("fitted")
    curves: pd.DataFrame = table("curves")
    compartments: pd.DataFrame = table("compartments")
    infections: pd.DataFrame = table("infections")
    durations: pd.DataFrame = table("durations")
    plausible_table: pd.DataFrame | None = table("plausible", optional=True)
    profiles: pd.DataFrame | None = table("profiles", optional=True)
    replicates_table: pd.DataFrame | None = table("replicates", optional=True)
    convergence: pd.DataFrame | None = table("convergence", optional=True)
    predictive: pd.DataFrame | None = table("predictive", optional=True)
    predictive_checks: pd.DataFrame | None = table("predictive_checks", optional=True)
    posterior: pd.DataFrame | None = table("posterior", optional=True)
    sampler: pd.DataFrame | None = table("sampler", optional=True)
    pointwise_log_likelihood: pd.DataFrame | None = table("log_likelihood", optional=True)
    simulated_data: pd.DataFrame | None = table("simulated_data", optional=True)
    prior: pd.DataFrame | None = table("prior", optional=True)
    states: pd.DataFrame | None = table("states", optional=True)
    facts: Facts = unsaved()

    @property
    def study_file(self) -> str:
        """The name of the fitted study among the result's files."""
        return next(name for name in self.texts if name.endswith(".toml"))

    @property
    def study(self) -> Study:
        """The study with its data, and each estimated parameter's `value` at the best fit."""
        tables = tomllib.loads(self.texts[self.study_file])
        data = self.texts.get(tables.get("data", {}).get("file"))
        if data is None:
            return Study.from_tables(tables)
        del tables["data"]["file"]
        return Study.from_tables(tables, source=pd.read_csv(io.StringIO(data)))
