"""The bootstrap: refit to the fitted curves plus new scatter."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima
from sickbay.inference.replicates import Refitter
from sickbay.inference.scatter import Scatter, scatters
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
    """The length that best estimates the variance of a mean, if residuals are a first-order autoregression."""
    points, rho = len(scatter.scores), scatter.correlation
    best = (2 * rho / (1 - rho**2)) ** (2 / 3) * (1.5 * points) ** (1 / 3)
    # Beyond a quarter of the series, blocks of centred residuals cancel each other and lose variance.
    return max(2, min(round(best), points // 4))


def resampled(
    scatter: Scatter, resampling: str, expected: np.ndarray, rng: np.random.Generator, count: int
) -> np.ndarray:
    """`count` rows of made-up data for one series."""
    points = len(expected)
    if resampling == "parametric":
        return scatter.sample(rng, np.broadcast_to(expected, (count, points)))
    length = block_length(scatter) if resampling == "block" else 1
    firsts = rng.integers(points, size=(count, math.ceil(points / length), 1))
    # Blocks wrap round, so that every residual is as likely as any other.
    picks = (firsts + np.arange(length)).reshape(count, -1)[:, :points] % points
    # A curve with no intercept leaves residuals whose mean is not zero, which would shift every replicate.
    scores = scatter.scores - scatter.scores.mean()
    return scatter.possible(expected + scatter.spread(expected) * scores[picks])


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
    return np.hstack(
        [
            resampled(own, resampling_for(own, resampling), expected[own.own], rng, len(numbers))
            for own in parts
        ]
    )
