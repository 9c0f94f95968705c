"""The flexible fit: a free probability of leaving on each day of a stage, and any stage infectious.

With a daily hazard h(k) for each stage, its survival is the product of 1 - h(k). The model overfits on
purpose, and a stage's shape is identifiable only if all near-best fits agree on it (Avilov et al. 2024).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sickbay.engine.deterministic.status import require_solved
from sickbay.errors import InputError, require_range, suggest
from sickbay.inference.comparison import akaike_weights
from sickbay.inference.fitting import MAX_STARTS, Fit, given_start, multistart, random_starts, refine
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs, stream
from sickbay.model.draft import Call, Draft, Formula, Transition
from sickbay.model.graph import evaluate, variable
from sickbay.model.laws import Exponential, Fixed, Gamma
from sickbay.selection.features import NO, Infectious, chain_of
from sickbay.selection.ranges import Assumptions, Range
from sickbay.selection.space import editable
from sickbay.study.observations import Observations, observations_of
from sickbay.study.study import Study

_STARTS, _MOST_SHOWN, _MAX_DAYS = 120, 30, 30
# Fits within this much deviance of the best are near-best: about the 95% point for three degrees of freedom.
_NEAR = 8.0
# A stage's shape is fixed by the data if no near-best survival curve strays further from the others.
_AGREEMENT = 0.25
# A law with one more parameter must be nearer by this much, as a root mean square of the survival.
_PRICE = 0.02


@dataclass(frozen=True, eq=False)
class Shape:
    """A stage's best `survival` by step, the near-best fits' `spread`, and the nearest simple law."""

    survival: np.ndarray
    spread: float
    determined: bool
    nearest: str
    skip: float


@dataclass(frozen=True, eq=False)
class FlexibleFit:
    """The near-best fits, best first. `survival` holds each stage's curves at `days`, a row for each fit."""

    study: Study
    observations: Observations
    fit: Fit
    values: list[dict[str, float]]
    objectives: np.ndarray
    weights: np.ndarray
    days: np.ndarray
    survival: dict[str, np.ndarray]

    def shape(self, stage: str) -> Shape:
        curves = self.survival[stage]
        spread = float(np.ptp(curves, axis=0).max())
        determined = len(curves) > 1 and spread <= _AGREEMENT
        usual = np.median(curves, axis=0) if determined else curves[0]
        return Shape(curves[0], spread, determined, *nearest_law(usual, self.days[1]))


def flexible_fit(
    study: Study,
    assumptions: Assumptions,
    stages: Sequence[str],
    max_days: int,
    starts: int | None,
    seed: int,
    jobs: Jobs,
) -> FlexibleFit:
    count = _STARTS if starts is None else starts
    require_range("max_days", max_days, 2, _MAX_DAYS)
    require_range("starts", count, 1, MAX_STARTS)
    loose, stages = _loosened(study, assumptions, stages, max_days)
    observations = observations_of(loose)
    problem = Problem.of(loose, observations)
    rows = np.array([given_start(problem), *random_starts(problem, stream(seed, "starts"), count)][:count])
    optima = multistart(problem, rows, jobs, "Fitting", 1e-5)
    require_solved(problem.evaluate(optima.x[0]).status, loose.model, problem.values(optima.x[0]))
    deviances = np.array([problem.deviance(objective) for objective in optima.objective])
    near = np.flatnonzero(deviances <= deviances[0] + _NEAR)[:_MOST_SHOWN]
    fit = replace(refine(problem, optima.x[0]), starts=count, agreed=len(near))
    values = [fit.values, *(problem.values(x) for x in optima.x[near[1:]])]
    days = np.arange(max_days + 1) * (loose.model.step or 1)
    laws = {flow.source: flow.law for flow in loose.model.flows if flow.law}
    survival = {stage: np.array([laws[stage].survival(days, each) for each in values]) for stage in stages}
    objectives = np.append(fit.objective, optima.objective[near[1:]])
    return FlexibleFit(
        loose, observations, fit, values, objectives, akaike_weights(deviances[near]), days, survival
    )


