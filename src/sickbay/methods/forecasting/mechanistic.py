"""The forecast of one outbreak by compartmental models.

The predictive law is a mixture over the candidates, by their posterior probabilities, and over draws from
each one's posterior. In a small population a path starts from a particle of the filter, which is the state
of a stochastic outbreak given the counts, and runs on by chance. In a large one it is the smooth curve, with
its last miss carried forward. Reports are then drawn from each series' observation model.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.engine.stochastic.runs import SMALL_POPULATION
from sickbay.errors import InputError
from sickbay.inference.fitting import Fit, multistart, random_starts, refine, require_possible
from sickbay.inference.laplace import laplace
from sickbay.inference.particle import filtering
from sickbay.inference.particle.likelihood import cheapest, setting_of
from sickbay.inference.problem import Problem
from sickbay.inference.renewal.future import unannounced_change
from sickbay.inference.residuals import agreement, dispersion
from sickbay.jobs import SERIAL, stream
from sickbay.methods.forecasting.interventions import (
    FIRST_ROW,
    LATER_CHANGE,
    Intervention,
    intervened,
    may_change,
)
from sickbay.methods.forecasting.paths import (
    Diagnostics,
    Member,
    Outlook,
    Paths,
    Request,
    first_quiet,
    is_prevalence,
    solved_points,
)
from sickbay.model.draft import Call, Draft, Estimate
from sickbay.model.graph import evaluate, total, variable
from sickbay.model.model import Model, Parameter, parameter, size
from sickbay.model.priors import LogUniformPrior, UniformPrior
from sickbay.model.reproduction import derived_values, r_start
from sickbay.selection.averaging import Weighted, draw
from sickbay.selection.candidate import Candidate
from sickbay.selection.ranges import Assumptions, prior_call
from sickbay.study.disease import Knowledge
from sickbay.study.observations import ObservedSeries, observations_of
from sickbay.study.observed import Observed
from sickbay.study.study import Study

_PATHS_A_DRAW, _PARTICLES = 4, 128
# A candidate with less than this share of the best one's weight is not worth compiling.
_LEAST_WEIGHT = 0.03
# A user's model may have wide flat priors and many optima.
_STARTS, _STEP_TOLERANCE = 80, 5e-3
# Chance in transmission carries over from one count to the next, which too few residuals cannot show.
_LEAST_DISPERSION = 2.0
# A filter this far below the upper quartile of the others, in log likelihood, has lost the outbreak.
_LOST = 6.0
# Misses of a few people say nothing of the next count.
_FEW = 10.0
# A fit that misses the counts by more than this share of their level is called poor.
_POOR = 0.3


def weigh_study(study: Study, knowledge: Knowledge, request: Request) -> Weighted:
    """A study as the only candidate. Its `value`s are not used, since they may know the future."""
    for name, entry in Draft.read(study.tables).parameters.items():
        if name in knowledge.priors and not isinstance(entry, Estimate):
            remedy = "Give it bounds in the study, or leave the prior out."
            raise InputError(f'"{name}" is fixed, so it cannot have a prior.', "`prior`", remedy)
    study = Study.from_tables(
        _completed(study, knowledge, request.today is None).tables(), study.places, request.counts
    )
    observations = observations_of(study)
    for series in observations.series:
        if 0 < series.values.max(initial=0) < 1:
            cause = f"{series.observed.name} stays below 1, so it is not a count of people."
            raise InputError(cause, series.observed.place, "Multiply shares by the population.")
    stated = {name: knowledge.prior(name) for name in ("generation_time", *knowledge.priors)}
    derived = {
        name: prior
        for name, prior in stated.items()
        if prior and name not in study.tables.get("parameters", {})
    }
    problem = Problem.of(study, observations).with_priors(derived)
    problem, x = problem.varied(step=study.model.step or max(problem.step, 0.5), thrifty=True), np.empty(0)
    if problem.names:
        starts = random_starts(problem, stream(request.seed, "forecast starts"), _STARTS)
        x = multistart(problem, starts, halving=True).x[0] if len(starts) else problem.box.upper
    fit = refine(problem, x, _STEP_TOLERANCE, most=40)
    c_hat = max(dispersion(fit.problem, fit.x), _LEAST_DISPERSION)
    fit = refine(fit.problem.varied(dispersion=c_hat), fit.x, _STEP_TOLERANCE, most=40)
    return [(Candidate(study, observations, fit.problem, fit.x).fitted(fit), 1.0)]


def _completed(study: Study, knowledge: Knowledge, use_totals: bool) -> Draft:
    """With an observation model in place of least squares, and priors that can be jittered."""
    draft, assumptions = Draft.read(study.tables), Assumptions(knowledge, complete=True)
    draft.totals = {
        name: each for name, each in draft.totals.items() if use_totals and each.other.get("weight", 1)
    }
    for measures in (draft.observe, draft.totals):
        for name, measure in measures.items():
            if measure.noise is None or measure.noise.name == "normal":
                noise = Call("poisson")
                if measures is draft.observe:
                    noise = Call.of(
                        "negbin", draft.estimate("dispersion", assumptions.estimate("dispersion"))
                    )
                measures[name] = replace(measure, noise=noise, other={**measure.other, "weight": 1})
    for label in study.model.estimated:
        # One entry may stand for a parameter in every group.
        name, estimated = (
            label if label in draft.parameters else label.partition("[")[0],
            study.model.parameters[label],
        )
        if not isinstance(entry := draft.parameters.get(name), Estimate):
            continue
        if name in knowledge.priors:
            draft.parameters[name] = replace(entry, prior=prior_call(knowledge.priors[name]))
        elif name in ("latent", "infectious") and knowledge.disease.generation_time and not entry.prior:
            draft.parameters[name] = replace(entry, prior=assumptions.estimate(name).prior)
        elif _is_flat(estimated) and (entry.prior is None or not entry.prior.args):
            draft.parameters[name] = replace(entry, prior=_rounded_off(estimated))
    return draft


def _is_flat(estimated: Parameter) -> bool:
    return isinstance(estimated.prior, UniformPrior | LogUniformPrior)


def _rounded_off(estimated: Parameter) -> Call:
    """A flat prior has no centre to jitter. This bell spans its bounds with 2.5 SDs."""
    assert estimated.bounds is not None
    lower, upper = estimated.bounds
    if isinstance(estimated.prior, UniformPrior):
        return Call.of("normal", (lower + upper) / 2, (upper - lower) / 2.5)
    variance = min(math.log(upper / lower) / 2.5, 3) ** 2
    mean = math.sqrt(lower * upper) * math.exp(variance / 2)
    return Call.of("lognormal", mean, mean * math.sqrt(math.expm1(variance)))


def mechanistic_forecast(
    weigh: Callable[[Request], Weighted], study: Study | None, request: Request
) -> Outlook:
    """A user's `study` is taken at its word. Without one, transmission may yet change unannounced."""
    weighted = weigh(request)
    best = weighted[0][0]
    assert best.fit is not None
    require_possible(best.fit, request.calendar)
    used = np.cumsum([weight * (weight >= _LEAST_WEIGHT * weighted[0][1]) for _, weight in weighted])
    ends = np.round(used / used[-1] * math.ceil(request.draws / _PATHS_A_DRAW))
    shares = np.diff(ends, prepend=0).astype(int).tolist()
    tasks = [(i, candidate, shares[i]) for i, (candidate, _) in enumerate(weighted) if shares[i]]
    series = _series_of(best)
    reporting = [request.reporting(each) if each.observed.counts_new else None for each in series]
    usual = [
        each.ahead(request.days, request.widths) if each else np.ones(len(request.days)) for each in reporting
    ]
    work = functools.partial(_paths, replace(request, jobs=SERIAL), study is None, np.array(usual))
    parts = request.jobs.map(work, tasks, "Forecasting")
    members = [
        Member(
            study.title if study else each,
            weight,
            _PATHS_A_DRAW * share,
            dict(zip(each.problem.names, each.x, strict=True))
            | ({} if study else {"reproduction": r_start(each.study.model, each.values)}),
        )
        for (each, weight), share in zip(weighted, shares, strict=True)
    ]
    diagnostics = Diagnostics(
        _left_flat(study, best),
        _poorly_fitted(best),
        notes=(*best.observations.notes, *request.holiday_notes(next(filter(None, reporting), None))),
        taken_as_complete=request.has_late_reports and any(reporting),
    )
    return Outlook(
        series, [Paths.joined(scenario) for scenario in zip(*parts, strict=True)], members, diagnostics
    )


