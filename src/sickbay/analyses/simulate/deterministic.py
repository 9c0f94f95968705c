"""Deterministic runs of a study and its scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses import outline
from sickbay.analyses.simulate.variants import BASELINE, Variant, passing
from sickbay.engine.deterministic.trajectory import Trajectory, last_day, trajectory
from sickbay.model.graph import value_of
from sickbay.model.model import Model
from sickbay.model.reproduction import derived_values
from sickbay.report.text.wording import number, percent
from sickbay.results.record import Record
from sickbay.study.study import Study

_FINE = 16


def run_deterministic(study: Study, variants: Mapping[str, Variant], days: float | None, seed: int) -> Record:
    values = variants[BASELINE].values
    unended: list[str] = []
    if days is None:
        days, cut = max(last_day(each.model, each.values) for each in variants.values())
        unended = [f"The outbreak had not ended by day {days:g}. Give `days` to run on."] * cut
    courses = {name: trajectory(each.model, each.values, days) for name, each in variants.items()}
    days = courses[BASELINE].time[-1]
    results: dict[str, dict[str, Any]] = {
        name: _summary(each.model, each.values, courses[name]) | {"grid": each.point}
        for name, each in variants.items()
    }
    base, own = courses[BASELINE], results.pop(BASELINE)
    share = own["infected"] / value_of(study.model.population, values)
    findings = [
        f"By day {days:g}, {number(own['infected'], 4)} people have been infected: "
        f"{percent(share)} of the population."
        if not study.model.reinfects
        else f"By day {days:g}, there have been {number(own['infected'], 4)} infections, repeats included."
    ]
    findings += [
        *outline.reproduction_findings(study.model, values),
        *outline.infection_findings(study.model, base),
    ]
    findings += [
        f"Under {name}, {number(other['infected'], 4)} are infected "
        f"({other['infected'] - own['infected']:+,.1f})."
        for name, other in list(results.items())[:10]
    ]
    time = {"day": base.time}
    curves = [
        outline.course_table(time, c.sizes).assign(**{"(scenario)": name}) for name, c in courses.items()
    ]
    return Record(
        "simulate",
        study.title,
        findings,
        [*unended, *(caution for course in courses.values() for caution in course.cautions)],
        own
        | {"scenarios": results, "flows": outline.flows_of(study.model, values), "ill": passing(study.model)},
        {
            "summary": _comparison({BASELINE: own} | results, passing(study.model)),
            "compartments": outline.course_table(time, base.sizes),
            "infections": outline.course_table(time, outline.infections_table(study.model, base)),
            "durations": outline.survival_table(study.model, values),
            **({"scenarios": pd.concat(curves, ignore_index=True)} if results else {}),
        },
        inputs=study.inputs,
        seed=seed,
    )


def _summary(model: Model, values: Mapping[str, float], course: Trajectory) -> dict[str, Any]:
    # A peak falls between whole days.
    fine = trajectory(model, values, course.time[-1], 1 / _FINE) if course.time[-1] < 1000 else course
    derived = derived_values(model, values)
    return {
        "time": course.time,
        "compartments": course.sizes,
        "ever": course.ever,
        "infected": course.infected[-1],
        "infections": {flow.label: course.passed[flow.label][-1] for flow in model.infections},
        "peaks": {
            c: {"peak": size.max(), "peak_day": fine.time[np.argmax(size)]} for c, size in fine.sizes.items()
        },
        **{name: derived.pop(name) for name in ("r0", "r_start", "generation_time")},
        "derived": derived,
    }


def _comparison(results: Mapping[str, Mapping[str, Any]], ill: list[str]) -> pd.DataFrame:
    rows = []
    for name, own in results.items():
        row = {"scenario": name, "r0": own["r0"], "infected": own["infected"]}
        for compartment in ill[:4]:
            peak = own["peaks"][compartment]
            row |= {f"peak {compartment}": peak["peak"], f"day of peak {compartment}": peak["peak_day"]}
        rows.append(row)
    return pd.DataFrame(rows)
