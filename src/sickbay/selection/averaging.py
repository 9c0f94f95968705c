"""A census explained by several structures at once, each weighed by its evidence under priors.

Every count is negative binomial about a smooth curve. An outbreak's randomness is not independent from row
to row, because a census holds the same people again: someone counted once is counted k rows later with
probability G(k d) / G(0), where G integrates the stay's survival function from its argument on and d is the
spacing. The log likelihood of n rows is therefore divided by c = 1 + 2 sum_k (1 - k / n) G(k d) / G(0), the
factor by which that raises the variance of their sum, or by what the residuals' autocorrelation says if more.

A structure's evidence is Laplace's, and its draws are refits to jittered data and jittered priors
(randomised maximum likelihood: Oliver, He and Reynolds 1996). Those are exact for a linear model, and follow
the curved ridge along which the data fix the growth rate and only the priors fix the generation time.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import betainc

from sickbay.errors import InputError
from sickbay.inference.comparison import akaike_weights
from sickbay.inference.compiling import prior_cost
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.laplace import laplace
from sickbay.inference.predictive import predict
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import MAX_AUTOCORRELATION, agreement, variance_inflation
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.derivatives import derivative
from sickbay.model.disease_free import at_start
from sickbay.model.graph import ZERO, Node, evaluate, names, substitute, total, variable
from sickbay.model.model import Model, size
from sickbay.model.priors import Truncated
from sickbay.model.reproduction import DISCOUNT, derived_values, matrix, r0, r_start
from sickbay.selection import features as kinds
from sickbay.selection.answer import ChangeDraws, OutbreakDraws, Predictions
from sickbay.selection.candidate import Candidate, Choice
from sickbay.selection.columns import Columns
from sickbay.selection.features import NO, YES
from sickbay.selection.ranges import Assumptions
from sickbay.selection.search import Values, improved
from sickbay.selection.space import Space, space_for
from sickbay.study.disease import Knowledge
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

Weighted = list[tuple[Candidate, float]]
DRAWS = 400
# The prior odds of a change on a day that nobody named, and of each unusual feature or law.
_CHANGE_ODDS, _UNUSUAL_ODDS = 0.5, 0.1
_PILOT_STARTS, _STARTS, _MOST_LEADERS = 12, 3, 3
_STEP_TOLERANCE, _SHORTEST_STEP = 1e-2, 0.5
_MOST_SOLVES, _REFIT_TOLERANCE, _DRAWS_A_TASK = 20, 0.05, 100
# An outbreak has taken off once its census stays above this many people, or this share of its peak.
_FEW_PEOPLE, _FEW_SHARE = 5, 0.02
_MOST_DAYS = 200


def weigh(
    columns: Columns,
    knowledge: Knowledge,
    *,
    seed: int = 0,
    jobs: Jobs = SERIAL,
    leaders: Sequence[Candidate] = (),
) -> Weighted:
    """The structures with their posterior probabilities, likeliest first. Each has its `fit`.

    They are the ordinary ones, and the first few unusual ones among the `leaders` of a search.
    """
    assumptions = Assumptions(knowledge, complete=True)
    space = _after_take_off(space_for(columns, assumptions))
    warm: list[Values] = [leader.values for leader in leaders[:1]]
    loose = space.every(kinds.Infectious, YES, _first_counted(space))
    for kind in (kinds.Immunity, kinds.Unseen, kinds.Change):
        loose |= space.every(kind, YES)
    if pilot := _fit(space, seed, _PILOT_STARTS, (loose, warm)):
        space = _after_take_off(space_for(columns, assumptions, _tempering(pilot[0])))
        warm.append(pilot[0].values)
    tasks = {_key(space, choice): (choice, warm) for choice in _ordinary(space)}
    unusual: dict[tuple[tuple[str, str], ...], tuple[Choice, list[Values]]] = {}
    for leader in leaders:
        choice = _beyond_ordinary(space, leader.choice)
        if _key(space, choice) not in tasks and len(unusual) < _MOST_LEADERS:
            unusual.setdefault(_key(space, choice), (choice, [*warm, leader.values]))
    work = functools.partial(_fit, space, seed, _STARTS)
    fitted = [
        each for each in jobs.map(work, [*tasks.values(), *unusual.values()], "Weighing structures") if each
    ]
    if not fitted:
        cause = "No model that obeys what was stated can be fitted to these counts."
        raise InputError(cause, columns.counts.name, "Check `population`, and widen any `bounds` or `prior`.")
    weights = akaike_weights(np.array([candidate.penalty - 2 * evidence for candidate, evidence in fitted]))
    return sorted(
        ((c, float(w)) for (c, _), w in zip(fitted, weights, strict=True)), key=lambda pair: -pair[1]
    )


def _after_take_off(space: Space) -> Space:
    """Without the rows before the first series was last down to a few people on its way to the peak.

    A few cases can linger for generations by chance, which a smooth curve would put down to a change.
    """
    first = space.observations.series[0]
    few = first.values[: first.values.argmax()] <= min(_FEW_PEOPLE, _FEW_SHARE * first.values.max())
    day = first.day[np.flatnonzero(few)[-1]] if few.any() else -math.inf
    kept = (s.where((s.day >= day) | (s.day == s.day[-1])) for s in space.observations.series)
    return replace(space, observations=replace(space.observations, series=tuple(kept)))


def _key(space: Space, choice: Choice) -> tuple[tuple[str, str], ...]:
    return tuple(space.drafted(choice)[1].items())


def _first_counted(space: Space) -> list[str]:
    return names("size", space.study.observed[0].expression)


def _ordinary(space: Space) -> Iterator[Choice]:
    """People may infect before they are counted; some may be immune or uncounted; contact may change."""
    every = space.every
    sources = every(kinds.Infectious, YES, _first_counted(space)), every(kinds.HiddenStage, NO)
    limits = dict[str, str](), every(kinds.Immunity, YES), every(kinds.Unseen, YES)
    for source, limit, change in itertools.product(sources, limits, (NO, YES)):
        choice = source | limit | every(kinds.Change, change)
        if space.drafted(choice)[1].items() >= every(kinds.HiddenStage, NO).items() & choice.items():
            yield choice


def _is_unusual(feature: kinds.Feature, option: str) -> bool:
    if isinstance(feature, kinds.Infectious | kinds.Change):
        return False
    return feature.penalty(option) > kinds.ORDINARY


def _beyond_ordinary(space: Space, choice: Choice) -> Choice:
    """A search's choice, less the ordinary laws and the dropped latent stage that the priors stand for."""
    return {
        feature.id: choice[feature.id]
        for feature in space.features
        if feature.id in choice
        and type(feature) is not kinds.LatentStage
        and (not isinstance(feature, kinds.StageLaw) or _is_unusual(feature, choice[feature.id]))
    }


