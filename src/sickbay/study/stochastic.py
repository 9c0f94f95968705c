"""A study's series and totals on stochastic runs, and the rule for a major outbreak."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA, counts_seeds
from sickbay.engine.stochastic.runs import SIZES, TAU_LEAPING_FROM, Request, well_mixed
from sickbay.model.disease_free import disease_free
from sickbay.model.graph import TIME, Node, evaluate, total, variable
from sickbay.model.model import Model, size
from sickbay.study.observations import ObservedSeries

MAJOR_SHARE = 0.1
# An outbreak that has not ended is followed for this many days after the last time that is asked for.
FOLLOWED_DAYS = 1000


def major_threshold(model: Model, values: Mapping[str, Any]) -> Any:
    """An outbreak is major if it infects more than this: a tenth of those who are not immune on day 0.

    First cases alone make no outbreak. They must also infect as many again, or a tenth of the others.
    """
    template = model.template
    at_risk = template.reachable(template.at_risk, backward=True) - {*disease_free(template).absent}
    well = model.members(c for c in template.compartments if c in at_risk and c not in template.infected)
    others, seeds = evaluate(
        [total(map(model.count, part)) for part in (well, model.infected)], _complete(model, values)
    )
    first = np.where(seeds > 0, np.maximum(seeds, 1), 0)
    return np.maximum(MAJOR_SHARE * (others + seeds), first + np.minimum(first, MAJOR_SHARE * others))[()]


def _complete(model: Model, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    missing = [name for name in model.parameters if name not in values]
    if any(model.parameters[name].value is None for name in missing):
        model.values({name: np.ravel(value)[0] for name, value in values.items()})
    return {name: np.asarray(values.get(name, p.value), float) for name, p in model.parameters.items()}


def _counts(model: Model, now: np.ndarray, before: np.ndarray) -> dict[Node, np.ndarray]:
    """Each compartment's size, ever() and new(), from the tallies at both ends of the points' intervals."""
    counts, kinds = {}, len(model.compartments)
    for i, name in enumerate(model.compartments, SIZES):
        counts[size(name)], counts[variable("ever", name)] = now[..., i], now[..., kinds + i]
        counts[variable("new", name)] = now[..., kinds + i] - before[..., kinds + i]
    return counts


def stochastic_series(
    model: Model,
    values: Mapping[str, Any],
    series: Sequence[ObservedSeries],
    first_day: Node,
    *,
    seed: int,
    purpose: str,
    runs: range,
    at_least_one: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The points of each series on well-mixed runs, without observation noise, and each run's final size.

    A value is a number, or an array with one for each of `runs`. A run depends on the seed, the purpose, its
    index and its own values, and is the same in a scenario's model until the scenario's `from_day`. Only the
    choice of tau-leaping, and how long an unended outbreak is followed, are made for the whole batch.

    With `at_least_one`, a start of under one infected person is conditioned on holding one. Such runs take
    off earlier than the deterministic curve, which grows from the fraction.
    """
    count, values = len(runs), _complete(model, values)
    timed = [one for one in series if not one.observed.is_total]
    days = np.unique(np.concatenate([[0.0], *(d for one in timed for d in (one.day, one.day - one.width))]))
    times = np.broadcast_to(evaluate([first_day], values)[0], count)[:, None] + days
    limit = np.ceil(times.max(initial=0)) + FOLLOWED_DAYS
    tau_leaping = np.max(evaluate([model.population], values)[0], initial=0) >= TAU_LEAPING_FROM
    # Rounding must not put a reading just before an exit that is due at the same time.
    request = Request(seed, purpose, runs, np.maximum(times, 0) + 1e-9, limit, at_least_one, entries=True)
    made = well_mixed(model, values, request, bool(tau_leaping))
    curves, kinds = made.read(np.arange(len(days))), len(model.compartments)
    # Before day 0 nobody has entered anywhere, and sizes are those of day 0.
    if counts_seeds(first_day):
        curves[..., SIZES + kinds :] *= times[..., None] > -1e-9
    by_run = {name: value.reshape(-1, 1) for name, value in values.items()}
    expected = [np.empty((count, 0))]
    for one in series:
        if one.observed.is_total:
            known = _counts(model, made.last[:, None], made.last[:, None]) | {TIME: made.stopped[:, None]}
        else:
            closes, opens = np.searchsorted(days, [one.day, one.day - one.width])
            known = _counts(model, curves[:, closes], curves[:, opens])
            known |= {TIME: times[:, closes], EXTRA: one.extra}
        points = evaluate([one.observed.expression], by_run, known)[0]
        expected.append(np.broadcast_to(points, (count, len(one.day))))
    return np.concatenate(expected, axis=1), made.infected.copy()