def _loosened(
    study: Study, assumptions: Assumptions, asked: Sequence[str], max_days: int
) -> tuple[Study, list[str]]:
    draft, model = editable(study), study.model
    chain = chain_of(model, draft)
    possible = [c for c in model.compartments if draft.exit_of(c) and len(model.exits(c, timed=True)) < 2]
    for stage in asked:
        if stage not in possible:
            raise InputError(
                f'"{stage}" is not a stage with one after exit.', "`stages`", suggest(stage, possible)
            )
    if not possible:
        raise InputError(
            "This study has no stage to loosen.", study.places("flows"), "Give a flow an after law."
        )
    for stage in (c for c in chain[:-1] if c not in model.infectious and c not in model.infected):
        Infectious(stage, NO, tuple(chain), assumptions=assumptions).add(draft)
    stages = list(dict.fromkeys(asked or possible))
    for ends, flow in draft.flows.items():
        if ends[0] in stages and flow.after:
            at_once = flow.skip is not None or (ends[0] in model.infected and ends[0] not in model.infectious)
            draft.change(ends, after=_free_table(draft, assumptions, ends[0], max_days, at_once), skip=None)
        elif not model.step:
            draft.flows[ends] = _daily(flow)
    tables = draft.pruned().tables() | {"step": model.step or 1}
    loose = Study.from_tables(tables, study.places, study.counts)
    loose.inputs = study.inputs
    return loose, stages


def _daily(flow: Transition) -> Transition:
    """A flow of continuous time, in steps of a day."""
    if flow.after and flow.after.name in ("erlang", "exponential"):
        # Daily sub-stages could not be as short as these.
        return replace(flow, after=Call("gamma", (*flow.after.args, Formula(1))[:2]))
    moving = Formula("1 - exp(-rate)")
    force, rate = (part and moving.substituted({"rate": part}) for part in (flow.force, flow.rate))
    return replace(flow, force=force, rate=rate)


def _free_table(draft: Draft, assumptions: Assumptions, stage: str, max_days: int, at_once: bool) -> Call:
    """Each day has its own probability of leaving for those still there, so the entries always sum to 1."""
    entries, staying = [] if at_once else [Formula(0)], None
    for day in range(len(entries), max_days):
        name = f"{stage}_leave_{day}"
        leaving = draft.estimate(name, assumptions.estimate("leave", name, Range(0, 0.3, 1)))
        entries.append(staying * leaving if staying else leaving)
        left = Formula(1) - leaving
        staying = draft.define(f"{stage[:50]}_still_{day}", staying * left if staying else left)
    return Call.of("table", *entries, staying or 1)


def nearest_law(survival: np.ndarray, step: float) -> tuple[str, float]:
    """The simple law nearest to the shares still in a stage after each step, and the share who skip it."""
    mean, shape, age = variable("mean"), variable("shape"), variable("age")
    ages = step * np.arange(len(survival) + 1)
    means, shapes = np.linspace(0.05, 1, 96) * ages[-1], np.geomspace(0.5, 100, 48)
    grid = {mean: means[:, None, None], shape: shapes[None, :, None], age: ages}
    least, nearest = math.inf, ("", 0.0)
    for law in (Fixed((mean,)), Exponential((mean,)), Gamma((mean, shape))):
        # As the solver does in discrete time: a duration is shared between the two nearest whole steps.
        curves = -np.diff(evaluate([law.integrated_survival(age)], {}, grid)[0], axis=-1) / step
        scaled = np.clip((curves @ survival) / (curves**2).sum(axis=-1), 0, 1)
        for staying in (np.ones_like(scaled), scaled):
            distance = np.sqrt(((curves * staying[..., None] - survival) ** 2).mean(axis=-1))
            i, j = np.unravel_index(np.argmin(distance), distance.shape)
            if (cost := distance[i, j] + _PRICE * (len(law.args) + (staying is scaled))) < least:
                args = (f"{value:.2g}" for value in (means[i], shapes[j])[: len(law.args)])
                least, nearest = cost, (Call.of(law.name, *args).written, round(float(1 - staying[i, j]), 2))
    return nearest