def _fit(
    space: Space, seed: int, starts: int, task: tuple[Choice, list[Values]]
) -> tuple[Candidate, float] | None:
    """The structure at its most probable parameters, and the logarithm of its evidence."""
    try:
        candidate = space.candidate(task[0])
    except InputError:
        return None
    # A log-uniform prior is flat where the optimiser moves, so as a term it would only drag the mode down.
    terms = tuple(
        term for term in candidate.problem.priors or () if term[1].standardised(term[0]) is not ZERO
    )
    step = max(candidate.problem.step, _SHORTEST_STEP)
    candidate = replace(candidate, problem=candidate.problem.varied(step=step, priors=terms))
    candidate = improved(space, candidate, task[1], starts, stream(seed, repr(candidate.choice)))
    if not math.isfinite(candidate.objective):
        return None
    # Where the data say little, the mode of the scores is at the prior's median, and not far below it.
    mode = laplace(candidate.problem, candidate.x)
    fit = refine(candidate.problem, mode.x, _STEP_TOLERANCE, most=0)
    options = [
        (feature, candidate.choice[feature.id])
        for feature in space.features
        if feature.id in candidate.choice
    ]
    odds = _UNUSUAL_ODDS ** sum(_is_unusual(*pair) for pair in options)
    odds *= _CHANGE_ODDS if candidate.choice.items() & space.every(kinds.Change, YES).items() else 1
    # The rate of transmission is log-uniform, which leaves a factor of 1 / R beside R's own prior.
    with_prior = r_start if "r_start" in space.assumptions.derived_priors else r0
    evidence = mode.log_evidence + math.log(with_prior(fit.problem.model, fit.values))
    return replace(candidate.fitted(fit), penalty=-2 * math.log(odds)), evidence