def _series_of(candidate: Candidate) -> list[ObservedSeries]:
    return [series for series in candidate.observations.series if not series.observed.is_total]


def _left_flat(study: Study | None, best: Candidate) -> tuple[str, ...]:
    if study is None or best.fit is None or not study.model.estimated:
        return ()
    variances = dict(
        zip(best.problem.names, np.diag(laplace(best.fit.problem, best.x).covariance), strict=True)
    )
    flat = (
        name for name in study.model.estimated if isinstance(study.model.parameters[name].prior, UniformPrior)
    )
    return tuple(
        name
        for name in flat
        if variances[name] > 0.5 and best.study.model.parameters[name].prior.name == "normal"
    )


def _poorly_fitted(best: Candidate) -> tuple[str, ...]:
    assert best.fit is not None
    expected = best.fit.evaluation.expected
    return tuple(
        series.observed.name
        for series, span in best.fit.problem.spans()
        if not series.observed.is_total
        and np.sum(np.abs(series.values - expected[span]) - np.sqrt(series.values + 1))
        > _POOR * series.values.sum()
    )


@dataclass(frozen=True, eq=False)
class _Draws:
    """Rows of one candidate's parameters, and of those that only its forecast has, by name."""

    fit: Fit
    x: np.ndarray
    added: dict[str, np.ndarray]

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        return self.fit.problem.values(self.x) | self.added

    def curves(self, model: Model, readings: Sequence[ObservedSeries]) -> np.ndarray:
        """The smooth solution, indexed [draw, reading, day]."""
        problem = Problem(
            model, tuple(readings), parameter(FIRST_ROW), self.fit.problem.step, derivatives=False
        )
        points = solved_points(problem, np.column_stack([self.values[name] for name in problem.names]))
        return np.maximum(points, 0).reshape(len(self.x), len(readings), -1)


