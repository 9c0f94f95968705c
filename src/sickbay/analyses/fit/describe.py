"""A fit as a record: what it found, in numbers and in words."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sickbay.analyses import outline
from sickbay.analyses.fit.curves import curve_table, series_table
from sickbay.analyses.fit.estimates import estimates_of, estimates_table, r0_findings, verdict_findings
from sickbay.analyses.fit.intervals import assess
from sickbay.analyses.fit.sureness import Sureness
from sickbay.engine.deterministic.trajectory import MAX_DAYS, trajectory
from sickbay.inference import goodness
from sickbay.inference.fitting import Fit
from sickbay.model.graph import value_of
from sickbay.report.text.wording import listed, number
from sickbay.results.record import Record
from sickbay.study.observations import Observations
from sickbay.study.portable import portable_files
from sickbay.study.study import Study

POOR_R2 = 0.5


def describe(
    study: Study,
    observations: Observations,
    fit: Fit,
    seed: int,
    file_name: str = "fitted.toml",
    sureness: Sureness | None = None,
    rivals: Sequence[str] | None = None,
) -> Record:
    """Without `sureness`, intervals come from the curvature. With it, its own fit is the one described.

    For a search's winner, `rivals` is what the other candidates say of R0.
    """
    sureness = sureness or assess(observations, fit, "curvature")
    fit = sureness.fit
    model, values, problem, calendar = study.model, fit.values, fit.problem, observations.calendar
    first_day = value_of(study.first_day, values)
    last_day = first_day + max(track.day.max() for track in problem.series)
    course = trajectory(
        model, values, min(max(math.ceil(last_day), 1), MAX_DAYS), 0.25 if last_day < 40 else 1
    )
    estimates = estimates_of(sureness)
    at_optimum = not sureness.centred or not math.isfinite(estimates["derived"]["r0"]["estimate"])
    series, totals = _agreement(fit)
    time = calendar.columns(course.time - first_day)
    return Record(
        "fit",
        study.title,
        [
            *_match(series, totals),
            *(outline.reproduction_findings(model, values) if at_optimum else ()),
            *(line if rivals is None else f"Within this model, {line}" for line in r0_findings(estimates)),
            *(rivals or ()),
            *verdict_findings(estimates, "`overrides`" if rivals is None else "`bounds`"),
            *outline.infection_findings(model, course),
            *sureness.findings,
        ],
        [*_doubts(fit, series, sureness.centred), *sureness.warnings, *fit.cautions, *course.cautions],
        estimates
        | {
            "objective": fit.objective,
            "aicc": goodness.aicc(problem, fit.objective),
            "series": series,
            "totals": totals,
        }
        | {
            "starts": {"tried": fit.starts, "agreed": fit.agreed},
            "step": problem.step,
            "first_day": first_day,
        }
        | {"stages": outline.stages_of(model, values), "flows": outline.flows_of(model, values)}
        | {"data_notes": observations.notes, "intervals": sureness.method}
        | dict(sureness.values),
        {
            **{kind: estimates_table(entries) for kind, entries in estimates.items()},
            "fitted": series_table(
                problem, calendar, observed=problem.observed, fitted=fit.evaluation.expected
            ),
            "curves": curve_table(sureness, calendar),
            "compartments": outline.course_table(time, course.sizes),
            "infections": outline.course_table(time, outline.infections_table(model, course)),
            "durations": outline.survival_table(model, values),
            **sureness.tables,
        },
        portable_files(study.starting_at(values), file_name, comment="Each value is the best fit's."),
        observations.inputs,
        seed,
    )


def _agreement(fit: Fit) -> tuple[dict[str, dict[str, float]], dict[str, dict[str, float]]]:
    series, totals = {}, {}
    for track, own in fit.problem.spans():
        expected = fit.evaluation.expected[own]
        if track.observed.is_total:
            totals[track.observed.name] = {"value": track.values[0], "fitted": expected[0]}
        else:
            measures = goodness.agreement(track.values, expected, fit.evaluation.variance[own])
            series[track.observed.name] = vars(measures) | {"points": len(expected)}
    return series, totals


def _match(series: dict[str, dict[str, float]], totals: dict[str, dict[str, float]]) -> list[str]:
    lines = [
        f"The model is off by {number(own['rmse'])} on {name} (RMSE)"
        + (f", with R² {own['r2']:.3f}." if math.isfinite(own["r2"]) else ".")
        for name, own in series.items()
    ]
    return lines + [
        f"It gives a total of {number(own['fitted'], 4)} for {name}, "
        f"against {number(own['value'], 4)} observed."
        for name, own in totals.items()
    ]


def _doubts(fit: Fit, series: dict[str, dict[str, float]], centred: bool) -> list[str]:
    problem, doubts = fit.problem, []
    if poor := [name for name, own in series.items() if own["r2"] < POOR_R2]:
        doubts.append(
            f"The model explains less than half of the variation in {listed(poor)}: "
            "do not rely on its estimates."
        )
    if goodness.point_count(problem) < goodness.parameter_count(problem):
        doubts.append(
            f"{len(problem.names)} parameters cannot be determined "
            f"from {goodness.point_count(problem)} data points."
        )
    sides = problem.box.on_bound(fit.x)
    # A posterior mean is not the optimum. Where draws crowd a bound, its interval is marked open instead.
    for i in () if centred else np.flatnonzero(sides):
        side = "upper" if sides[i] > 0 else "lower"
        doubts.append(
            f"{problem.names[i]} sits on its {side} bound, {number(fit.x[i])}: "
            "the bound sets it, not the data."
        )
    if fit.agreed == 1 and fit.starts > 1:
        doubts.append(
            f"Only one of {fit.starts} starts reached this optimum, so a better one may exist. "
            "Try more with `starts`."
        )
    return doubts