def _tempering(pilot: Candidate) -> dict[str, float]:
    """Each series' weight, 1 / c."""
    assert pilot.fit is not None
    weights, solved, spacing = {}, pilot.fit.evaluation, pilot.observations.calendar.spacing
    for series, span in pilot.problem.spans():
        residuals = agreement(series.values, solved.expected[span], solved.variance[span])
        factor = variance_inflation(
            min(residuals.correlation, MAX_AUTOCORRELATION) * residuals.is_autocorrelated
        )
        for stage in names("size", series.observed.expression):
            law, lag = pilot.study.model.exits(stage, timed=True)[0].law, variable("lag")
            assert law is not None
            lags = spacing * np.arange(1, max(len(series.day), 2))
            staying = evaluate([law.integrated_survival(lag) / law.average()], pilot.values, {lag: lags})[0]
            factor = max(factor, 1 + 2 * float(staying @ (1 - lags / (lags[-1] + spacing))))
        weights[series.observed.name] = float(f"{1 / factor:.3g}")
    return weights


def draw(candidate: Candidate, rng: np.random.Generator, count: int) -> np.ndarray:
    """Rows of parameters from the posterior of a fitted candidate that has priors and a likelihood."""
    fit = candidate.fit
    assert fit is not None
    if not len(fit.x):
        return np.empty((count, 0))
    # A flat prior has no centre to jitter.
    terms = tuple((of, prior) for of, prior in fit.problem.priors or () if prior.standardised(of) is not ZERO)
    problem = Refitter.of(fit).problem.varied(priors=terms, thrifty=True)
    usual = laplace(problem, fit.x)
    # Jittered data are noisier than the real ones, so the noise's own parameters are drawn apart.
    of_noise = names("parameter", *(arg for series in problem.series for arg in series.observed.noise.args))
    held, box = np.flatnonzero(np.isin(problem.names, of_noise)), problem.box
    for i in held.tolist():
        box = box.pinned(i, usual.x[i])
    # In ratios, with the mean kept: cutting small counts off at 0 would raise them, and slow the growth.
    middle = (problem.observed + fit.evaluation.expected) / 2 + 0.5
    variance = np.log1p(
        problem.dispersion * fit.evaluation.variance / np.maximum(problem.weights, 1e-9) / middle**2
    )
    rows = problem.observed * rng.lognormal(-variance / 2, np.sqrt(variance), (count, len(middle)))
    tolerance, starts = _REFIT_TOLERANCE / (abs(fit.objective) + 1), np.tile(usual.x, (count, 1))
    optima = problem.minimise(starts, rows, box, tolerance, _MOST_SOLVES, _prior_shifts(problem, rng, count))
    drawn = np.where(np.isfinite(optima.objective)[:, None], optima.x, starts)
    drawn[:, held] = usual.draw(rng, count)[:, held]
    return drawn


