"""Run a model forward."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

from sickbay.data import Reading, Source
from sickbay.engine.deterministic.trajectory import MAX_DAYS
from sickbay.errors import InputError, require_choice, require_range, require_with
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.methods.simulation.outcomes import BASELINE, Outcome
from sickbay.methods.simulation.variants import (
    Grid,
    Variant,
    groups_table,
    passing,
    run_smoothly,
    smooth_comparison,
    variants_of,
)
from sickbay.model.graph import value_of
from sickbay.report.result import Result
from sickbay.report.text.model import arrows_of
from sickbay.report.text.simulate import words
from sickbay.results.simulate import SimulateNumbers
from sickbay.study import outline
from sickbay.study.study import Study, StudyLike, open_study

if TYPE_CHECKING:
    from sickbay.methods.simulation.mixing import Mixing


class SimulateResult(Result, SimulateNumbers):
    """What `simulate` returns."""


def simulate(
    study: StudyLike,
    *,
    days: float | None = None,
    runs: int | None = None,
    grid: Grid | None = None,
    method: str = "auto",
    network: Any = None,
    strengths: Sequence[float] | None = None,
    weight: str | None = None,
    directed: bool = False,
    per_edge: bool = False,
    first_cases: Sequence[Any] = (),
    list_cases: bool = False,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> SimulateResult:
    """Run a study and its scenarios forward: deterministically, or in stochastic `runs`.

    Args:
        study: A `Study`, such as a fit's, or the path of a study file.
        days: How many days to run. By default, until nobody is ill.
        runs: The number of stochastic runs of each scenario. Without it, the run is deterministic.
        grid: Lists of values by parameter. Every combination is run too, in every scenario.
        method: "exact" draws each event, "stepped" is tau-leaping, and "auto" chooses by the population.
        network: Who meets whom: a layer, a list of layers, or a dict of them by name. A layer is "complete",
            "random(K)", "groups(SIZES)", "groups(FILE, COLUMN)", an edge list's path or DataFrame, a networkx
            graph or a SciPy sparse matrix.
        strengths: Each layer's share of the force of infection.
        weight: The column or attribute that holds the edges' weights.
        directed: Whether infection passes only from an edge's first person to its second.
        per_edge: Whether the whole force applies to each edge, and is not shared among a person's contacts.
        first_cases: The labels of the people who are infected on day 0. By default they are drawn at random.
        list_cases: Whether to add one run's line list, with who infected whom.
        data: A file or DataFrame in place of the study's, for its dates and the columns that its rates read.
        overrides: Values that replace those of the study's parameters, by name.
        reading: How to read the network's files.
        seed: The seed of the runs.
        workers: The number of threads. By default, one for each core.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The `compartments` (people) at each `time` (days), the number `infected` and `r0`, for the study
        itself, its `groups` and its `scenarios`. Stochastic runs add `major_share` and the `outbreaks`.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("library")
        >>> result = sickbay.simulate("seir.toml", days=60)
        >>> round(result.infected), round(result.peaks["I"].peak_day)
        (974, 14)
    """
    opened = open_study(study, data, overrides)
    variants = variants_of(opened, grid)
    of_network = {"strengths": strengths is not None, "weight": bool(weight), "directed": directed}
    require_with(
        "network",
        network is not None,
        of_network | {"per_edge": per_edge, "first_cases": len(first_cases) > 0},
    )
    of_runs = {"network": network is not None, "list_cases": list_cases, "method": method != "auto"}
    require_with("runs", runs is not None, of_runs)
    with watched(progress, cancel):
        if runs is None:
            return _smooth(opened, variants, days, seed)

        # A deterministic run should not wait for these to load.
        from sickbay.methods.simulation.mixing import METHODS, Mixing, choose_method
        from sickbay.study.contacts import build_network

        if not isinstance(runs, Integral):
            raise InputError(
                f"{runs!r} is not a whole number.", "`runs`", "Give a number of runs, such as 1000."
            )
        require_range("days", days or 0, 0, MAX_DAYS)
        require_choice("method", method, METHODS)
        by_person = network is not None or list_cases
        people = [value_of(variant.model.population, variant.values) for variant in variants.values()]
        mixing = Mixing(choose_method(method, opened.model, max(people), by_person))
        if by_person:
            layers = "complete" if network is None else network
            edges: dict[str, Any] = {"strengths": strengths, "weight": weight, "directed": directed}
            built = build_network(layers, people[0], **edges, per_edge=per_edge, reading=reading, seed=seed)
            named = [first_cases] if isinstance(first_cases, str) else list(first_cases)
            mixing = Mixing(mixing.method, built, built.find(named), list_cases)
        return _stochastic(opened, variants, mixing, int(runs), days, seed, Jobs(workers))


def _smooth(study: Study, variants: Mapping[str, Variant], days: float | None, seed: int) -> SimulateResult:
    made = run_smoothly(variants, days)
    time = {"day": made.courses[BASELINE].time}
    curves = {
        name: outline.compartments_table(variants[name].model, run, time)
        for name, run in made.courses.items()
    }
    stacked = pd.concat(
        [table.assign(**{"(scenario)": name}) for name, table in curves.items()], ignore_index=True
    )
    return _result(
        study,
        variants[BASELINE],
        made.outcomes,
        seed=seed,
        inputs=study.inputs,
        summary_table=smooth_comparison(made.outcomes, passing(study.model)),
        compartments_table=curves[BASELINE],
        infections_table=outline.infections_table(study.model, made.courses[BASELINE], time),
        scenarios_table=stacked if len(curves) > 1 else None,
        smooth=made.facts,
    )


def _stochastic(
    study: Study,
    variants: Mapping[str, Variant],
    mixing: Mixing,
    runs: int,
    days: float | None,
    seed: int,
    jobs: Jobs,
) -> SimulateResult:
    from sickbay.methods.simulation import stochastic
    from sickbay.methods.simulation.mixing import network_facts

    made = stochastic.run_stochastically(variants, mixing, runs, days, seed, jobs)
    compared = stochastic.watched_in(study)
    network, degrees = network_facts(mixing.network) if mixing.network else (None, None)
    return _result(
        study,
        variants[BASELINE],
        made.outcomes,
        seed=seed,
        inputs=study.inputs | (mixing.network.inputs if mixing.network else {}),
        method=mixing.method,
        watched=compared,
        network=network,
        listed_run=made.listed_run,
        summary_table=stochastic.comparison(made.outcomes, compared),
        outbreaks_table=stochastic.outbreaks_table(made.outcomes[BASELINE], passing(study.model)),
        runs_table=made.runs,
        bands=made.bands,
        degrees=degrees,
        line_list=made.line_list,
        stochastic=made.facts,
    )


def _result(study: Study, base: Variant, outcomes: Mapping[str, Outcome], **more: Any) -> SimulateResult:
    numbers = SimulateNumbers(
        **vars(outcomes[BASELINE]),
        scenarios={name: outcome for name, outcome in outcomes.items() if name != BASELINE},
        flows=arrows_of(base.model, base.values),
        ill=passing(base.model),
        durations=outline.survival_table(base.model, base.values),
        groups_table=groups_table(outcomes),
        study=study,
        **more,
    )
    return SimulateResult(numbers, words(numbers))
