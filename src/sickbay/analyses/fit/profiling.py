"""Profiles and the plausible set as parts of a fit's record. Either may find a better optimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sickbay.analyses.fit.sureness import Sureness
from sickbay.inference.curvature import Curvature
from sickbay.inference.fitting import Fit, refine
from sickbay.inference.holding import Holder
from sickbay.inference.profile import Profile, profiles
from sickbay.inference.quantities import Interval
from sickbay.inference.replicates import Refitter
from sickbay.inference.scatter import noise_level
from sickbay.jobs import Jobs
from sickbay.report.text.wording import number

_MOST_RESTARTS = 4
# In units of deviance: a smaller gain is rounding or a flat valley, and changes no interval.
_BETTER = 0.02
_FINE, _COARSE = 0.15, 0.4
# Whether an optimum may stand as the estimate, beyond lying within the parameters' bounds.
Admits = Callable[[Fit], bool]
_PASSED_OVER = (
    "A profile met a closer fit, which was passed over as implausible. The intervals may reach out to it."
)


def bettered(holder: Holder, x: np.ndarray, objective: np.ndarray) -> Fit | None:
    """The fit refitted from the best of these points, if that beats it."""
    fit = holder.curvature.fit
    margin = _BETTER * noise_level(fit)
    if not (objective < holder.best.objective - margin).any():
        return None
    better = refine(fit.problem, x[np.nanargmin(objective)])
    return replace(better, starts=fit.starts, agreed=0) if better.objective < fit.objective - margin else None


def better_warning(finder: str, old: Fit, new: Fit) -> str:
    return (
        f"{finder} found a better optimum than the fit, which was refitted from there: "
        f"the objective fell from {number(old.objective, 6)} to {number(new.objective, 6)}. "
        "Others may exist: try more with `starts`."
    )


def profiled(
    fit: Fit, labels: Sequence[str] | None, seed: int, jobs: Jobs, admits: Admits | None = None
) -> Sureness:
    """Fine profiles of everything, or quick ones of `labels`, begun afresh whenever one betters the fit."""
    given, warnings = fit, []
    for remaining in reversed(range(_MOST_RESTARTS + 1)):
        curvature = Curvature(fit)
        holder = Holder(curvature, fit.problem if labels is None else Refitter.of(fit).problem)
        wanted = [label for label in curvature.intervals if labels is None or label in labels]
        if not wanted or math.isinf(curvature.allowance):
            return Sureness("profile", fit, np.empty((0, len(fit.x))))
        found = profiles(holder, wanted, _FINE if labels is None else _COARSE, seed, jobs)
        x, objective = np.vstack([own.x for own in found]), np.concatenate([own.objective for own in found])
        if not remaining or not (better := bettered(holder, x, objective)):
            break
        if admits and not admits(better):
            warnings.append(_PASSED_OVER)
            break
        fit = better
    if fit is not given:
        warnings.insert(0, better_warning("A profile", given, fit))
    return Sureness(
        "profile",
        fit,
        np.empty((0, len(fit.x))),
        _intervals(holder, found, x[objective <= holder.best.objective + holder.allowance]),
        warnings=warnings,
        values={"profile_limit": fit.objective + curvature.allowance},
        tables={"profiles": _table(found, fit.objective - holder.best.objective)},
    )


def _intervals(holder: Holder, found: Sequence[Profile], inside: np.ndarray) -> dict[str, Interval]:
    """One profile's walk may reach values of another quantity that that one's own walk missed."""
    reached = holder.curvature.quantities.at(inside)
    return {
        own.label: own.interval._replace(
            lower=min(own.interval.lower, np.nanmin(reached[own.label])),
            upper=max(own.interval.upper, np.nanmax(reached[own.label])),
        )
        for own in found
    }


def _table(found: Sequence[Profile], offset: float) -> pd.DataFrame:
    return pd.concat(
        [
            pd.DataFrame({"name": own.label, "value": own.values, "objective": own.objective + offset})
            for own in found
        ],
        ignore_index=True,
    )