def _prior_shifts(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """For each refit, the shifts under which the priors alone would be least at a draw from themselves."""
    x, shifts = variable("quantity"), np.empty((count, len(problem.priors or ())))
    for i, (quantity, prior) in enumerate(problem.priors or ()):
        bounds = problem.model.parameters[quantity.value[1]].bounds if quantity.op == "variable" else None
        centres = Truncated(prior, *bounds or ()).quantile(rng.random(count))
        gradients = (derivative(node, x) for node in (prior_cost(prior, x), prior.standardised(x)))
        of_cost, of_score = evaluate(gradients, {}, {x: centres})
        shifts[:, i] = of_cost / (2 * of_score)
    return shifts


def outbreak_draws(
    weighted: Weighted, knowledge: Knowledge, seed: int = 0, jobs: Jobs = SERIAL
) -> OutbreakDraws:
    """Draws from all the structures, in proportion to their weights."""
    edges = np.round(np.cumsum([0, *(weight for _, weight in weighted)]) * DRAWS).astype(int)
    tasks = [
        (candidate, range(first, min(first + _DRAWS_A_TASK, stop)))
        for (candidate, _), start, stop in zip(weighted, edges, edges[1:], strict=False)
        for first in range(start, stop, _DRAWS_A_TASK)
    ]
    series = [each for each in weighted[0][0].observations.series if not each.observed.is_total]
    first, last = min(0.0, *(-c.values["start"] for c, _ in tasks)), max(each.day[-1] for each in series)
    days = np.linspace(first, last, min(math.ceil(2 * (last - first)) + 2, _MOST_DAYS))
    assumptions = Assumptions(knowledge, complete=True)
    parts = jobs.map(functools.partial(_read, assumptions, days, seed), tasks, "Drawing outbreaks")
    pooled = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    pooled = {name: rows[pooled["allowed"]] for name, rows in pooled.items()}
    if len(pooled["r0"]) < DRAWS // 20:
        raise InputError("Hardly any fit to these counts stays within the bounds.", "`bounds`", "Widen them.")
    stated, rng = len(knowledge.interventions), stream(seed, "predictions")
    ends = np.cumsum([0, *(len(each.day) for each in series)])
    return OutbreakDraws(
        pooled["r0"],
        pooled["r_start"],
        pooled["generation_time"],
        pooled["growth_rate"],
        pooled["infected"],
        pooled["reported"],
        days,
        pooled["r_effective"],
        pooled["susceptible"],
        tuple(
            _predictions(each, pooled["mean"][:, a:b], pooled["variance"][:, a:b], rng)
            for each, a, b in zip(series, ends, ends[1:], strict=False)
        ),
        tuple(ChangeDraws(i < stated, *pooled["changes"][:, i].T) for i in range(stated + 1)),
        shares={
            each.observed.name: pooled["shares"][:, i]
            for i, each in enumerate(series)
            if np.isfinite(pooled["shares"][:, i]).all()
        },
        generation_shape=assumptions.generation_time.shape,
    )


def _read(
    assumptions: Assumptions, days: np.ndarray, seed: int, task: tuple[Candidate, range]
) -> dict[str, np.ndarray]:
    """What an answer needs of one structure's draws, each with a row for a draw."""
    candidate, numbers = task
    model, rng = candidate.study.model, stream(seed, "outbreak draws", numbers.start)
    x = draw(candidate, rng, len(numbers))
    gauged, pressure = _gauged(candidate, days)
    solved = predict(gauged, x, rng)
    x, values, points = solved.x, gauged.values(solved.x), len(candidate.problem.observed)
    derived = derived_values(model, values)
    infected, free, pressed = np.moveaxis(solved.expected[:, points:].reshape(len(x), 3, len(days)), 1, 0)
    at_first = evaluate(substitute([size("S"), pressure], at_start(model)), values)
    susceptible, transmitting = (
        curve / np.reshape(one, (-1, 1)) for curve, one in zip((free, pressed), at_first, strict=True)
    )
    r_effective = derived["r_start"][:, None] * transmitting

    changes = np.full((len(x), len(assumptions.knowledge.interventions) + 1, 4), np.nan)
    dated = {f"change_{i}": day for i, day in enumerate(assumptions.knowledge.interventions, 1)}
    for i, (name, day) in enumerate((dated | {"change": values.get("change_day", math.nan)}).items()):
        if name in gauged.names:
            day = np.broadcast_to(day, len(x))
            before = np.array(
                [np.interp(when, days, curve) for when, curve in zip(day, r_effective, strict=True)]
            )
            unchanged = np.where(np.array(gauged.names) == name, 1.0, x)
            without = np.array([gauged.evaluate(row).expected[points + len(days) - 1] for row in unchanged])
            changes[:, i] = np.column_stack([day, before, before * values[name], without - infected[:, -1]])

    count, last = infected[:, -1], candidate.problem.series[-1]
    if last.observed.is_total:
        # The total tells how this outbreak went, unless it is further from the curve's than chance allows.
        stated, expected = last.values[0], np.maximum(solved.expected[:, points - 1], 1e-9)
        count = np.where(np.abs(expected - stated) < 6 * math.sqrt(stated), count * stated / expected, count)
    is_unseen = candidate.choice.get(kinds.Unseen.kind + ":") == YES
    series = [observed for observed in candidate.study.observed if not observed.is_total]
    outcomes = [f"{''.join(names('new', observed.expression))}_share" for observed in series]
    return {name: np.broadcast_to(derived[name], len(x)) for name in ("r0", "r_start", "generation_time")} | {
        "allowed": assumptions.within_bounds(gauged, x),
        "growth_rate": growth_rate(model, values),
        "infected": np.round(count if model.reinfects else np.minimum(count, values["N"])),
        "reported": values["reported_share"] if is_unseen else np.ones(len(x)),
        "r_effective": r_effective,
        "susceptible": susceptible,
        "mean": solved.expected[:, :points],
        "variance": solved.variance[:, :points],
        "changes": changes,
        "shares": np.column_stack([values.get(name, np.full(len(x), np.nan)) for name in outcomes]),
    }


def _gauged(candidate: Candidate, days: np.ndarray) -> tuple[Problem, Node]:
    """The problem, read also for the infections so far, the susceptible, and what one case would infect."""
    assert candidate.fit is not None
    model, blank = candidate.study.model, np.zeros(len(days))
    case = size(model.infectious[0])
    pressure = total(size(flow.source) * derivative(flow.rate, case) for flow in model.infections)
    susceptible = total(size(c) for c in model.compartments if c in model.reachable(["S"]))
    nodes = variable("ever", model.infections[0].target), susceptible, pressure
    gauges = (ObservedSeries(Observed("gauge", node), days, blank, blank, blank) for node in nodes)
    problem = Refitter.of(candidate.fit).problem
    return problem.varied(series=(*problem.series, *gauges), derivatives=False, priors=None), pressure


def growth_rate(model: Model, values: Values) -> np.ndarray:
    """A chain's growth a day on day 0: the root of the Euler-Lotka equation, by bisection."""
    [[transform]] = matrix(model, start=True, discounted=True)
    low, high = (np.full(np.shape(values["beta"]), end) for end in (-2.0, 30.0))
    for _ in range(24):
        middle = (low + high) / 2 + 1e-9
        # Below the rate at which a stage empties, the transform is infinite, or comes out as nonsense.
        grows = ~(evaluate([transform], values, {DISCOUNT: middle})[0] < 1)
        low, high = np.where(grows, middle, low), np.where(grows, high, middle)
    return low


def _predictions(
    series: ObservedSeries, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> Predictions:
    probability = np.minimum(mean / variance, 1 - 1e-6)
    successes, counts = mean * probability / (1 - probability), np.round(series.values)
    below = np.where(counts >= 1, betainc(successes, np.maximum(counts, 1), probability), 0).mean(axis=0)
    through = betainc(successes, counts + 1, probability).mean(axis=0)
    replicates = rng.negative_binomial(successes, probability, (3, *mean.shape))
    lower, median, upper = np.quantile(replicates, [0.025, 0.5, 0.975], axis=(0, 1))
    transform = below + rng.random(len(counts)) * (through - below)
    return Predictions(
        series.observed.name, series.day, series.width, series.values, lower, median, upper, transform, False
    )
