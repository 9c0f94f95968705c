"""Run a model forward."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from sickbay.analyses.simulate.deterministic import run_deterministic
from sickbay.analyses.simulate.variants import BASELINE, Grid, variants_of
from sickbay.data import Reading, Source
from sickbay.engine.deterministic.trajectory import MAX_DAYS
from sickbay.errors import InputError, require_choice, require_range, require_with
from sickbay.jobs import Jobs
from sickbay.model.graph import value_of
from sickbay.results.record import Record
from sickbay.study.study import StudyLike, open_study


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
) -> Record:
    """Run a study and its scenarios, for `days` or until nobody is ill: smoothly, or by chance in `runs`.

    `grid` maps parameters to lists of values, and every combination is run too. `network` is a layer, a list
    of layers or a dict of them by name. A layer is "complete", "random(K)", "groups(SIZES)",
    "groups(FILE, COLUMN)", an edge list's path or DataFrame, a networkx graph or a SciPy sparse matrix.
    `reading` applies to the network's files. `list_cases` adds one run's line list, with who infected whom.
    """
    opened = open_study(study, data, overrides)
    variants = variants_of(opened, grid)
    of_network = {"`strengths`": strengths is not None, "`weight`": bool(weight), "`directed`": directed}
    of_network |= {"`per_edge`": per_edge, "`first_cases`": len(first_cases) > 0}
    require_with("`network`", network is not None, of_network)
    of_runs = {"`network`": network is not None, "`list_cases`": list_cases, "`method`": method != "auto"}
    require_with("`runs`", runs is not None, of_runs)
    if runs is None:
        return run_deterministic(opened, variants, days, seed)

    # A deterministic run should not wait for these to load.
    from sickbay.analyses.simulate.mixing import METHODS, Mixing, choose_method
    from sickbay.analyses.simulate.stochastic import MAX_RUNS, run_stochastic
    from sickbay.study.contacts import build_network

    if not isinstance(runs, Integral):
        raise InputError(f"{runs!r} is not a whole number.", "`runs`", "Give a number of runs, such as 1000.")
    require_range("runs", runs, 1, MAX_RUNS)
    require_range("days", days or 0, 0, MAX_DAYS)
    require_choice("method", method, METHODS)
    jobs, base, by_person = Jobs(workers), variants[BASELINE], network is not None or list_cases
    people = [value_of(variant.model.population, variant.values) for variant in variants.values()]
    mixing = Mixing(choose_method(method, base.model, max(people), by_person))
    if by_person:
        built = build_network(
            "complete" if network is None else network,
            people[0],
            strengths=strengths,
            weight=weight,
            directed=directed,
            per_edge=per_edge,
            reading=reading,
            seed=seed,
        )
        named = [first_cases] if isinstance(first_cases, str) else list(first_cases)
        mixing = Mixing(mixing.method, built, built.find(named), list_cases)
    return run_stochastic(opened, variants, mixing, int(runs), days, seed, jobs)
