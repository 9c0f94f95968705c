"""Prior and posterior predictive checks (Gelman, Meng and Stern 1996).

Data are simulated from each draw of the parameters. A feature of the real data is then judged by the share of
those replicates that have more of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference.priors import draw_prior, prior_quantiles, truncated_prior
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import LEVEL, autocorrelation
from sickbay.jobs import checkpoint
from sickbay.model.graph import evaluate
from sickbay.model.priors import LogUniformPrior, UniformPrior

BAND = ((1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2)
PRIOR_DRAWS = 1000
# Draws times points. Beyond this the checks use fewer draws, and the pointwise tables are left out.
MAX_POINTWISE = 5_000_000
# A parameter whose interval keeps more than this share of its prior's is set by the prior.
_UNLEARNT = 0.8


@dataclass(frozen=True, eq=False)
class Prediction:
    """A row for each of the draws `x` at which the model could be solved, and a column for each point.

    `level` is each draw's standard deviation for a least-squares point of weight 1.
    """

    problem: Problem
    x: np.ndarray
    expected: np.ndarray
    costs: np.ndarray
    variance: np.ndarray
    level: np.ndarray
    statuses: np.ndarray

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        """New observations, one set for each draw."""
        values = {name: np.reshape(value, (-1, 1)) for name, value in self.problem.values(self.x).items()}
        made = np.empty_like(self.expected)
        for series, span in self.problem.spans():
            noise = series.observed.noise
            args = evaluate(noise.args, values, {EXTRA: series.extra})
            if not noise.is_likelihood:
                args = [self.level[:, None] / math.sqrt(series.observed.weight or 1)]
            made[:, span] = noise.sample(rng, self.expected[:, span], *args)
        return made

    def log_likelihood(self) -> np.ndarray:
        """Of each observation. A count's is multiplied by its weight, and a point of no weight has 0."""
        logs = -self.costs / 2
        for series, span in self.problem.spans():
            if not series.observed.noise.is_likelihood and series.observed.weight:
                square = self.level[:, None] ** 2
                logs[:, span] = (
                    logs[:, span] / square - np.log(2 * np.pi * square / series.observed.weight) / 2
                )
        return logs


def predict(
    problem: Problem, x: np.ndarray, rng: np.random.Generator, level: float | None = None
) -> Prediction:
    """Unless `level` is given, each draw gets a noise level from its posterior, given that draw's fit."""
    statuses, readings = np.empty(len(x), int), np.empty((3, len(x), len(problem.observed)))
    for i, row in enumerate(x):
        checkpoint()
        run = problem.evaluate(row)
        statuses[i], readings[:, i] = run.status, (run.expected, run.costs, run.variance)
    solved = statuses <= layout.UNENDED
    expected, costs, variance = readings if solved.all() else readings[:, solved]
    levels = np.full(len(costs), 1.0 if level is None or not problem.is_least_squares else level)
    if problem.is_least_squares and level is None:
        squares = costs.sum(axis=1) + problem.floor
        levels = np.sqrt(squares / rng.chisquare(max(problem.points, 1), len(costs)))
    return Prediction(problem, x[solved], expected, costs, variance, levels, statuses)


def tail_probabilities(prediction: Prediction, replicated: np.ndarray, span: slice) -> dict[str, float]:
    """For three features of a series, the share of replicates that have more of it than the data do.

    `scatter` is the sum of squared standardised residuals, `runs` their autocorrelation, and `total` the
    sum of the counts. Ties count half. A share near 0 or 1 means that the model cannot make such data.
    """
    expected, spread = prediction.expected[:, span], np.sqrt(prediction.variance[:, span])

    def features(values: np.ndarray) -> dict[str, np.ndarray]:
        scores = (values - expected) / spread
        return {
            "scatter": (scores**2).sum(axis=1),
            "runs": autocorrelation(scores),
            "total": values.sum(axis=-1),
        }

    real, made = features(prediction.problem.observed[span]), features(replicated[:, span])
    return {name: float(np.mean(np.sign(made[name] - real[name])) + 1) / 2 for name in real}


