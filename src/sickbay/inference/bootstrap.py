"""The bootstrap: refit to the fitted curves plus new scatter."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima
from sickbay.inference.replicates import Refitter
from sickbay.inference.scatter import Scatter, scatters, streaked
from sickbay.jobs import SERIAL, Jobs, stream

RESAMPLINGS = ("residual", "block", "parametric")
_FEWEST_RESIDUALS = 5


def resampling_for(scatter: Scatter, asked: str | None = None) -> str:
    """Blocks where residuals run in streaks; else the noise model, if the counts obey it; else residuals."""
    if len(scatter.scores) < _FEWEST_RESIDUALS:
        return "parametric"
    if asked or scatter.correlation:
        return asked or "block"
    return (
        "parametric"
        if scatter.track.observed.noise.is_likelihood and not scatter.is_overdispersed
        else "residual"
    )


def block_length(scatter: Scatter) -> int:
    return max(2, round(len(scatter.scores) ** (1 / 3)))


def resampled(
    scatter: Scatter, resampling: str, expected: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Made-up data for one series, about each row of `expected`."""
    count, points = expected.shape
    if resampling == "parametric":
        return scatter.sample(rng, expected)
    length, rho = (block_length(scatter), scatter.correlation) if resampling == "block" else (1, 0.0)
    # Blocks short enough to vary cut through long streaks. So the lag-one correlation is taken out first and
    # put back afterwards, and blocks carry whatever else links neighbours.
    shocks = scatter.scores[1:] - rho * scatter.scores[:-1] if rho else scatter.scores
    firsts = rng.integers(len(shocks), size=(count, math.ceil(points / length), 1))
    # Blocks wrap round, so that every residual is as likely as any other.
    picks = (firsts + np.arange(length)).reshape(count, -1)[:, :points] % len(shocks)
    # A curve has no intercept, so its residuals' mean is not zero and would shift every replicate.
    drawn = (shocks - shocks.mean())[picks]
    drawn[:, 0] /= math.sqrt(1 - rho**2)
    return scatter.possible(expected + scatter.spread(expected) * streaked(drawn, rho))


def bootstrap(
    fit: Fit, count: int, resampling: str | None = None, seed: int = 0, jobs: Jobs = SERIAL
) -> Optima:
    """The optimum of each replicate, failures included. Without `resampling`, each series gets its own."""
    refitter = Refitter.of(fit)
    # The coarse solver's own curve is the truth of the replicates, so its error cancels.
    expected = refitter.problem.evaluate(fit.x).expected
    make = functools.partial(_rows, scatters(fit), resampling, expected, seed)
    return refitter.refit_all(make, count, jobs, "Bootstrap")


def _rows(
    parts: Sequence[Scatter], resampling: str | None, expected: np.ndarray, seed: int, numbers: range
) -> np.ndarray:
    rng = stream(seed, "bootstrap", numbers.start)
    rows = np.tile(expected, (len(numbers), 1))
    for part in parts:
        rows[:, part.own] = resampled(part, resampling_for(part, resampling), rows[:, part.own], rng)
    return rows
