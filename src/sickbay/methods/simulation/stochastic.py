"""Stochastic runs of a study's variants, and what they come to.

A run is a major outbreak if it infects more than `major_threshold`. The interval for the probability of one
is Wilson's (1927) score interval. Every variant gets the same random streams, which sharpens their
comparison.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sickbay.engine.stochastic.plan import ill, step_of
from sickbay.engine.stochastic.runs import SIZES, Request
from sickbay.errors import InputError, require_range
from sickbay.jobs import Jobs
from sickbay.methods.simulation.ensemble import (
    Reduction,
    Runner,
    band_rows,
    half_width,
    reading_times,
    run_ensemble,
)
from sickbay.methods.simulation.mixing import Mixing, implied_r0, line_list
from sickbay.methods.simulation.outcomes import (
    BASELINE,
    EachRun,
    Outbreaks,
    Outcome,
    Shape,
    ShapeSpread,
    Spread,
)
from sickbay.methods.simulation.variants import Variant, passing, shown
from sickbay.model.graph import names, value_of
from sickbay.model.groups import unlabelled
from sickbay.study.contacts import Network
from sickbay.study.outline import Reproduction, reproduction_of
from sickbay.study.stochastic import FOLLOWED_DAYS, major_threshold
from sickbay.study.study import Study

MAX_RUNS = 1_000_000
MAX_PEOPLE_RUN = 50_000_000_000
_LEVELS = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}


@dataclass(frozen=True)
class RunFacts:
    """By variant, the infected people on day 0, and the share of runs with anyone `still_ill` at the end."""

    days: float | None
    limit: float
    steps_a_day: int
    seeds: Mapping[str, float]
    still_ill: Mapping[str, float]
    reproduction: Reproduction
    network: Network | None


@dataclass(frozen=True, eq=False)
class StochasticRuns:
    outcomes: dict[str, Outcome]
    runs: pd.DataFrame
    bands: pd.DataFrame
    listed_run: int | None
    line_list: pd.DataFrame | None
    facts: RunFacts


def run_stochastically(
    variants: Mapping[str, Variant], mixing: Mixing, runs: int, days: float | None, seed: int, jobs: Jobs
) -> StochasticRuns:
    base, limit = variants[BASELINE], FOLLOWED_DAYS if days is None else days
    _require_feasible(variants, mixing, runs)
    request = Request(seed, "simulate", range(runs), reading_times(limit, base.model.step), limit, True)
    runners = {name: mixing.runner(variant, limit) for name, variant in variants.items()}
    outcomes, tables, bands, still_ill = {}, {}, {}, {}
    for name, variant in variants.items():
        made = _Summary(variant, runners[name], request, days is not None, jobs, f"Runs of {name}")
        outcomes[name], still_ill[name] = made.outcome(implied_r0(variant, mixing.network)), made.still_ill
        tables[name], bands[name] = made.runs_table(), made.bands_table()
    listed, cases = None, None
    if mixing.network and mixing.list_cases:
        listed = int(tables[BASELINE]["major"].argmax())
        cases = line_list(base.model, mixing.network, mixing.log(base, request, listed))
    steps = round(1 / value_of(step_of(base.model), base.values)) if mixing.method == "stepped" else 0
    seeds = {name: variant.seeds for name, variant in variants.items()}
    reproduction = reproduction_of(base.model, base.values, days)
    facts = RunFacts(days, limit, steps, seeds, still_ill, reproduction, mixing.network)
    return StochasticRuns(outcomes, _stacked(tables), _stacked(bands), listed, cases, facts)


def _require_feasible(variants: Mapping[str, Variant], mixing: Mixing, runs: int) -> None:
    require_range("runs", runs, 1, MAX_RUNS)
    if runs * len(variants) > MAX_RUNS:
        cause = f"That is {runs * len(variants):,} runs in all; the limit is {MAX_RUNS:,}."
        raise InputError(cause, "`runs`", "Ask for fewer runs, scenarios or grid values.")
    people = sum(value_of(variant.model.population, variant.values) for variant in variants.values())
    if (mixing.method == "exact" or mixing.follows_people) and runs * people > MAX_PEOPLE_RUN:
        cause = f"Runs times people comes to {runs * people:,.0f}; the limit is {MAX_PEOPLE_RUN:,}."
        raise InputError(cause, "`runs`", "Ask for fewer runs or, well mixed, give `method='stepped'`.")


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["scenario"]).reset_index(level=0).reset_index(drop=True)


def _spread(numbers: np.ndarray) -> Spread:
    numbers = numbers[np.isfinite(numbers)]
    return Spread(
        *([numbers.mean(), *np.quantile(numbers, [0.5, 0.05, 0.95])] if len(numbers) else [math.nan] * 4)
    )


def _wilson(share: float, count: int) -> tuple[float, ...]:
    pull = 1.96**2 / count
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return tuple(min(max((share + pull / 2 + sign * reach) / (1 + pull), 0), 1) for sign in (-1, 1))


class _Summary:
    """One variant's runs. Curves end with the longest outbreak or, if `whole`, at the request's limit."""

    def __init__(
        self, variant: Variant, runner: Runner, request: Request, whole: bool, jobs: Jobs, label: str
    ) -> None:
        model, self.variant, self.times = variant.model, variant, request.times
        self.names, self.threshold = shown(model), float(major_threshold(model, variant.values))
        rows = band_rows(self.times, model.step)
        reduction = Reduction(len(self.names), model.template.copies, self.threshold, rows)
        self.made = made = run_ensemble(runner, request, len(model.compartments), reduction, jobs, label)
        # Each compartment's size, and all its entries, at the end of each run.
        self.sizes, self.entries = (
            dict(zip(model.compartments, part.T, strict=True))
            for part in np.split(made.last[:, SIZES:], 2, axis=1)
        )
        self.infected = made.last[:, 0]
        self.still_ill = float(np.mean(sum(self.sizes[c] for c in ill(model)) > 0))
        if not whole and not self.still_ill and model.infections:
            rows = rows[: np.searchsorted(self.times[rows], max(math.ceil(made.ended.max()), 1)) + 1]
        self.rows = rows
        self.kinds = {"all": np.ones(len(made.major), bool), "major": made.major, "minor": ~made.major}

    @cached_property
    def arrivals(self) -> dict[str, np.ndarray]:
        return {c: self.entries[c] - self.sizes[c] for c in self.variant.absent}

    @cached_property
    def attack_rates(self) -> np.ndarray:
        return self.infected / (self.variant.people + sum(self.arrivals.values()))

    def mean_curves(self, kind: str) -> np.ndarray:
        sums = {"all": self.made.sums.sum(axis=0), "minor": self.made.sums[0], "major": self.made.sums[1]}
        return sums[kind] / self.kinds[kind].sum()

    def infected_in(self, compartments: Collection[str]) -> float:
        """Engines count entries, which show infections if no other flow shares a force's target or source."""
        model, seeds = self.variant.model, self.variant.seeds
        flows = [flow for flow in model.flows if flow.source in compartments or flow.target in compartments]
        forces = [flow for flow in flows if flow.kind == "force"]
        sources, targets = {flow.source for flow in forces}, {flow.target for flow in forces}
        first = [c for c in model.infected if c in compartments]
        if len(forces) == len(model.infections):
            return float(self.infected.mean())
        if all(flow.kind == "force" for flow in flows if flow.target in targets):
            counted, first = [self.entries[c] for c in targets], [c for c in first if c not in targets]
        elif all(flow.kind == "force" for flow in flows if flow.source in sources):
            counted = [self.entries[c] - self.sizes[c] for c in sources]
        else:
            return math.nan
        # A start of under one infected person is conditioned on holding one.
        return float(np.mean(sum(counted))) + self.variant.count(first) / (min(seeds, 1) or 1)

    def outbreaks(self, kind: str) -> Outbreaks:
        made, chosen = self.made, self.kinds[kind]
        if not chosen.any():
            return Outbreaks(0)
        shapes, spreads = {}, {}
        for i, (name, curve) in enumerate(zip(self.names, self.mean_curves(kind).T[SIZES:], strict=True)):
            top = int(curve.argmax())
            shapes[name] = Shape(curve[top], self.times[top], half_width(self.times, curve, curve[top]))
            spreads[name] = ShapeSpread(
                *(_spread(x[chosen, i]) for x in (made.peaks, made.peak_days, made.widths))
            )
        infected, attack_rate, duration = (
            _spread(each[chosen]) for each in (self.infected, self.attack_rates, made.ended)
        )
        return Outbreaks(int(chosen.sum()), infected, attack_rate, duration, spreads, shapes)

    def outcome(self, r0: float) -> Outcome:
        outbreaks, mean = {kind: self.outbreaks(kind) for kind in self.kinds}, self.mean_curves("all")
        curves = dict(
            zip(self.variant.model.compartments, self.made.means[: len(self.rows), SIZES:].T, strict=True)
        )
        arrivals = {name: float(each.mean()) for name, each in self.arrivals.items()}
        seeds = max(self.variant.seeds, 1) if self.variant.seeds else 0
        return Outcome(
            time=self.times[self.rows],
            compartments={name: mean[self.rows, i] for i, name in enumerate(self.names, SIZES)},
            infected=self.infected.mean(),
            r0=r0,
            grid=self.variant.point,
            runs=EachRun(self.infected.astype(np.int64)),
            major_share=self.made.major.mean(),
            major_share_interval=_wilson(self.made.major.mean(), len(self.infected)),
            major_threshold=self.threshold,
            # Where the first cases are not a whole number, runs start with different numbers of them.
            no_spread_share=float(np.mean(self.infected <= round(seeds)))
            if abs(seeds - round(seeds)) < 1e-6
            else None,
            mean_curve=outbreaks["all"].mean_curve,
            outbreaks=outbreaks,
            **self.variant.divided(self.infected_in, curves, arrivals),
        )

    def runs_table(self) -> pd.DataFrame:
        made, infected = self.made, self.infected.astype(np.int64)
        columns = {"run": np.arange(len(infected)), "major": made.major, "infected": infected}
        columns |= {"attack rate": self.attack_rates, "duration": made.ended}
        for name in passing(self.variant.model):
            i = self.names.index(name)
            columns[f"peak {name}"] = made.peaks[:, i].astype(np.int64)
            columns |= {f"day of peak {name}": made.peak_days[:, i], f"width {name}": made.widths[:, i]}
        return pd.DataFrame(columns)

    def bands_table(self) -> pd.DataFrame:
        banded, rows = self.made.banded, self.rows
        parts, held = [], np.minimum(np.arange(len(rows)), banded.shape[1] - 1)
        for kind, runs in self.kinds.items():
            if (chosen := runs[: len(banded)]).any():
                levels = np.quantile(banded[chosen, : len(rows), SIZES:], list(_LEVELS.values()), axis=0)[
                    :, held
                ]
                columns = {"outbreaks": kind, "compartment": np.repeat(self.names, len(rows))}
                columns["day"] = np.tile(self.times[rows], len(self.names))
                curves = zip(("mean", *_LEVELS), (self.mean_curves(kind)[rows, SIZES:], *levels), strict=True)
                parts.append(pd.DataFrame(columns | {key: curve.T.ravel() for key, curve in curves}))
        return pd.concat(parts, ignore_index=True)