def _paths(
    request: Request, may_vary: bool, usual: np.ndarray, task: tuple[int, Candidate, int]
) -> list[Paths]:
    """One candidate's paths with no action, and under each intervention.

    `usual` holds the weekday and holiday factors of each series and row.
    """
    index, candidate, count = task
    assert candidate.fit is not None
    study, series, rng = candidate.study, _series_of(candidate), stream(request.seed, "forecast draws", index)
    x = draw(candidate, rng, count)
    first_row = np.broadcast_to(evaluate([study.first_day], candidate.problem.values(x))[0], count)
    draws, days = (
        _Draws(candidate.fit, x, {FIRST_ROW: first_row}),
        np.append(request.origin, request.days),
    )
    models = [intervened(study, intervention) for intervention in (None, *request.interventions)]
    if may_vary:
        draws = replace(draws, added=draws.added | _later_change(draws, models[0], request.origin, rng))
        models = [may_change(model) for model in models]
    readings = [*(_ahead(each, request) for each in series), *_gauges(study.model, days)]
    smooth = np.repeat([draws.curves(model, readings) for model in models], _PATHS_A_DRAW, axis=1)
    values = {
        name: np.repeat(value, _PATHS_A_DRAW) if np.ndim(value) else value
        for name, value in draws.values.items()
    }
    people, curves = np.max(evaluate([study.model.population], values)[0]), None
    if study.model.infections and people <= SMALL_POPULATION:
        curves = _filtered(draws, models, readings, smooth, request, index)
    if curves is None:
        curves = smooth
        curves[:, :, : len(series), 1:] *= _anchor(candidate, smooth[0, :, : len(series), 0], request)
    # No stage holds more people than there are.
    most = np.array([[people if is_prevalence(each) else np.inf] for each in series])
    return [
        Paths(
            expected := np.minimum(scenario[:, :-2, 1:] * usual, most),
            np.minimum(_reported(readings[:-2], expected, values, request.seed, index), most),
            np.minimum(scenario[:, -2, -1], np.inf if study.model.reinfects else people),
            first_quiet(scenario[:, -1] >= 0.5, days),
        )
        for scenario in curves
    ]


def _ahead(series: ObservedSeries, request: Request) -> ObservedSeries:
    """The series at its last count, and then at the rows to come."""
    spacing = np.full(len(request.days), request.calendar.spacing)
    widths = request.widths if series.observed.counts_new else spacing
    return series.at(np.append(series.day[-1], request.days), np.append(series.width[-1], widths))


def _gauges(model: Model, days: np.ndarray) -> list[ObservedSeries]:
    """The infections so far, and the people in any stage between infection and recovery."""
    entered = dict.fromkeys(flow.target for flow in model.infections)
    susceptible = {flow.source for flow in model.infections}
    immune = {flow.source for flow in model.flows if flow.target in susceptible} | model.reachable(
        susceptible
    )
    ill = {*model.infected, *(set(model.ill) - immune)}
    nodes = (
        total(variable("ever", c) for c in entered),
        total(size(c) for c in model.compartments if c in ill),
    )
    blank = np.zeros(len(days))
    return [ObservedSeries(Observed("gauge", node), days, blank, blank, blank) for node in nodes]