@dataclass(frozen=True)
class SeriesCheck:
    """The shares of a series' points within the predictive 95% ranges, and its `tail_probabilities`."""

    points: int
    inside_prior: float
    inside_posterior: float
    scatter: float
    runs: float
    total: float


@dataclass(frozen=True, eq=False)
class PredictiveChecks:
    """Predictions from `prior_draws` (`before`) and from the posterior (`after`), with the latter's data.

    `bands` holds, for "prior" and for "posterior", a row of points for each of the quantiles `BAND`.
    """

    prior_draws: np.ndarray
    before: Prediction
    after: Prediction
    replicated: np.ndarray
    bands: dict[str, np.ndarray]

    @classmethod
    def of(cls, problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> PredictiveChecks:
        after = predict(problem, draws[:: -(-len(draws) * len(problem.observed) // MAX_POINTWISE)], rng)
        drawn = draw_prior(problem, rng, min(PRIOR_DRAWS, len(after.x)))
        before, replicated = predict(problem, drawn, rng, float(np.median(after.level))), after.replicate(rng)
        imagined = before.replicate(rng) if len(before.x) else np.full_like(replicated[:1], np.nan)
        made = {"prior": imagined, "posterior": replicated}
        return cls(
            drawn, before, after, replicated, {k: np.quantile(v, BAND, axis=0) for k, v in made.items()}
        )

    def inside(self, kind: str) -> np.ndarray:
        """Whether each point lies within the range of the "prior" or the "posterior"."""
        observed = self.after.problem.observed
        return (self.bands[kind][0] <= observed) & (observed <= self.bands[kind][2])

    def by_series(self) -> dict[str, SeriesCheck]:
        return {
            series.observed.name: SeriesCheck(
                len(series.day),
                float(self.inside("prior")[span].mean()),
                float(self.inside("posterior")[span].mean()),
                **tail_probabilities(self.after, self.replicated, span),
            )
            for series, span in self.after.problem.spans()
            if series.observed.weight and len(series.day)
        }


def set_by_prior(problem: Problem, draws: np.ndarray) -> tuple[str, ...]:
    """The parameters of which the data say little."""
    low, _, high = prior_quantiles(problem, np.array(BAND)[:, None])
    lower, _, upper = np.quantile(draws, BAND, axis=0)
    kept = (np.minimum(upper, high) - np.maximum(lower, low)) / (high - low)
    return tuple(name for name, share in zip(problem.names, kept, strict=True) if share > _UNLEARNT)


def flat_prior_shift(problem: Problem, draws: np.ndarray, quantity: np.ndarray) -> float:
    """About how many posterior SDs a quantity would move if the uniform priors were log-uniform instead.

    Multiplying the prior by x ** -a moves a posterior mean at the rate -cov(quantity, log x), which needs no
    more sampling. Shares, and what may be negative, stay uniform.
    """
    is_flat = [isinstance(problem.model.parameters[name].prior, UniformPrior) for name in problem.names]
    scales = draws[:, np.array(is_flat) & (problem.box.lower >= 0) & (problem.box.upper != 1)]
    if not (np.isfinite(quantity).all() and quantity.std() > 1e-8 * np.abs(quantity).max()):
        return 0.0
    return float(-np.cov(quantity, np.log(np.maximum(scales, 1e-300)).sum(axis=1))[0, 1] / quantity.std())


def prior_conflicts(problem: Problem, x: np.ndarray) -> dict[str, tuple[float, float, float]]:
    """The parameters that lie in a 0.5% tail of a prior that is not flat, with its 95% range."""
    conflicts = {}
    for name, value in zip(problem.names, x, strict=True):
        entry = problem.model.parameters[name]
        if not isinstance(entry.prior, UniformPrior | LogUniformPrior):
            far_low, low, high, far_high = truncated_prior(name, entry).quantile([0.005, 0.025, 0.975, 0.995])
            if not far_low <= value <= far_high:
                conflicts[name] = (value, low, high)
    return conflicts
