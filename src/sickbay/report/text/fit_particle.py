"""What a fit by the particle filter says: its likelihood, the filtered state, and what was assumed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sickbay.data import Calendar
from sickbay.inference.particle.filtering import Bottleneck
from sickbay.inference.particle.likelihood import StepCheck
from sickbay.inference.particle.posterior import ParticleFit
from sickbay.inference.predictive import BAND
from sickbay.report.text.wording import date, listed, number
from sickbay.results.fit import FitNumbers

_NAMED = 6
_NOISES = {"negbin": "negative binomial", "poisson": "Poisson", "normal": "normal"}


def state_findings(numbers: FitNumbers, filtered: ParticleFit) -> Iterator[str]:
    if numbers.filtered and (infected := filtered.problem.model.infected):
        lower, middle, upper = np.quantile(sum(filtered.sizes[name][:, -1] for name in infected), BAND)
        parts = [
            f"{entry.estimate:,.0f} in {name} ({entry.lower:,.0f} to {entry.upper:,.0f})"
            for name, entry in numbers.filtered.items()
            if name in infected
        ]
        when = date(numbers.facts.calendar.times(filtered.days[-1]))
        yield (
            f"At the last report, on {when}, about {middle:,.0f} were infectious or about to become so "
            f"(95% interval {lower:,.0f} to {upper:,.0f})"
            + (f": {listed(parts)}." if 1 < len(parts) <= _NAMED else ".")
        )


def particle_findings(filtered: ParticleFit) -> Iterator[str]:
    likelihood = filtered.log_likelihood
    which = "greatest log likelihood" if filtered.problem.names else "log likelihood"
    yield (
        f"Allowing for chance in the outbreak, the {which} is {likelihood.estimate:,.2f}, with a Monte Carlo "
        f"error of {number(likelihood.error, 1)}, from {likelihood.filters} filters of "
        f"{likelihood.particles:,} particles."
    )
    for assumed in filtered.assumed:
        spread = f", whose spread is estimated as {assumed.parameter}" if assumed.parameter else ""
        yield (
            f"{assumed.series} is fitted by least squares in the study. The filter needs an observation "
            f"model, so it was given {_NOISES[assumed.noise]} noise{spread}."
        )
    for days, check in _steps(filtered).items():
        yield (
            f"Outbreaks were run in steps of {number(days)} days. Halving the step moved the log likelihood "
            f"by {check.shift:.2f}, with an error of {check.error:.2f}."
        )


def particle_cautions(filtered: ParticleFit, calendar: Calendar) -> Iterator[str]:
    if not all(check.passed for check in _steps(filtered).values()):
        yield "The log likelihood still moves when the time step is halved, so it may be imprecise."
    if row := filtered.log_likelihood.bottleneck or (filtered.posterior and filtered.posterior.bottleneck):
        yield _bottleneck(row, calendar)
    if filtered.whole_seed:
        yield (
            "The smooth fit starts from under one infected person. A stochastic outbreak starts from a whole "
            "one, so a seed under 1 no longer sets its timing: estimate first_day instead."
        )


def _steps(filtered: ParticleFit) -> dict[float, StepCheck]:
    checks = (filtered.posterior.step if filtered.posterior else None, filtered.log_likelihood.step)
    return {check.days: check for check in checks if check}


def _bottleneck(row: Bottleneck, calendar: Calendar) -> str:
    when = "at the end" if row.day is None else f"on {date(calendar.times(row.day))}"
    return (
        f"Few runs of the model can give the {row.observed:g} of {row.series} {when}: they gave "
        f"{number(row.lowest)} to {number(row.highest)}. The filter is unsteady there, so its error may be "
        "larger than stated. Check that count, allow for more noise in it, or raise `particles`."
    )
