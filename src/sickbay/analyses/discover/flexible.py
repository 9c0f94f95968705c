"""The flexible fit: a free chance of leaving on each day of a stage, and any stage infectious."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses import outline
from sickbay.analyses.discover.nearest import nearest_law
from sickbay.analyses.fit.describe import describe
from sickbay.analyses.fit.intervals import assess
from sickbay.engine.deterministic.status import require_solved
from sickbay.errors import InputError, require_range, suggest
from sickbay.inference import goodness
from sickbay.inference.fitting import MAX_STARTS, descend_all, given_start, random_starts, refine
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs, stream
from sickbay.report.text.wording import listed, number
from sickbay.results.record import Record
from sickbay.selection.draft import Draft, bracketed, split_call
from sickbay.selection.features import NO, Infectious
from sickbay.selection.ranges import Ranges
from sickbay.selection.space import chain_of
from sickbay.study.observations import observations_of
from sickbay.study.study import Study

_STARTS, _MOST_SHOWN, _MAX_DAYS = 120, 30, 30
# Fits within this much deviance of the best are near-best: about the 95% point for three degrees of freedom.
_NEAR = 8.0
# A stage's shape is fixed by the data if no near-best survival curve strays further from the others.
_AGREEMENT = 0.25


def flexible_fit(
    study: Study,
    ranges: Ranges,
    stages: Sequence[str],
    max_days: int,
    starts: int | None,
    seed: int,
    jobs: Jobs,
) -> Record:
    count = _STARTS if starts is None else starts
    require_range("max_days", max_days, 2, _MAX_DAYS)
    require_range("starts", count, 1, MAX_STARTS)
    loose, stages = _loosened(study, ranges, stages, max_days)
    observations = observations_of(loose)
    problem = Problem.of(loose, observations)
    found = descend_all(
        problem,
        np.array([given_start(problem), *random_starts(problem, stream(seed, "starts"), count)][:count]),
        jobs,
        "Fitting",
        1e-5,
    )
    require_solved(problem.evaluate(found.x[0]).status, loose.model, problem.values(found.x[0]))
    fit = refine(problem, found.x[0])
    deviances = np.array([goodness.deviance(problem, objective) for objective in found.objective])
    near = np.flatnonzero(deviances <= deviances[0] + _NEAR)[:_MOST_SHOWN]
    fits = [fit.values, *(problem.values(found.x[i]) for i in near[1:])]
    record = describe(
        loose,
        observations,
        replace(fit, starts=count, agreed=len(near)),
        seed,
        "flexible.toml",
        assess(observations, fit, "none"),
    )

    days, shapes, curves = np.arange(max_days + 1) * (loose.model.step or 1), {}, []
    for stage in stages:
        law = loose.model.exits(stage, timed=True)[0].law
        assert law is not None
        survival = np.array([law.survival(days, values) for values in fits])
        spread = float(np.ptp(survival, axis=0).max())
        shapes[stage] = {
            "survival": survival[0],
            "spread": spread,
            "determined": len(fits) > 1 and spread <= _AGREEMENT,
        }
        shapes[stage] |= nearest_law(
            survival[0] if not shapes[stage]["determined"] else np.median(survival, axis=0), days[1]
        )
        curves += [
            pd.DataFrame({"stage": stage, "fit": i, "days": days, "still_in": row})
            for i, row in enumerate(survival)
        ]
    candidates = [
        {"objective": objective, "weight": weight, "stages": outline.stages_of(loose.model, values)}
        for values, objective, weight in zip(
            fits,
            [fit.objective, *found.objective[near[1:]]],
            goodness.akaike_weights(deviances[near]),
            strict=True,
        )
    ]
    ratios = {
        name: [float(values[name]) for values in fits]
        for name in problem.names
        if name.endswith("_infectivity")
    }
    table = pd.DataFrame(
        [
            {"stage": s} | {k: own[k] for k in ("determined", "spread", "nearest", "skip")}
            for s, own in shapes.items()
        ]
    )
    return replace(
        record,
        command="discover",
        findings=[
            *_findings(fit.objective, len(problem.names), shapes, ratios, len(fits)),
            *record.findings[: len(observations.series)],
        ],
        warnings=[
            "This model is meant to overfit. Read its shapes, not its parameters or its R0.",
            *fit.cautions,
        ],
        values={
            **record.values,
            "shapes": shapes,
            "candidates": candidates,
            "starts": {"tried": count, "agreed": len(near)},
        },
        tables={"shapes": table, **record.tables, "survival": pd.concat(curves, ignore_index=True)},
    )


def _loosened(study: Study, ranges: Ranges, asked: Sequence[str], max_days: int) -> tuple[Study, list[str]]:
    draft, model = Draft(study.tables, ranges), study.model
    chain = chain_of(study, draft)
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
        Infectious(stage, NO, tuple(chain)).add(draft)
    stages = list(dict.fromkeys(asked or possible))
    for (source, _), flow in draft.flows.items():
        if source in stages and "after" in flow:
            at_once = flow.pop("skip", None) is not None or (
                source in model.infected and source not in model.infectious
            )
            flow["after"] = _free_table(draft, source, max_days, at_once)
        elif not model.step and "after" not in flow:
            kind = "force" if "force" in flow else "rate"
            flow[kind] = f"1 - exp(-{bracketed(flow[kind])})"
        elif not model.step and (law := split_call(flow["after"]))[0] in ("erlang", "exponential"):
            # Daily sub-stages could not be as short as these.
            flow["after"] = f"gamma({law[1][0]}, {law[1][-1] if law[0] == 'erlang' else 1})"
    loose = Study.from_tables(draft.finished() | {"step": model.step or 1}, study.places, study.counts)
    loose.inputs = study.inputs
    return loose, stages


def _free_table(draft: Draft, stage: str, max_days: int, at_once: bool) -> str:
    """Each day has its own chance of leaving for those still there, so the entries always sum to 1."""
    defined = draft.tables.setdefault("define", {})
    entries, still = [] if at_once else ["0"], "1"
    for day in range(len(entries), max_days):
        leaving = draft.estimate(f"{stage}_leave_{day}", "leave", (0, 0.3, 1))
        entries.append(f"{still} * {leaving}".removeprefix("1 * "))
        name = draft.unused(f"{stage[:50]}_still_{day}")
        defined[name], still = f"{still} * (1 - {leaving})".removeprefix("1 * "), name
    return f"table({', '.join([*entries, still])})"


def _findings(
    objective: float, count: int, shapes: dict[str, Any], ratios: dict[str, list[float]], fits: int
) -> list[str]:
    lines = [
        (
            f"The flexible model, with {count} parameters, reaches an objective of "
            f"{number(objective, 4)}; {fits} near-best fits are compared."
        )
    ]
    for stage, own in shapes.items():
        nearest = own["nearest"] + f" with skip = {own['skip']:g}" * (own["skip"] > 0)
        if own["determined"]:
            lines.append(f"The data fix the shape of {stage}. The nearest simple law is {nearest}.")
        else:
            why = (
                "near-best fits disagree" if fits > 1 else "there is no second fit to compare; raise `starts`"
            )
            lines.append(
                f"The data do not fix the shape of {stage}: {why}. The best fit is nearest to {nearest}."
            )
    ranges = [
        f"{number(min(r), 2)} to {number(max(r), 2)} for {name.removesuffix('_infectivity')}"
        for name, r in ratios.items()
    ]
    return lines + [
        f"Infectiousness, relative to the first infectious stage, runs from {listed(ranges)}."
    ] * bool(ranges)
