"""How sure a fit is, by any of the interval methods."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sickbay.analyses.fit import replicated
from sickbay.analyses.fit.estimates import estimates_of, intervals_of
from sickbay.analyses.fit.profiling import Admits, profiled
from sickbay.analyses.fit.sureness import Sureness
from sickbay.errors import InputError, require_choice, require_range
from sickbay.inference import verdicts
from sickbay.inference.bootstrap import RESAMPLINGS
from sickbay.inference.curvature import Curvature
from sickbay.inference.fitting import Fit
from sickbay.inference.quantities import Interval
from sickbay.inference.replicates import MAX_REPLICATES, MIN_REPLICATES
from sickbay.inference.scatter import allowance, scatters
from sickbay.jobs import SERIAL, Jobs
from sickbay.report.text.wording import listed, number
from sickbay.study.observations import Observations

METHODS = ("curvature", "profile", "bootstrap", "simulated", "bayes", "auto", "none")
WITHOUT_REPLICATES = ("curvature", "profile", "none")


def check_options(method: str, replicates: int | None = None, resample: str | None = None) -> None:
    """Refuse bad options; call this before fitting, so that no work is lost."""
    require_choice("intervals", method, METHODS)
    if replicates is not None:
        if method in WITHOUT_REPLICATES:
            remedy = "Add `intervals` bootstrap, simulated or bayes."
            raise InputError(f'The method "{method}" makes no replicates.', "`replicates`", remedy)
        require_range("replicates", replicates, MIN_REPLICATES, MAX_REPLICATES)
    if resample is not None:
        require_choice("resample", resample, RESAMPLINGS)
        if method != "bootstrap":
            raise InputError("Only the bootstrap resamples.", "`resample`", "Add `intervals` bootstrap.")


def assess(
    observations: Observations,
    fit: Fit,
    method: str,
    *,
    replicates: int | None = None,
    resample: str | None = None,
    seed: int = 0,
    jobs: Jobs = SERIAL,
    admits: Admits | None = None,
) -> Sureness:
    """Intervals by one of `METHODS`. `intervals_of` gives them as numbers, and `describe` as a record."""
    check_options(method, replicates, resample)
    if method == "none" or not len(fit.x):
        return Sureness("none", fit, np.empty((0, len(fit.x))))
    if method == "bayes":
        from sickbay.analyses.fit.bayes import bayes

        return bayes(observations, fit, replicates=replicates, seed=seed, jobs=jobs)
    if method == "curvature" or math.isinf(allowance(fit)):
        return _from_curvature(fit)
    if method == "profile":
        found = profiled(fit, None, seed, jobs, admits)
        finding = f"Intervals are 95%, from profiles. {replicated.WITHOUT_CHANCE}"
        return replace(found, findings=[finding], warnings=[*found.warnings, *_widened(found.fit)])
    checked = profiled(fit, _doubtful(fit), seed, jobs, admits)
    if method == "bootstrap":
        found = replicated.by_bootstrap(checked.fit, replicates, resample, seed, jobs)
    else:
        make = replicated.by_simulation if method == "simulated" else replicated.by_best_method
        found = make(checked.fit, replicates, seed, jobs)
    return _opened(found, checked)


def _from_curvature(fit: Fit) -> Sureness:
    curvature = Curvature(fit)
    finding = (
        "Intervals are 95%, from the curvature at the optimum: a quick approximation that leaves out "
        "chance in the outbreak, and is often too narrow. For intervals to quote, add `intervals` auto."
    )
    if math.isinf(curvature.allowance):
        finding = "No data point is spare to measure the scatter, so every interval is open."
    draws = np.empty((0, len(fit.x)))
    return Sureness("curvature", fit, draws, curvature.intervals, findings=[finding], warnings=_widened(fit))


def _widened(fit: Fit) -> list[str]:
    found, lines = [own for own in scatters(fit) if own.track.observed.weight], []
    if streaks := [own.track.observed.name for own in found if own.correlation]:
        lines.append(f"The residuals of {listed(streaks)} run in streaks, so the intervals were widened.")
    return lines + [
        f"{own.track.observed.name} varies {number(float(np.mean(own.scores**2)), 2)} times as much as "
        f"{own.track.observed.noise.name} noise allows, so the intervals were widened. "
        'Try noise = "negbin(size)".'
        for own in found
        if own.is_overdispersed
    ]


def _doubtful(fit: Fit) -> list[str]:
    """What the curvature does not show to be determined."""
    estimates, quantities = estimates_of(_from_curvature(fit)), Curvature(fit).quantities
    derived = {quantities.label(name): own for name, own in estimates["derived"].items()}
    entries = derived | estimates["parameters"]
    sound = ("", verdicts.FIXED, verdicts.DETERMINED)
    return [label for label, entry in entries.items() if entry["verdict"] not in sound]


def _opened(found: Sureness, checked: Sureness) -> Sureness:
    """Refits start at the estimate and stay there along a flat valley, so profiles judge the open ends.

    Nor may allowing for chance narrow what the scatter alone leaves in doubt.
    """
    intervals = intervals_of(found)
    for label, profile in checked.intervals.items():
        own = intervals.get(label)
        if own and (profile.open_below or profile.open_above or found.method == "simulated"):
            intervals[label] = Interval(
                min(own.lower, profile.lower),
                max(own.upper, profile.upper),
                own.open_below or profile.open_below,
                own.open_above or profile.open_above,
            )
    return replace(found, intervals=intervals).joined(checked)