def _later_change(
    draws: _Draws, model: Model, origin: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Its day and its factor. The present R comes from the growth of infections over the next two days."""
    infections = np.diff(draws.curves(model, _gauges(model, origin + np.arange(3.0))[:1])[:, 0]).clip(1e-12)
    generation = np.broadcast_to(derived_values(model, draws.values)["generation_time"], len(draws.x))
    # Euler and Lotka's equation, for a gamma generation time of shape 4.
    r_now = np.maximum(1 + np.log(infections[:, 1] / infections[:, 0]) * generation / 4, 0) ** 4
    wait, factor, ramp = unannounced_change(r_now, generation, rng)
    return dict(zip(LATER_CHANGE, (origin + wait + ramp / 2, factor), strict=True))


def _filtered(
    draws: _Draws,
    models: Sequence[Model],
    readings: Sequence[ObservedSeries],
    smooth: np.ndarray,
    request: Request,
    index: int,
) -> np.ndarray | None:
    """Stochastic runs in place of the `smooth` curves; None if most filters lose the outbreak.

    Both are indexed [scenario, path, reading, day].
    """
    # A state that fits every count is wanted here, so the counts are not tempered.
    counted = [each for each in draws.fit.problem.series if not each.observed.is_total]
    whole = tuple(
        replace(each, observed=replace(each.observed, weight=float(each.observed.weight > 0)))
        for each in counted
    )
    space = replace(setting_of(draws.fit).space, problem=draws.fit.problem.varied(series=whole))
    ahead = [
        0,
        *(i for i, each in enumerate(request.interventions, 1) if not _has_begun(each, draws, request)),
    ]
    runs = filtering.draw_paths(
        cheapest(space, np.median(draws.x, axis=0)),
        draws.x,
        readings,
        _PARTICLES,
        each=_PATHS_A_DRAW,
        scenarios=[filtering.Scenario(models[i], draws.added) for i in ahead],
        seed=request.seed,
        purpose=f"forecast {index}",
    )
    logs = runs.log_likelihoods
    sound = np.flatnonzero(
        np.repeat(
            np.isfinite(logs) & (logs >= np.quantile(logs, 0.75, method="higher") - _LOST), _PATHS_A_DRAW
        )
    )
    if len(sound) < smooth.shape[1] / 4:
        return None
    paths = np.resize(sound, smooth.shape[1])
    paths[sound] = sound
    points, smooth = runs.points.reshape(len(ahead), *smooth.shape[1:])[:, paths], smooth[:, paths]
    # No filter can start before an intervention that has begun, so it changes a run as it does the curve.
    curves = np.maximum((points[0] + 1) * (smooth + 1) / (smooth[0] + 1) - 1, 0)
    curves[ahead] = points
    return curves


def _has_begun(intervention: Intervention, draws: _Draws, request: Request) -> bool:
    return bool(
        np.any(intervention.day < request.origin + intervention.in_model_days * draws.added[FIRST_ROW])
    )


def _anchor(candidate: Candidate, at_last: np.ndarray, request: Request) -> np.ndarray:
    """Factors that carry each path's last miss forward, fading as fast as the fit's misses did."""
    assert candidate.fit is not None
    factors, solved = np.ones((*at_last.shape, len(request.days))), candidate.fit.evaluation
    for i, (series, span) in enumerate(list(candidate.fit.problem.spans())[: at_last.shape[1]]):
        seen = agreement(series.values, solved.expected[span], solved.variance[span]).correlation
        kept = max(seen, 0) ** ((request.days - series.day[-1]) / request.calendar.spacing)
        factors[:, i] = ((series.values[-1] + _FEW) / (at_last[:, i, None] + _FEW)) ** kept
    return factors


def _reported(
    series: Sequence[ObservedSeries], expected: np.ndarray, values: dict[str, Any], seed: int, index: int
) -> np.ndarray:
    """Day by day from fresh streams, so that an intervention changes no report before it begins."""
    reported = np.empty_like(expected)
    for i, each in enumerate(series):
        noise, rng = each.observed.noise, stream(seed, f"forecast reports {i}", index)
        args = evaluate(noise.args, values, {EXTRA: each.extra[1:, None]})
        reported[:, i] = noise.sample(rng, expected[:, i].T, *args).T * (each.width[1:] > 0)
    return reported
