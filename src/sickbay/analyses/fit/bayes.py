"""Intervals from the posterior."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sickbay.analyses.fit.bayes_checks import predictive_checks, prior_checks
from sickbay.analyses.fit.bayes_diagnostics import diagnose
from sickbay.analyses.fit.sureness import Sureness
from sickbay.inference.draws import draws_table
from sickbay.inference.fitting import Fit
from sickbay.inference.posterior import CHAINS, Posterior, sample_posterior
from sickbay.inference.predictive import Prediction, predict
from sickbay.inference.priors import draw_prior
from sickbay.jobs import Jobs, stream
from sickbay.model.reproduction import derived_values
from sickbay.report.text.wording import number
from sickbay.study.observations import Observations

PRIOR_DRAWS = 1000
# Draws times points. Beyond this the checks use fewer draws, and the pointwise tables are left out.
MAX_POINTWISE = 5_000_000


def bayes(observations: Observations, fit: Fit, *, replicates: int | None, seed: int, jobs: Jobs) -> Sureness:
    """`replicates` is the number of draws, over all chains."""
    posterior = sample_posterior(fit, draws=replicates, seed=seed, jobs=jobs)
    problem, rng = posterior.problem, stream(seed, "predictive")
    every = -(-len(posterior.draws) * len(problem.observed) // MAX_POINTWISE)
    after = predict(problem, posterior.draws[::every], rng)
    level = float(np.median(after.level))
    drawn = draw_prior(problem, rng, min(PRIOR_DRAWS, len(after.x)))
    before, replicated = predict(problem, drawn, rng, level), after.replicate(rng)
    parts = [
        diagnose(posterior),
        prior_checks(problem, posterior.draws, fit.x),
        predictive_checks(before, after, replicated, observations.calendar, rng),
    ]
    findings, warnings = [f for p in parts for f in p.findings], [w for p in parts for w in p.warnings]
    values = {key: value for part in parts for key, value in part.values.items()}
    tables = {name: table for part in parts for name, table in part.tables.items()}
    if problem.is_least_squares:
        values["noise_sd"] = level
        findings.append(f"The noise is estimated too: its SD is {number(level)} for a point of weight 1.")
    whole = len(after.x) == len(posterior.draws)
    if not whole:
        warnings.append(
            f"Pointwise log likelihoods are left out, because draws times points exceed {MAX_POINTWISE:,}. "
            "Ask for fewer `replicates` to get them."
        )
    tables |= _tables_of_draws(posterior, after, replicated if whole else None)
    tables["prior"] = draws_table(1, dict(zip(problem.names, drawn.T, strict=True)))
    return Sureness(
        "bayes",
        fit,
        posterior.draws,
        centred=True,
        findings=findings,
        warnings=warnings,
        values={"bayes": values},
        tables=tables,
    )


def _tables_of_draws(
    posterior: Posterior, after: Prediction, replicated: np.ndarray | None
) -> dict[str, pd.DataFrame]:
    problem = after.problem
    columns = dict(zip(problem.names, posterior.draws.T, strict=True))
    for name, own in derived_values(problem.model, problem.values(posterior.draws)).items():
        # ArviZ's diagnostics fail on a quantity that is constant or undefined.
        if name not in columns and np.isfinite(own).all() and np.ptp(own) > 1e-8 * np.abs(own).max():
            columns[name] = own
    tables = {"sampler": draws_table(CHAINS, {n: own.ravel() for n, own in posterior.statistics.items()})}
    if replicated is not None:
        if problem.is_least_squares:
            columns.setdefault("noise_sd", after.level)
        labels = [f"{t.observed.name}[{i}]" for t, own in problem.spans() for i in range(own.start, own.stop)]
        for name, numbers in {"log_likelihood": after.log_likelihood(), "simulated_data": replicated}.items():
            tables[name] = draws_table(CHAINS, pd.DataFrame(numbers, columns=labels))
    return {"posterior": draws_table(CHAINS, columns)} | tables
