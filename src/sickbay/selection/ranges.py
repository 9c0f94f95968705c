"""The range and the prior of each parameter that a search adds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sickbay.errors import InputError
from sickbay.inference.problem import Problem
from sickbay.model.draft import Call, Estimate
from sickbay.model.priors import Prior, Truncated, parse_prior
from sickbay.model.reproduction import generation_time, r0, r_start
from sickbay.study.disease import (
    ANY_GENERATION_TIME,
    ANY_R0,
    LONGEST_DAYS,
    SHORTEST_DAYS,
    Duration,
    Knowledge,
)

Ranges = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Range:
    """The usual bounds, first guess and prior of a kind of parameter. It can never leave `possible`."""

    lower: float
    guess: float
    upper: float
    prior: str = "loguniform"
    possible: tuple[float, float] = (1e-6, 1e6)


_SHARE = (0.0, 1.0)
# Wide enough for the acute infections of people.
KINDS = {
    "beta": Range(0.01, 1.5, 30.0),
    "latent": Range(0.25, 1.5, 15.0),
    "infectious": Range(0.5, 2.5, 10.0),
    "stage": Range(0.25, 3.0, 60.0, "lognormal(6, 6)"),
    # Nearer to 1, gamma is the exponential law by another name. Long tails are left to the lognormal.
    "shape": Range(1.5, 4.0, 100.0, "lognormal(6, 7)"),
    "spread": Range(0.05, 0.5, 2.0),
    # A smaller share is next to none, and would only be a spare parameter for fitting the noise.
    "skip": Range(0.05, 0.2, 0.99, "uniform", (0.0, 0.999)),
    "immune": Range(0.05, 0.1, 0.99, "beta(1.2, 2)", (0.0, 0.999)),
    "infectivity": Range(0.0, 0.1, 3.0, "lognormal(0.5, 0.9)"),
    "protection": Range(0.001, 0.02, 1.0),
    "leak": Range(0.0, 0.1, 1.0, "uniform", _SHARE),
    "quarantine": Range(0.001, 0.05, 3.0),
    "unprotected": Range(0.0, 0.3, 1.0, "uniform", _SHARE),
    "immunity_days": Range(4.0, 15.0, 365.0),
    "reported": Range(0.0001, 0.7, 1.0, "lognormal(5, 50)", (1e-6, 1.0)),
    "dispersion": Range(0.2, 10.0, 10_000.0, "lognormal(120, 250)"),
    # Transmission after a change over that before, and the days that the change takes.
    "change": Range(0.01, 0.5, 3.0, "lognormal(0.55, 0.55)"),
    "change_days": Range(0.5, 2.0, 60.0, "lognormal(5, 6)"),
}
# What the user may bound, or give a prior, although no candidate has it as a parameter.
DERIVED = {"r0": r0, "r_start": r_start, "generation_time": generation_time}
_PLAUSIBLE_R0 = (0.0, 20.0)
_PRIOR_TAIL = 1e-3
# The prior SD of the logarithm of a stage's mean, where the generation time is known and where it is not.
# Two stages' errors partly cancel in their sum, which is to be as unsure as any generation time.
_KNOWN_SPREAD, _UNKNOWN_SPREAD = 0.6, math.sqrt(2) * ANY_GENERATION_TIME.uncertainty


def check_ranges(ranges: Ranges | None) -> dict[str, tuple[float, float]]:
    checked = {}
    for name, pair in (ranges or {}).items():
        try:
            lower, upper = map(float, () if isinstance(pair, str) else pair)
        except (TypeError, ValueError):
            lower = upper = math.nan
        if not -math.inf < lower < upper < math.inf:
            remedy = f"Write `bounds={{{name!r}: (1, 2)}}`, with the lower one first."
            raise InputError(f"The range of {name} is not two rising numbers.", "`bounds`", remedy)
        checked[name] = (lower, upper)
    return checked


def prior_call(prior: Prior) -> Call:
    return Call.of(prior.name, *(f"{number:.6g}" for number in prior.numbers()))


@dataclass(frozen=True)
class Assumptions:
    """What is taken as known. Unless `complete`, only that has priors; otherwise every parameter has."""

    knowledge: Knowledge = Knowledge()  # noqa: RUF009
    complete: bool = False

    def estimate(self, kind: str, name: str = "", usual: Range | None = None) -> Estimate:
        """A parameter's entry in a study. What is stated of its name comes before what is of its kind."""
        usual, known = usual or KINDS[kind], self.knowledge
        prior = known.prior(name) or known.prior(kind) or self._duration_prior(kind)
        if prior is not None and prior.args:
            law = Truncated(
                prior, max(usual.possible[0], prior.lowest), min(usual.possible[1], prior.highest)
            )
            low, guess, high = (float(f"{law.quantile(p):.4g}") for p in (_PRIOR_TAIL, 0.5, 1 - _PRIOR_TAIL))
            usual = replace(usual, lower=low, guess=guess, upper=high)
        # A chain has no moment of onset, and its latent stage comes nearest to the incubation period.
        stated = known.bounds.get(name) or known.bounds.get(kind)
        stated = stated or (known.bounds.get("incubation") if kind == "latent" else None)
        lower, upper = stated or (usual.lower, usual.upper)
        call = None if prior is None else prior_call(prior)
        if call is None and self.complete:
            # A stated range is all that is known. This is nearly flat on it, but has a centre to jitter.
            flat = Call.of("normal", f"{(lower + upper) / 2:g}", f"{upper - lower:g}")
            call = flat if stated else Call.read(usual.prior)
        return Estimate((lower, upper), min(max(usual.guess, lower), upper), call)

    def _duration_prior(self, kind: str) -> Prior | None:
        """Wide priors for the two parts of the generation time, which has a prior of its own."""
        known, disease = self.knowledge, self.knowledge.disease
        if kind not in ("latent", "infectious") or kind in known.bounds:
            return None
        stated = self.derived_priors.get("generation_time")
        if kind == "latent" and stated is None and (incubation := known.prior("incubation")):
            return incubation
        if stated is None and not self.complete:
            return None
        share = disease.latent_share if kind == "latent" else 1 - disease.latent_share
        spread = _KNOWN_SPREAD if stated else _UNKNOWN_SPREAD
        return replace(self.generation_time, mean=share * self.generation_time.mean, uncertainty=spread).prior

    @cached_property
    def generation_time(self) -> Duration:
        """Its usual length and spread, as far as they are known."""
        usual = self.knowledge.disease.generation_time or ANY_GENERATION_TIME
        if stated := self.derived_priors.get("generation_time"):
            mean = float(Truncated(stated, SHORTEST_DAYS, LONGEST_DAYS).quantile(0.5))
            return replace(usual, mean=mean, sd=mean * usual.sd / usual.mean)
        return usual

    @cached_property
    def derived_priors(self) -> dict[str, Prior]:
        """Bounds that exclude 0 get a prior that spans them, which steers a fit between them."""
        known, priors = self.knowledge, {}
        for name in DERIVED:
            lower, upper = known.bounds.get(name, (0.0, 0.0))
            prior = known.priors.get(name)
            if prior is None and lower > 0:
                prior = Duration(math.sqrt(lower * upper), 1, math.log(upper / lower) / 4).prior
            if prior := prior or known.prior(name):
                priors[name] = prior
        if "r_start" in priors and "r0" not in {*known.priors, *known.bounds}:
            priors.pop("r0", None)
        elif self.complete:
            priors.setdefault("r0", parse_prior(ANY_R0))
        return priors

    def within_bounds(self, problem: Problem, x: np.ndarray) -> np.ndarray:
        """For each row of `x`, whether its derived quantities are within the user's bounds, or the usual."""
        bounds = {name: pair for name, pair in self.knowledge.bounds.items() if name in DERIVED}
        # A prior already says how large R0 may be, and that of measles is beyond the usual limit.
        if not self.derived_priors.keys() & {"r0", "r_start"}:
            bounds.setdefault("r0", _PLAUSIBLE_R0)
        inside = np.ones(np.shape(x)[:-1], bool)
        for name, (lower, upper) in bounds.items():
            value = DERIVED[name](problem.model, problem.values(x))
            inside &= ~((value < lower) | (value > upper))
        return inside

    def rules_out(self, absent: float, *names: str) -> bool:
        """Whether the user has said of any of these that it is not the value that stands for `absent`."""
        bounds = [self.knowledge.bounds[name] for name in names if name in self.knowledge.bounds]
        outside = any(not lower <= absent <= upper for lower, upper in bounds)
        return outside or not self.knowledge.priors.keys().isdisjoint(names)