def watched_in(study: Study) -> str:
    """The compartment to compare: the first that the data count, or else the first after being infectious."""
    kinds, infected = passing(study.model), set(map(unlabelled, study.model.infected))
    in_data = map(unlabelled, names("size", *(observed.expression for observed in study.observed)))
    later = [name for name in kinds if name not in infected]
    return next(name for name in (*in_data, *later, *reversed(kinds)) if name in kinds)


def _spreads(outbreaks: Outbreaks, compartments: Sequence[str]) -> dict[str, Spread]:
    if not (outbreaks.infected and outbreaks.attack_rate and outbreaks.duration and outbreaks.compartments):
        return {}
    spreads = {
        "infected": outbreaks.infected,
        "attack rate": outbreaks.attack_rate,
        "days": outbreaks.duration,
    }
    for name in compartments:
        shape = outbreaks.compartments[name]
        spreads |= {f"peak {name}": shape.peak, f"day of peak {name}": shape.peak_day}
        spreads[f"width of {name} at half peak"] = shape.width
    return spreads


def comparison(outcomes: Mapping[str, Outcome], watched: str) -> pd.DataFrame:
    """A row for each scenario: the mean size of all its runs, and then the means of its major outbreaks."""
    titles, rows = ["attack rate", "duration", f"peak {watched}", "peak day", "width"], []
    for name, outcome in outcomes.items():
        spreads = _spreads((outcome.outbreaks or {})["major"], [watched])
        means = [spread.mean for spread in spreads.values()][1:] or [math.nan] * len(titles)
        rows.append([name, outcome.r0, outcome.infected, outcome.major_share, *means])
    return pd.DataFrame(rows, columns=["scenario", "r0", "mean infected", "major share", *titles])


def outbreaks_table(outcome: Outcome, compartments: Sequence[str]) -> pd.DataFrame:
    """Each measure's spread over the major runs, and over the minor ones."""
    rows = [
        (kind, outbreaks.runs, measure, *astuple(spread))
        for kind, outbreaks in (outcome.outbreaks or {}).items()
        if kind != "all"
        for measure, spread in _spreads(outbreaks, compartments).items()
    ]
    return pd.DataFrame(rows, columns=["outbreaks", "runs", "measure", "mean", "median", "5%", "95%"])
