"""Infectivity by maximum likelihood in a chain-binomial model, with profile intervals.

Each day a susceptible person escapes with chance exp(-x . h), where h is the vector of hazards and x holds 1
for the outside and the infectiousness met in each kind of room. The log likelihood is concave in h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from sickbay.analyses.trace.contacts import load_by_kind
from sickbay.analyses.trace.outbreak import Outbreak

LEVEL = 0.95
_NEARLY_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Infectivity:
    """Rows of estimate, lower and upper limit; NaN where nobody was exposed."""

    chances: np.ndarray
    """By hazard: the chance of infection in one day."""
    ratios: np.ndarray
    """By kind of room: the hazard after D-day over that up to it."""

    @property
    def hazards(self) -> np.ndarray:
        return -np.log1p(-np.nan_to_num(self.chances[:, 0]).clip(max=_NEARLY_ONE))


@dataclass(frozen=True)
class _Likelihood:
    met: np.ndarray
    """The distinct x of the cases on their days of infection."""
    cases: np.ndarray
    """How many cases had each."""
    exposure: np.ndarray
    """The sum of x over every person and day at risk."""

    def maximum(self, basis: np.ndarray, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        """The highest log likelihood over h = fixed + basis @ v, for v >= 0, and that h."""
        totals = self.exposure @ basis
        # In square roots of expected infections the problem has no bounds, and curves alike every way.
        basis = basis[:, totals > 0] / totals[totals > 0]
        escapes = self.exposure - self.cases @ self.met

        def loss(roots: np.ndarray) -> tuple[float, np.ndarray]:
            hazards = fixed + basis @ roots**2
            force = np.maximum(self.met @ hazards, 1e-100)
            chance = -np.expm1(-force)
            slope = escapes - (self.cases * np.exp(-force) / chance) @ self.met
            return escapes @ hazards - self.cases @ np.log(chance), 2 * roots * (slope @ basis)

        roots = np.full(basis.shape[1], np.sqrt((self.cases.sum() + 1) / max(basis.shape[1], 1)))
        if len(roots):
            roots = optimize.minimize(loss, roots, jac=True, method="BFGS", options={"gtol": 1e-7}).x
        return -loss(roots)[0], fixed + basis @ np.where(roots**2 < 1e-9, 0, roots**2)

    def at_chance(self, index: int, chance: float) -> float:
        units = np.eye(len(self.exposure))
        return self.maximum(np.delete(units, index, axis=1), -np.log1p(-chance) * units[index])[0]

    def at_share(self, before: int, share: float) -> float:
        """The profile of after / (before + after), which runs from 0 to 1 as the ratio runs to infinity."""
        basis = np.eye(len(self.exposure))
        basis[before : before + 2, before] = 1 - share, share
        return self.maximum(np.delete(basis, before + 1, axis=1), np.zeros(len(basis)))[0]


def estimate_infectivity(outbreak: Outbreak, load: np.ndarray) -> Infectivity:
    likelihood = _likelihood(outbreak, load)
    size, exposed = len(likelihood.exposure), likelihood.exposure > 0
    top, hazards = likelihood.maximum(np.eye(size), np.zeros(size))
    chances, ratios = np.full((size, 3), np.nan), np.full((size // 2, 3), np.nan)
    for index in np.flatnonzero(exposed).tolist():
        chances[index] = _interval(partial(likelihood.at_chance, index), -np.expm1(-hazards[index]), top)
    for kind, before in enumerate(range(1, size, 2)):
        pair = hazards[before : before + 2]
        if exposed[before : before + 2].all() and pair.any():
            shares = _interval(partial(likelihood.at_share, before), pair[1] / pair.sum(), top)
            with np.errstate(divide="ignore"):
                ratios[kind] = shares / (1 - shares)
    return Infectivity(chances, ratios)


def _likelihood(outbreak: Outbreak, load: np.ndarray) -> _Likelihood:
    # The records exist because of the first infections, so those are taken as given.
    first = outbreak.infected.min()
    after = outbreak.infected > outbreak.d_day
    by_kind = load_by_kind(outbreak, load)[:, :, None] * np.column_stack([~after, after])[:, None, :]
    met = np.column_stack([np.ones(len(after)), by_kind.reshape(len(after), -1)])
    exposure = outbreak.exposure(outbreak.healthy * outbreak.seen + outbreak.susceptible_cases(), load)
    exposure[0] = outbreak.at_risk()[first + 1 :].sum()
    distinct, cases = np.unique(met[outbreak.infected > first], axis=0, return_counts=True)
    return _Likelihood(distinct, cases, exposure)


def _interval(profile: Callable[[float], float], estimate: float, top: float) -> np.ndarray:
    """An estimate between 0 and 1, and the limits of the values that a likelihood-ratio test accepts."""

    def excess(value: float) -> float:
        return np.sqrt(2 * max(top - profile(value), 0)) - special.ndtri((1 + LEVEL) / 2)

    inner = min(estimate, _NEARLY_ONE)
    limits = [
        round(end) if excess(end) <= 0 else optimize.brentq(excess, inner, end, xtol=1e-15, rtol=1e-5)
        for end in (0, _NEARLY_ONE)
    ]
    return np.array([estimate, *limits])
