"""Intervals from refits to made-up data, with an account of every replicate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sickbay.analyses.fit.sureness import Sureness
from sickbay.analyses.wording import listed
from sickbay.errors import SickbayError
from sickbay.inference.bootstrap import block_length, bootstrap, resampling_for
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima
from sickbay.inference.quantities import Quantities
from sickbay.inference.replicates import MIN_REPLICATES
from sickbay.inference.scatter import Scatter, scatters
from sickbay.jobs import Jobs

BOOTSTRAP_REPLICATES, SIMULATED_REPLICATES, AUTO_REPLICATES = 1000, 500, 200


def by_bootstrap(fit: Fit, replicates: int | None, resample: str | None, seed: int, jobs: Jobs) -> Sureness:
    count, parts = replicates or BOOTSTRAP_REPLICATES, scatters(fit)
    series = [own for own in parts if not own.track.observed.is_total] or parts
    finding = (
        f"Intervals are 95%, from {count:,} bootstrap replicates that draw {listed(_drawn(own, resample) for own in series)}. "
        "They allow for scatter in the counts, not for chance in the outbreak."
    )
    ignored = [
        own.track.observed.name
        for own in series
        if own.correlation and resampling_for(own, resample) != "block"
    ]
    warning = f"Residuals run in streaks in {listed(ignored)}, which only --resample block allows for: the intervals are too narrow."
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
    raise SickbayError("Simulated intervals need the stochastic engine.")


def by_best_method(fit: Fit, replicates: int | None, seed: int, jobs: Jobs) -> Sureness:
    return by_bootstrap(fit, replicates or AUTO_REPLICATES, None, seed, jobs)


def _accounted(
    method: str, fit: Fit, found: Optima, finding: str, warnings: list[str], details: dict[str, object]
) -> Sureness:
    solved, count = np.isfinite(found.objective), len(found.objective)
    failed, unsettled = int(np.sum(~solved)), int(np.sum(solved & ~found.converged))
    if count - failed < MIN_REPLICATES // 2:
        cause = (
            f"{failed:,} of {count:,} replicates could not be refitted, which leaves too few for intervals."
        )
        raise SickbayError(cause, "--intervals", "Use --intervals profile.")
    if failed:
        warnings.append(
            f"{failed:,} of {count:,} replicates could not be refitted and are left out, so the intervals may be too narrow."
        )
    if unsettled > count / 20:
        warnings.append(
            f"{unsettled:,} of {count:,} refits were still creeping along a valley when they stopped. They are kept."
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
