"""Ranking models that were fitted to the same data."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sickbay.data import Calendar, Reading, Source, read_counts
from sickbay.errors import InputError, require_choice, require_range, require_with, suggest
from sickbay.inference import comparison
from sickbay.inference.fitting import Fit
from sickbay.inference.residuals import agreement
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.model.reproduction import r0
from sickbay.report.result import Result
from sickbay.report.text.compare import words
from sickbay.results.compare import ComparedModel, CompareNumbers, NamedTest, rival_curves
from sickbay.results.fitted import series_table
from sickbay.selection.columns import Columns, Names, as_names, read_columns
from sickbay.selection.library import applied, comparable_fits, named_models
from sickbay.study.observations import Observations, observations_of
from sickbay.study.study import Study, StudyLike, open_study

MAX_MODELS = 30
_COLUMNS = ["title", "parameters", "objective", "sse", "r2", "r2_adjusted", "aicc", "bic", "weight", "r0"]
_FILTERED_COLUMNS = [*_COLUMNS[:2], "log_likelihood", "log_likelihood_error", *_COLUMNS[2:]]


class CompareResult(Result, CompareNumbers):
    """What `compare` returns."""


def compare(
    studies: Sequence[StudyLike],
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    population: float | None = None,
    census: Names = (),
    new: Names = (),
    prevalence: Names = (),
    incidence: Names = (),
    total: float | None = None,
    active_days: float | None = None,
    method: str = "ml",
    particles: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> CompareResult:
    """Fit several models to the same data, and rank them by AICc.

    Args:
        studies: Two or more of a `Study`, a study file's path, or a named model such as "sir".
        data: A table of counts, as a path or a DataFrame. Named models need it.
        overrides: Values at which to fix parameters, in each model that has them.
        reading: How to read the table.
        population: For named models, the number of people at risk.
        census: For named models, the columns that count the people now in successive stages.
        new: For named models, the column that counts new cases.
        prevalence: Another name for `census`.
        incidence: Another name for `new`.
        total: For named models, the number of people who were ill in the whole outbreak.
        active_days: Fit the sum of so many days' new cases as the number ill.
        method: "ml" ranks by the likelihood of each smooth curve, and "particle" by that of a stochastic
            outbreak, which takes up to a minute a model.
        particles: The size of the particle filter. By default the variance of its log likelihood decides.
        starts: The number of starting points. The default grows with the number of parameters.
        seed: The same seed gives the same result, whatever the workers.
        workers: The number of threads. The default is one for each core.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The `models`, best first, and the `f_tests` between those that nest.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("boarding-school")
        >>> table = {"data": "counts.csv", "population": 763, "census": "in_bed"}
        >>> sickbay.compare(["seir", "sir"], starts=4, **table).models[0].title
        'SIR'
    """
    if isinstance(studies, str | os.PathLike | Study) or len(studies) < 2:
        remedy = f"The named ones are {', '.join(named_models())}."
        raise InputError("A comparison needs two or more models.", remedy=remedy)
    require_range("the number of models", len(studies), 2, MAX_MODELS)
    require_choice("method", method, ("ml", "particle"))
    require_with("`method='particle'`", method == "particle", {"particles": particles is not None})
    named = [_name_of(study) for study in studies]
    census, new = as_names(census, prevalence), as_names(new, incidence)
    given = {
        "population": population,
        "census": census,
        "new": new,
        "total": total,
        "active_days": active_days,
    }
    require_with("a named model", any(named), {name: bool(value) for name, value in given.items()})
    with watched(progress, cancel):
        # Standard input can be read only once.
        source = read_counts("-", reading or Reading()) if isinstance(data, str) and data == "-" else data
        columns: Columns | None = None
        if any(named) and source is None:
            remedy = "Give `data`, `population`, and `census` or `new`."
            raise InputError(f"The named model {max(named)} needs data.", "`data`", remedy)
        if any(named) and source is not None:
            columns = read_columns(source, reading, population, census, new, (), total, active_days)
        opened = [
            applied(name, columns) if name and columns else open_study(study, source, None, reading)
            for name, study in zip(named, studies, strict=True)
        ]
        opened = _fixed(opened, overrides or {})
        observations = [observations_of(study) for study in opened]
        fits, nested = comparable_fits(opened, observations, starts, seed, jobs := Jobs(workers))
        given_titles = [study.title for study in opened]
        titles = [t if given_titles.count(t) == 1 else f"{t} ({i})" for i, t in enumerate(given_titles, 1)]
        models = [_model(title, fit) for title, fit in zip(titles, fits, strict=True)]
        if method == "particle":
            rows = zip(models, fits, observations, strict=True)
            models = [
                _by_particles(model, fit, data.calendar, particles, seed, jobs) for model, fit, data in rows
            ]
        # That one smooth curve can draw another does not make their stochastic outbreaks alike.
        numbers = _numbers(opened, observations, fits, models, nested if method == "ml" else [], seed)
    return CompareResult(numbers, words(numbers))


def _name_of(study: StudyLike) -> str:
    """The named model that is meant, or nothing for a study."""
    if isinstance(study, Study) or Path(study).suffix or Path(study).is_file():
        return ""
    if str(study).lower() not in named_models():
        cause = f'"{study}" is neither a study file nor a named model.'
        raise InputError(cause, remedy=suggest(str(study), named_models()))
    return str(study).lower()


def _fixed(studies: list[Study], overrides: Mapping[str, float]) -> list[Study]:
    known = {name: None for study in studies for name in study.model.parameters}
    for name in overrides:
        if name not in known:
            raise InputError(
                f'"{name}" is a parameter of none of these models.', "`overrides`", suggest(name, known)
            )
    return [
        s.fixing({name: x for name, x in overrides.items() if name in s.model.parameters}) for s in studies
    ]


def _numbers(
    studies: Sequence[Study],
    observations: Sequence[Observations],
    fits: Sequence[Fit],
    models: Sequence[ComparedModel],
    nested: Sequence[tuple[int, int]],
    seed: int,
) -> CompareNumbers:
    titles, is_filtered = [model.title for model in models], models[0].filtered is not None
    weights = comparison.akaike_weights(np.array([model.aicc for model in models]))
    order = sorted(range(len(models)), key=lambda i: (models[i].aicc, models[i].objective))
    ranked = tuple(replace(models[i], weight=weights[i]) for i in order)
    tests = tuple(
        NamedTest(**vars(comparison.nested_test(fits[a], fits[b])), reduced=titles[a], full=titles[b])
        for a, b in nested
    )
    best, calendar, texts = fits[order[0]], observations[order[0]].calendar, dict[str, str]()
    for place, i in enumerate(order, 1):
        texts |= (
            studies[i]
            .starting_at({**fits[i].values, **models[i].estimates})
            .files(f"model-{place}.toml", f"data-{place}.csv")
        )
    return CompareNumbers(
        method="particle" if is_filtered else "ml",
        models=ranked,
        f_tests=tests,
        ranking=pd.DataFrame(map(vars, ranked))[_FILTERED_COLUMNS if is_filtered else _COLUMNS].round(
            {"weight": 3}
        ),
        tests=pd.DataFrame(
            [vars(test) | {"df": ", ".join(map(str, test.df))} for test in tests],
            columns=["reduced", "full", "test", "statistic", "df", "p_value"],
        ),
        observed=series_table(best.problem, calendar, observed=best.problem.observed),
        curves=rival_curves({titles[i]: fits[i] for i in order}, calendar),
        texts=texts,
        inputs={name: digest for data in observations for name, digest in data.inputs.items()},
        seed=seed,
    )


def _model(title: str, fit: Fit) -> ComparedModel:
    totals, series, solved = {}, {}, fit.evaluation
    for each, span in fit.problem.spans():
        if each.observed.is_total:
            totals[each.observed.name] = solved.expected[span][0]
        else:
            series[each.observed.name] = agreement(each.values, solved.expected[span], solved.variance[span])
    return ComparedModel(
        **vars(comparison.measures(fit)),
        title=title,
        r0=r0(fit.problem.model, fit.values),
        estimates=dict(zip(fit.problem.names, fit.x, strict=True)),
        totals=totals,
        weight=1.0,
        solver=fit.solver,
        series=series,
    )


def _by_particles(
    model: ComparedModel, fit: Fit, calendar: Calendar, particles: int | None, seed: int, jobs: Jobs
) -> ComparedModel:
    """The model at the maximum of its stochastic likelihood. Its sums of squares stay the smooth fit's."""
    from sickbay.inference.particle.posterior import particle_fit

    try:
        filtered = particle_fit(fit, calendar, particles=particles, sample=False, seed=seed, jobs=jobs)
    except InputError as error:
        raise InputError(f"Under {model.title}: {error.cause}", error.place, error.remedy) from None
    problem, likelihood = filtered.problem, filtered.log_likelihood
    deviance, count = -2 * likelihood.estimate, len(problem.names)
    spare = problem.points - count - 1
    return replace(
        model,
        parameters=count,
        objective=deviance,
        aicc=deviance + 2 * count * problem.points / spare if spare > 0 else math.inf,
        bic=deviance + count * math.log(problem.points),
        r0=r0(problem.model, problem.values(filtered.maximum)),
        estimates=dict(zip(problem.names, filtered.maximum, strict=True)),
        log_likelihood=likelihood.estimate,
        log_likelihood_error=likelihood.error,
        filtered=(filtered, calendar),
    )
