"""Intervals from refits to made-up data, with an account of every replicate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sickbay.analyses.fit.sureness import Sureness
from sickbay.errors import InputError, SickbayError
from sickbay.inference.bootstrap import block_length, bootstrap, resampling_for
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima
from sickbay.inference.quantities import Quantities, quantiles
from sickbay.inference.replicates import MIN_REPLICATES
from sickbay.inference.scatter import Scatter, scatters
from sickbay.inference.simulated import simulated
from sickbay.jobs import Jobs
from sickbay.model.graph import value_of
from sickbay.report.text.wording import listed

BOOTSTRAP_REPLICATES, SIMULATED_REPLICATES, AUTO_REPLICATES = 1000, 1000, 400
# Beyond this many people chance matters less, and simulating each of them costs more.
SMALL_POPULATION = 20_000
WITHOUT_CHANCE = "They allow for scatter in the counts, not for chance in the outbreak."


def by_bootstrap(fit: Fit, replicates: int | None, resample: str | None, seed: int, jobs: Jobs) -> Sureness:
    count, parts = replicates or BOOTSTRAP_REPLICATES, scatters(fit)
    series = [own for own in parts if not own.track.observed.is_total] or parts
    finding = (
        f"Intervals are 95%, from {count:,} bootstrap replicates that draw "
        f"{listed(_drawn(own, resample) for own in series)}. " + WITHOUT_CHANCE
    )
    ignored = [
        own.track.observed.name
        for own in series
        if own.correlation and resampling_for(own, resample) != "block"
    ]
    warning = (
        f"Residuals run in streaks in {listed(ignored)}, so these intervals are too narrow. "
        "Use `resample` block."
    )
    used = {own.track.observed.name: resampling_for(own, resample) for own in parts}
    found = bootstrap(fit, count, resample, seed, jobs)
    return _accounted("bootstrap", fit, found, finding, [warning] * bool(ignored), {"resample": used})


def _drawn(scatter: Scatter, resample: str | None) -> str:
    observed = scatter.track.observed
    return {
        "parametric": f"{observed.noise.name} noise for {observed.name}",
        "residual": f"single residuals of {observed.name}",
        "block": f"residuals of {observed.name} in blocks of {block_length(scatter)}",
    }[resampling_for(scatter, resample)]


def by_simulation(fit: Fit, replicates: int | None, seed: int, jobs: Jobs) -> Sureness:
    count = replicates or SIMULATED_REPLICATES
    found, outbreaks = simulated(fit, count, seed, jobs)
    finding = (
        f"Intervals are 95%, from refits to {count:,} simulated outbreaks that took off, "
        "so they allow for chance in the outbreak as well as for scatter in the counts."
    )
    details = {
        "aligned": len(outbreaks.shifts) > 1,
        "took_off_above": outbreaks.threshold,
        "noise_share": {own.track.observed.name: share for own, share in outbreaks.noise},
    }
    return _accounted("simulated", fit, found, finding, [], details)


def by_best_method(fit: Fit, replicates: int | None, seed: int, jobs: Jobs) -> Sureness:
    """Simulated outbreaks for a small population, if they resemble the fit, and otherwise the bootstrap."""
    count, model, reason = replicates or AUTO_REPLICATES, fit.problem.model, ""
    if model.infections and value_of(model.population, fit.values) <= SMALL_POPULATION:
        try:
            found = by_simulation(fit, count, seed, jobs)
            if "r0" not in _off_centre(fit, found.draws):
                return found
            reason = "Refits to simulated outbreaks do not centre on the estimate of R0."
        except InputError as error:
            reason = error.cause
    found = by_bootstrap(fit, count, None, seed, jobs)
    warning = f"{reason} The bootstrap was used instead, and its intervals may be too narrow."
    return replace(found, warnings=[*found.warnings, warning]) if reason else found


def _off_centre(fit: Fit, draws: np.ndarray) -> list[str]:
    """The quantities that nearly all replicates put on one side of the estimate, and not just beside it."""
    quantities, found = Quantities(fit.problem), []
    best = quantities.at(fit.x)
    for label, own in quantities.at(draws).items():
        if label in quantities.varying and not np.isnan(own).all():
            lower, upper = quantiles(own)
            if max(lower - best[label][0], best[label][0] - upper) > 1e-3 * abs(best[label][0]):
                found.append(label)
    return found


def _accounted(
    method: str, fit: Fit, found: Optima, finding: str, warnings: list[str], details: Mapping[str, object]
) -> Sureness:
    solved, count = np.isfinite(found.objective), len(found.objective)
    failed, unsettled = int(np.sum(~solved)), int(np.sum(solved & ~found.converged))
    if count - failed < MIN_REPLICATES // 2:
        cause = (
            f"{failed:,} of {count:,} replicates could not be refitted, which leaves too few for intervals."
        )
        raise SickbayError(cause, "`intervals`", "Use `intervals` profile.")
    if failed:
        warnings.append(
            f"{failed:,} of {count:,} replicates could not be refitted and are left out, "
            "so the intervals may be too narrow."
        )
    if unsettled > count / 20:
        warnings.append(
            f"{unsettled:,} of {count:,} refits were still creeping along a valley when they stopped. "
            "They are kept."
        )
    if shifted := _off_centre(fit, found.x[solved]):
        warnings.append(
            f"The replicates do not centre on the estimate of {listed(shifted)}: they are unlike the data, "
            "or the fit is biased. Compare with `intervals` profile."
        )
    table = pd.DataFrame(
        {label: np.where(solved, own, np.nan) for label, own in Quantities(fit.problem).at(found.x).items()}
    )
    table["refit status"] = np.where(solved, np.where(found.converged, "converged", "unsettled"), "failed")
    return Sureness(
        method,
        fit,
        found.x[solved],
        findings=[finding],
        warnings=warnings,
        values={"replicates": {"tried": count, "failed": failed, "unsettled": unsettled, **details}},
        tables={"replicates": table},
    )
