"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sickbay.data import Calendar
from sickbay.inference.comparison import Measures, NestedTest
from sickbay.inference.fitting import Fit, Solver
from sickbay.inference.residuals import Agreement
from sickbay.results.fitted import dense, series_table
from sickbay.results.numbers import Numbers, key, table, unsaved

if TYPE_CHECKING:
    from sickbay.inference.particle.posterior import ParticleFit


@dataclass(frozen=True)
class ComparedModel(Measures):
    """Under the particle method, AICc, BIC and the weight come from `log_likelihood`.

    That is the stochastic model's, and `log_likelihood_error` is its Monte Carlo standard error.
    """

    title: str
    r0: float
    estimates: Mapping[str, float]
    totals: Mapping[str, float]
    weight: float
    log_likelihood: float | None = key(optional=True)
    log_likelihood_error: float | None = key(optional=True)
    filtered: tuple[ParticleFit, Calendar] | None = unsaved()
    solver: Solver | None = unsaved()
    series: Mapping[str, Agreement] = unsaved(())


@dataclass(frozen=True)
class NamedTest(NestedTest):
    """A test between the `reduced` model and a `full` one that nests it."""

    reduced: str
    full: str


@dataclass(frozen=True, kw_only=True, eq=False)
class CompareNumbers(Numbers):
    """The `models`, best first."""

    command = "compare"
    method: str = "ml"
    models: tuple[ComparedModel, ...]
    f_tests: tuple[NamedTest, ...]
    ranking: pd.DataFrame = table("models")
    tests: pd.DataFrame = table("tests")
    observed: pd.DataFrame = table("observed")
    curves: pd.DataFrame = table("curves")


def rival_curves(fits: Mapping[str, Fit], calendar: Calendar) -> pd.DataFrame:
    """The fitted curves of several models, each under its title."""
    parts = []
    for title, fit in fits.items():
        drawn = dense(fit.problem, calendar)
        parts.append(series_table(drawn, calendar, fitted=drawn.evaluate(fit.x).expected).assign(model=title))
    return pd.concat(parts, ignore_index=True)
