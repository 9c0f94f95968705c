"""The classic SIR and SEIR fits, for contrast with the model that the search found."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from sickbay.analyses.fit.curves import dense, series_table
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.inference import goodness
from sickbay.inference.fitting import best_fit
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.model.reproduction import r0
from sickbay.report.text.wording import listed, number
from sickbay.results.record import Record
from sickbay.selection.columns import Columns
from sickbay.selection.library import applied
from sickbay.study.observations import observations_of

_STARTS = 12


def with_classic_fits(record: Record, columns: Columns, seed: int, jobs: Jobs) -> Record:
    """They are fitted as textbooks fit them: to the first column alone, with nobody immune."""
    first = replace(
        columns, census=columns.census[:1], new=() if columns.census else columns.new[:1], total=None
    )
    classic, curves = {}, []
    for name in ("sir", "seir"):
        study = applied(name, first)
        observations = observations_of(study)
        fit = best_fit(Problem.of(study, observations), _STARTS, seed, jobs, f"Fitting {study.title}")
        measures = goodness.agreement(fit.problem.observed, fit.evaluation.expected)
        infected = trajectory(study.model, fit.values, None).infected[-1]
        classic[study.title] = {
            "rmse": measures.rmse,
            "r2": measures.r2,
            "infected": infected,
            "r0": r0(study.model, fit.values),
        }
        drawn = dense(fit.problem, observations.calendar)
        curves.append(
            series_table(drawn, observations.calendar, fitted=drawn.evaluate(fit.x).expected).assign(
                model=study.title
            )
        )
    errors, totals = (listed(number(own[key]) for own in classic.values()) for key in ("rmse", "infected"))
    sentence = (
        f"For contrast, classic SIR and SEIR fits to {(first.census + first.new)[0]} are off by "
        f"{errors}, and infect {totals} people"
    )
    sentence += "." if columns.total is None else f", against {number(columns.total)} observed."
    table = pd.DataFrame([{"model": title, **own} for title, own in classic.items()])
    return replace(
        record,
        findings=[*record.findings, sentence],
        values={**record.values, "classic": classic},
        tables={**record.tables, "classic": table, "classic_curves": pd.concat(curves, ignore_index=True)},
    )
