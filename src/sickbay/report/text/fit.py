"""What `fit` says. `analyse` and `discover` say much of it of their best model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from sickbay.inference import quantities as kinds
from sickbay.inference.comparison import parameter_count
from sickbay.inference.fitting import Solver
from sickbay.inference.intervals.bootstrap import Replicates, block_length
from sickbay.inference.intervals.methods import Uncertainty
from sickbay.inference.predictive import prior_conflicts
from sickbay.inference.quantities import Estimate
from sickbay.inference.residuals import Residuals, heteroscedasticity, residuals_of
from sickbay.model.priors import UniformPrior
from sickbay.report.text import model
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import counted, date, decimals, listed, number, percent, quantity
from sickbay.results.fit import FitNumbers, Plausible
from sickbay.results.numbers import Words

POOR_R2 = 0.5
TABLES = TableWords(
    headings={
        "lower": "95% interval from",
        "upper": "To",
        "open": "End set by bounds",
        "verdict": "Identifiability",
        "error_of_mean": "Monte Carlo error",
        "rhat": "R-hat",
        "ess": "Effective draws",
        "tail_ess": "Effective draws in the tails",
        "inside_prior": "Share in the prior's range",
        "inside_posterior": "Share in the posterior's range",
        "runs": "Autocorrelation",
    },
    cells={
        **dict.fromkeys(("estimate", "lower", "upper", "mean"), partial(number, digits=4)),
        **dict.fromkeys(("ess", "tail_ess"), decimals(0)),
        **dict.fromkeys(("inside_prior", "inside_posterior", "scatter", "runs", "total"), percent),
        "error_of_mean": partial(number, digits=2),
        "rhat": decimals(3),
    },
)
_WITHOUT_CHANCE = "They allow for scatter in the counts, not for chance in the outbreak."


def words(numbers: FitNumbers) -> Words:
    if not (filtered := numbers.facts.uncertainty.particle):
        return Words(numbers.facts.title, findings(numbers), [*_about_priors(numbers), *cautions(numbers)])
    # Only these fits need the stochastic engine and the samplers loaded.
    from sickbay.report.text import fit_particle, fit_posterior

    said = [
        *_reproduction(numbers, searched=False),
        *fit_particle.state_findings(numbers, filtered),
        *_parameters(numbers, searched=False),
        *fit_particle.particle_findings(filtered),
    ]
    doubts = [
        *fit_particle.particle_cautions(filtered, numbers.facts.calendar),
        *_about_priors(numbers),
        *_about_contacts(numbers),
    ]
    if numbers.posterior is not None:
        doubts += fit_posterior.posterior_cautions(numbers)
    return Words(numbers.facts.title, said, doubts)


def findings(numbers: FitNumbers, searched: bool = False) -> list[str]:
    """If the model was `searched` for, its intervals are said to hold within it."""
    return [*_reproduction(numbers, searched), *match_findings(numbers), *_parameters(numbers, searched)]


def _reproduction(numbers: FitNumbers, searched: bool) -> Iterator[str]:
    facts, r0 = numbers.facts, numbers.derived["r0"]
    # Beside a posterior mean, the optimum's R0 would be a second, different number.
    if not facts.uncertainty.posterior or not math.isfinite(r0.estimate):
        yield model.reproduction_finding(facts.reproduction)
    if r0.verdict not in ("", kinds.FIXED):
        yield f"Within this model, {_r0(r0)}" if searched else _r0(r0)
    yield from model.r0_conditions(facts.reproduction)


def _parameters(numbers: FitNumbers, searched: bool) -> list[str]:
    said = list(_identifiability(numbers.parameters, "`bounds`" if searched else "`overrides`"))
    said += [*model.route_findings(numbers.facts.routes), *_method(numbers)]
    if numbers.plausible and numbers.plausible_table is not None:
        said.append(_region(numbers.plausible, numbers.plausible_table))
    return said


def match_findings(numbers: FitNumbers) -> list[str]:
    """How close the model comes to each series, and then to each total."""
    said = [
        f"The model is off by {number(match.rmse)} on {name} (RMSE)"
        + (f", with R² {match.r2:.3f}." if math.isfinite(match.r2) else ".")
        for name, match in numbers.series.items()
    ]
    return said + [
        f"It gives a total of {number(total.fitted, 4)} for {name}, against {number(total.value, 4)} "
        "observed."
        for name, total in numbers.totals.items()
    ]


def interval(entry: Estimate) -> str:
    """An interval in words, with its open ends marked."""
    lower, upper = (
        number(value) + (" (open)" if entry.open in (end, "both") else "")
        for end, value in (("lower", entry.lower), ("upper", entry.upper))
    )
    return f"{lower} to {upper}"


def _r0(entry: Estimate) -> str:
    if entry.verdict == kinds.UNDETERMINED and math.isinf(entry.upper):
        return "R0 is not determined: the data set no limit to it."
    if entry.verdict == kinds.UNDETERMINED:
        return f"R0 is not determined: the bounds, not the data, set its 95% interval of {interval(entry)}."
    word = kinds.DETERMINED if entry.verdict == kinds.DETERMINED else kinds.WEAK
    return f"R0 is {word}: {number(entry.estimate)}, with a 95% interval of {interval(entry)}."


def _identifiability(entries: Mapping[str, Estimate], argument: str) -> Iterator[str]:
    """`argument` is the one by which the user can fix a parameter."""

    def named(verdict: str) -> list[str]:
        return [name for name, entry in entries.items() if entry.verdict == verdict]

    def limit(name: str) -> str:
        entry = entries[name]
        side = f"least {number(entry.lower)}" if entry.open == "upper" else f"most {number(entry.upper)}"
        return f"{name} is at {side}"

    if names := named(kinds.DETERMINED):
        yield f"The data determine {listed(names)}."
    if names := named(kinds.WEAK):
        yield f"Weakly determined: {listed(f'{name} ({interval(entries[name])})' for name in names)}."
    if names := named(kinds.ONE_SIDE):
        yield f"Bounded on one side only: {listed(map(limit, names))}."
    for a, b in sorted({tuple(sorted((name, entries[name].partner))) for name in named(kinds.TOGETHER)}):
        yield (
            f"{a} and {b} are not determined separately: a change in one makes up for a change in the other. "
            f"Fix one from outside knowledge with {argument}."
        )
    if names := named(kinds.UNDETERMINED):
        yield f"The data do not determine {listed(names)}: the bounds set the intervals."


def _method(numbers: FitNumbers) -> Iterator[str]:
    uncertainty = numbers.facts.uncertainty
    for series in uncertainty.fit.problem.series:
        if series.observed.differenced:
            yield (
                f"{series.observed.name} is a running total, whose errors add up, so the model is fitted to "
                "its rises from one report to the next. The tables and figures show those."
            )
    if uncertainty.fit.problem.priors and not uncertainty.posterior:
        yield "Estimates are the most probable values given the priors as well as the data (MAP)."
    if uncertainty.posterior:
        from sickbay.report.text.fit_posterior import posterior_findings

        yield from posterior_findings(numbers)
    elif uncertainty.replicates:
        yield _replicated(uncertainty, uncertainty.replicates)
    elif uncertainty.method == "profile":
        yield f"Intervals are 95%, from profiles of the likelihood. {_WITHOUT_CHANCE}"
    elif uncertainty.method == "curvature" and math.isinf(uncertainty.wald.critical):
        yield "No data point is spare to measure the scatter, so every interval is open."
    elif uncertainty.method == "curvature":
        advice = "" if _is_illustration(numbers) else " For intervals to quote, add `intervals='auto'`."
        yield (
            "Intervals are 95%, from the curvature at the optimum (Wald): a quick approximation that leaves "
            f"out chance in the outbreak, and is often too narrow.{advice}"
        )


def _is_illustration(numbers: FitNumbers) -> bool:
    """The answer of `analyse` is averaged over models, and judged by predictive checks."""
    return numbers.command == "analyse"


def _replicated(uncertainty: Uncertainty, replicates: Replicates) -> str:
    count, used = len(replicates.solved), replicates.resampling
    if used is None:
        return (
            f"Intervals are 95%, from refits to {count:,} simulated outbreaks that took off, "
            "so they allow for chance in the outbreak as well as for scatter in the counts."
        )

    def drawn(part: Residuals) -> str:
        observed = part.series.observed
        return {
            "parametric": f"{observed.noise.name} noise for {observed.name}",
            "residual": f"single residuals of {observed.name}",
            "block": f"residuals of {observed.name} in blocks of {block_length(part)}",
        }[used[observed.name]]

    parts = residuals_of(uncertainty.fit)
    kinds_drawn = listed(map(drawn, [part for part in parts if not part.series.observed.is_total] or parts))
    return (
        f"Intervals are 95%, from {count:,} bootstrap replicates that draw {kinds_drawn}. {_WITHOUT_CHANCE}"
    )


def _region(plausible: Plausible, nodes: pd.DataFrame) -> str:
    inside = nodes[nodes["plausible"]]
    if inside.empty:
        return "No node of the lattice is plausible: its ranges miss the set, or are too wide to show it."
    x, y = (
        f"{quantity(name)} from {number(inside[axis].min())} to {number(inside[axis].max())}"
        for name, axis in ((plausible.x, "x"), (plausible.y, "y"))
    )
    return (
        f"{len(inside)} of the lattice's {len(nodes)} nodes are plausible together (95%), with {x} and {y}."
    )


def cautions(numbers: FitNumbers) -> list[str]:
    facts, uncertainty = numbers.facts, numbers.facts.uncertainty
    said = [*_about_contacts(numbers), *_about_optimum(numbers), *_about_residuals(numbers)]
    if uncertainty.replicates:
        said += _about_replicates(uncertainty, uncertainty.replicates)
    if uncertainty.posterior:
        from sickbay.report.text.fit_posterior import posterior_cautions

        said += posterior_cautions(numbers)
    return [*said, *solver_cautions(uncertainty.fit.solver), *model.solver_cautions(facts.doubts)]


def solver_cautions(solver: Solver) -> list[str]:
    said = [model.STATUS_CAUTIONS[solver.status]] if solver.status in model.STATUS_CAUTIONS else []
    if solver.imprecise:
        said.append(
            "The fitted curves still move when the solver's step is halved, so they may be imprecise."
        )
    if solver.creeping:
        said.append("The optimiser was still creeping along a valley when it stopped.")
    return said


def conflict(name: str, value: float, low: float, high: float) -> str:
    return (
        f"The data pull {name} to {number(value)}, far outside its prior's range of "
        f"{number(low)} to {number(high)}. Check the prior, which still holds it back."
    )


def _about_contacts(numbers: FitNumbers) -> Iterator[str]:
    for factor, contacts in numbers.facts.study.contact_matrices.items():
        yield from model.contact_cautions(factor, contacts.reciprocity)


def _about_priors(numbers: FitNumbers) -> Iterator[str]:
    uncertainty = numbers.facts.uncertainty
    problem = uncertainty.fit.problem
    stated = [
        name for name in problem.names if not isinstance(problem.model.parameters[name].prior, UniformPrior)
    ]
    if uncertainty.posterior or not stated:
        return
    if problem.priors is None:
        yield (
            f"This fit ignores the prior{'s' if len(stated) > 1 else ''} of {listed(stated)}: it is by "
            "maximum likelihood. To use priors, add `method='map'` or `intervals='bayes'`."
        )
    else:
        yield from (
            conflict(name, *ends) for name, ends in prior_conflicts(problem, uncertainty.fit.x).items()
        )


def _about_optimum(numbers: FitNumbers) -> Iterator[str]:
    uncertainty = numbers.facts.uncertainty
    fit, problem = uncertainty.fit, uncertainty.fit.problem
    poor = [name for name, match in numbers.series.items() if match.r2 < POOR_R2]
    if poor and not _is_illustration(numbers):
        yield (
            f"The model explains less than half of the variation in {listed(poor)}: do not rely on its "
            "estimates."
        )
    if problem.points < parameter_count(problem):
        yield f"{len(problem.names)} parameters cannot be determined from {problem.points} data points."
    sides = problem.box.on_bound(fit.x)
    # A posterior mean is not the optimum. Where draws crowd a bound, its interval is marked open instead.
    for i in () if uncertainty.posterior else np.flatnonzero(sides):
        side = "upper" if sides[i] > 0 else "lower"
        yield (
            f"{problem.names[i]} sits on its {side} bound, {number(fit.x[i])}: the bound sets it, not the "
            "data."
        )
    if fit.agreed == 1 and fit.starts > 1:
        yield (
            f"Only one of {fit.starts} starts reached this optimum, so a better one may exist. "
            "Try more with `starts`."
        )
    if uncertainty.bettered_from is not None:
        yield (
            "A profile found a better optimum than the fit, which was refitted from there: the objective "
            f"fell from {number(uncertainty.bettered_from, 6)} to {number(fit.objective, 6)}. Others may "
            "exist: try more with `starts`."
        )
    if uncertainty.profiles and uncertainty.profiles.passed_over:
        yield (
            "A profile met a closer fit, which was passed over as implausible. The intervals may reach out "
            "to it."
        )


def _about_residuals(numbers: FitNumbers) -> Iterator[str]:
    uncertainty, calendar = numbers.facts.uncertainty, numbers.facts.calendar
    parts = [part for part in residuals_of(uncertainty.fit) if part.series.observed.weight]
    for part in parts:
        series, name = part.series, part.series.observed.name
        if len(part.strays) and not series.observed.is_total:
            rows = [f"{series.values[i]:g} on {date(calendar.times(series.day[i]))}" for i in part.strays[:3]]
            more = [counted(len(part.strays) - 3, "more row")] if len(part.strays) > 3 else []
            yield (
                f"{name} has {listed(rows + more)}, when the model expects practically none. A stray case "
                "pulls the estimates. If it was imported or misdated, leave its cell empty; or add a small "
                'background, as in "... + 0.01".'
            )
        if series.observed.accumulates and len(series.day) > 3 and (np.diff(series.values) >= 0).all():
            yield (
                f"{name} seems to be a running total, and is compared as it stands. Its errors add up, so "
                'the intervals may be far too narrow. Write its model as "new(...)", with cumulative = true.'
            )
    if uncertainty.method in ("curvature", "profile"):
        yield from _widened(uncertainty, parts)


def _widened(uncertainty: Uncertainty, parts: list[Residuals]) -> Iterator[str]:
    if names := [part.series.observed.name for part in parts if part.autocorrelation]:
        yield (
            f"The residuals of {listed(names)} run in streaks (autocorrelation), so the intervals were "
            "widened."
        )
    for part in parts:
        if part.overdispersion > 1:
            observed = part.series.observed
            yield (
                f"{observed.name} varies {number(part.overdispersion, 2)} times as much as "
                f"{observed.noise.name} noise allows (overdispersion), so the intervals were widened. Try "
                'noise = "negbin(size)".'
            )
    if heteroscedasticity(uncertainty.fit)[0] > 1.5:
        yield (
            "The residuals grow with the counts, which least squares does not expect, so the intervals were "
            'widened. Try noise = "poisson" or "negbin(size)".'
        )


def _about_replicates(uncertainty: Uncertainty, replicates: Replicates) -> Iterator[str]:
    count, used = len(replicates.solved), replicates.resampling or {}
    correlated = [part.series.observed.name for part in residuals_of(uncertainty.fit) if part.autocorrelation]
    if ignored := [name for name in correlated if used.get(name, "block") != "block"]:
        yield (
            f"Residuals run in streaks in {listed(ignored)}, so these intervals are too narrow. "
            "Use `resample='block'`."
        )
    if replicates.failed:
        yield (
            f"{replicates.failed:,} of {count:,} replicates could not be refitted and are left out, "
            "so the intervals may be too narrow."
        )
    if replicates.unsettled > count / 20:
        yield (
            f"{replicates.unsettled:,} of {count:,} refits were still creeping along a valley when they "
            "stopped. They are kept."
        )
    if uncertainty.off_centre:
        yield (
            f"The replicates do not centre on the estimate of {listed(uncertainty.off_centre)}: they are "
            "unlike the data, or the fit is biased. Each interval was stretched to hold its estimate. "
            "Compare with `intervals='profile'`."
        )
    if uncertainty.refusal or uncertainty.unlike:
        unlike = "Refits to simulated outbreaks do not centre on the estimate of R0."
        reason = uncertainty.refusal.cause if uncertainty.refusal else unlike
        yield f"{reason} The bootstrap was used instead, and its intervals may be too narrow."
