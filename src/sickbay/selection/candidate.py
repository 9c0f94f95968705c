"""A candidate structure, as fitted to the data."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sickbay.inference.comparison import aicc
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Problem
from sickbay.selection.features import Feature
from sickbay.study.observations import Observations
from sickbay.study.study import Study

# Each feature's option, by the feature's id. A feature that is left out has the study's own option.
Choice = Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A study at the best parameters `x` so far. `penalty` is -2 log of the prior odds of its structure.

    `objective` includes any priors, and `data_objective` does not. `fit` is there once the solver's step has
    been checked. `dispersion` is the factor, common to a whole search, by which a deviance overstates the
    evidence.
    """

    study: Study
    observations: Observations
    problem: Problem
    x: np.ndarray
    objective: float = math.inf
    data_objective: float = math.inf
    choice: Choice = field(default_factory=dict)
    features: tuple[Feature, ...] = ()
    penalty: float = 0.0
    fit: Fit | None = None
    dispersion: float = 1.0

    def fitted(self, fit: Fit) -> Candidate:
        return replace(self, x=fit.x, objective=fit.objective, data_objective=fit.data_objective, fit=fit)

    @property
    def complexity(self) -> float:
        """What AICc adds to the deviance. Where every parameter has a prior, any number of points will do."""
        if any(feature.assumptions.complete for feature in self.features):
            return 2.0 * len(self.x)
        return aicc(self.problem, 1.0) - self.problem.deviance(1.0)

    @functools.cached_property
    def aicc(self) -> float:
        """With the deviance divided by the dispersion, as in QAICc."""
        if not math.isfinite(self.objective):
            return math.inf
        return self.problem.deviance(self.data_objective) / self.dispersion + self.complexity

    @functools.cached_property
    def score(self) -> float:
        """What a search ranks by: AICc, the penalty, and the cost of straying from any priors."""
        if not math.isfinite(self.aicc):
            return math.inf
        strayed = self.problem.deviance(self.objective) - self.problem.deviance(self.data_objective)
        return self.aicc + self.penalty + strayed

    @property
    def values(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.problem.values(self.x).items()}


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Those that can be scored, best first."""
    return sorted((c for c in candidates if math.isfinite(c.score)), key=lambda c: c.score)
