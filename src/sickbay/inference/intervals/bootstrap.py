"""The bootstrap: refit to the fitted curves plus new errors, and take the percentile interval.

Errors come from the observation model (the parametric bootstrap), from single standardised residuals, or
from circular blocks of residuals after prewhitening at lag one (Davison and Hinkley 1997, chapters 6 and 8).
Under MAP each refit also moves every prior by a standard normal number of its SDs, since a prior is one more
datum. For a linear model with normal priors, refits then spread as the posterior does.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sickbay.errors import SickbayError
from sickbay.inference.compiling import prior_cost
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima, Problem
from sickbay.inference.residuals import Residuals, ar1, noise_level, residuals_of
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.derivatives import derivative
from sickbay.model.graph import evaluate, value_of, variable

RESAMPLINGS = ("residual", "block", "parametric")
_FEWEST_RESIDUALS = 5
MAX_REPLICATES = 1_000_000
MIN_REPLICATES = 20
# In units of deviance, where 1 moves an estimate by a standard error: these move it by 0.1 and 0.03 at most.
_STEP_ERROR, _STOPPING_ERROR = 1e-2, 1e-3
_LONGEST_STEP = 2.0
_MOST_SOLVES = 80
_MOST_POINTS_A_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Replicates:
    """The optimum of each replicate, failures included, and how each series was resampled."""

    optima: Optima
    resampling: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if len(self.draws) < MIN_REPLICATES // 2:
            lost = f"{self.failed:,} of {len(self.solved):,} replicates could not be refitted"
            cause = f"{lost}, which leaves too few for intervals."
            raise SickbayError(cause, "`intervals`", "Use `intervals='profile'`.")

    @property
    def solved(self) -> np.ndarray:
        return np.isfinite(self.optima.objective)

    @property
    def draws(self) -> np.ndarray:
        return self.optima.x[self.solved]

    @property
    def failed(self) -> int:
        return int(np.sum(~self.solved))

    @property
    def unsettled(self) -> int:
        return int(np.sum(self.solved & ~self.optima.converged))


@dataclass(frozen=True, eq=False)
class Refitter:
    """A fit's problem with a step and a tolerance no finer than the noise in the data can reveal."""

    problem: Problem
    x: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, fit: Fit) -> Refitter:
        problem, unit = fit.problem, noise_level(fit)
        precision = problem.weights / fit.evaluation.variance / unit
        while not problem.model.step and problem.step < _LONGEST_STEP:
            coarser = problem.varied(step=2 * problem.step)
            solved = coarser.evaluate(fit.x)
            error = precision @ (solved.expected - fit.evaluation.expected) ** 2
            if solved.step < coarser.step or not error < _STEP_ERROR:
                break
            problem = coarser
        return cls(problem, fit.x, _STOPPING_ERROR * unit / (abs(fit.objective) + unit))

    def refit(
        self, rows: np.ndarray, rng: np.random.Generator | None = None, centred: bool = False
    ) -> Optima:
        """The optimum for each row of data. With `rng` the priors are jittered too.

        Data that were made from the estimate need `centred` priors, or they would be shrunk a second time.
        """
        shifts = np.zeros((len(rows), len(self.problem.priors or ()))) + (self._centres() if centred else 0.0)
        if rng is not None:
            shifts += rng.standard_normal(shifts.shape)
        starts = np.tile(self.x, (len(rows), 1))
        return self.problem.minimise(starts, rows, tolerance=self.tolerance, most=_MOST_SOLVES, shifts=shifts)

    def _centres(self) -> np.ndarray:
        """The shift of each prior at which it pulls the estimate neither way."""
        x, values, shifts = variable("quantity"), self.problem.values(self.x), []
        for quantity, prior in self.problem.priors or ():
            gradients = [derivative(node, x) for node in (prior_cost(prior, x), prior.standardised(x))]
            of_cost, of_score = evaluate(gradients, {}, {x: value_of(quantity, values)})
            shifts.append(of_cost / (2 * of_score) if of_score else 0.0)
        return np.array(shifts)

    def refit_all(
        self, make: Callable[[range], np.ndarray], count: int, seed: int, jobs: Jobs, label: str
    ) -> Optima:
        """Refit to `make(numbers)`, which gives a row of data for each replicate, and must pickle."""
        size = max(1, min(max(count // 16, 10), 500, _MOST_POINTS_A_BATCH // len(self.problem.observed)))
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        parts = jobs.map(functools.partial(self._refit_batch, make, seed), batches, label)
        return Optima(*map(np.concatenate, zip(*parts, strict=True)))

    def _refit_batch(self, make: Callable[[range], np.ndarray], seed: int, numbers: range) -> Optima:
        return self.refit(make(numbers), stream(seed, "prior shifts", numbers.start), centred=True)


def resampling_for(residuals: Residuals, asked: str | None = None) -> str:
    """Blocks under autocorrelation; else the observation model, if the counts obey it; else residuals."""
    if len(residuals.scores) < _FEWEST_RESIDUALS:
        return "parametric"
    if asked or residuals.autocorrelation:
        return asked or "block"
    return (
        "parametric"
        if residuals.series.observed.noise.is_likelihood and residuals.overdispersion == 1
        else "residual"
    )


def block_length(residuals: Residuals) -> int:
    return max(2, round(len(residuals.scores) ** (1 / 3)))


def resampled(
    residuals: Residuals, resampling: str, expected: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Made-up data for one series, about each row of `expected`."""
    count, points = expected.shape
    if resampling == "parametric":
        return residuals.sample(rng, expected)
    length, rho = (block_length(residuals), residuals.autocorrelation) if resampling == "block" else (1, 0.0)
    # Blocks short enough to vary cut through long runs. So the lag-one correlation is taken out first and
    # put back afterwards, and blocks carry whatever else links neighbours.
    shocks = residuals.scores[1:] - rho * residuals.scores[:-1] if rho else residuals.scores
    firsts = rng.integers(len(shocks), size=(count, math.ceil(points / length), 1))
    # Blocks wrap round, so that every residual is as likely as any other.
    picks = (firsts + np.arange(length)).reshape(count, -1)[:, :points] % len(shocks)
    # A curve has no intercept, so its residuals' mean is not zero and would shift every replicate.
    drawn = (shocks - shocks.mean())[picks]
    drawn[:, 0] /= math.sqrt(1 - rho**2)
    return residuals.possible(expected + residuals.sd(expected) * ar1(drawn, rho))


def bootstrap(
    fit: Fit, count: int, resampling: str | None = None, seed: int = 0, jobs: Jobs = SERIAL
) -> Replicates:
    """Without `resampling`, each series gets the kind that suits it."""
    refitter, parts = Refitter.of(fit), residuals_of(fit)
    # The coarse solver's own curve is the truth of the replicates, so its error cancels.
    expected = refitter.problem.evaluate(fit.x).expected
    make = functools.partial(_rows, parts, resampling, expected, seed)
    used = {part.series.observed.name: resampling_for(part, resampling) for part in parts}
    return Replicates(refitter.refit_all(make, count, seed, jobs, "Bootstrap"), used)


def _rows(
    parts: Sequence[Residuals], resampling: str | None, expected: np.ndarray, seed: int, numbers: range
) -> np.ndarray:
    rng = stream(seed, "bootstrap", numbers.start)
    rows = np.tile(expected, (len(numbers), 1))
    for part in parts:
        rows[:, part.span] = resampled(part, resampling_for(part, resampling), rows[:, part.span], rng)
    return rows
