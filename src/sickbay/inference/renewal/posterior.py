"""The renewal model's posterior, averaged over its structures by their evidence."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from sickbay.errors import InputError
from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal import smc
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.structure import Structure, Values
from sickbay.jobs import Jobs, stream
from sickbay.study.disease import Knowledge

_CHAINS, _LENGTH, _PILOT_LENGTH, _FINAL_LENGTH = 64, 24, 7, 80
# A common source is first tried briefly, and in earnest only if it comes within this much log probability.
_PILOT_MARGIN = 6.0


@dataclass(frozen=True, eq=False)
class Component:
    """A structure with its posterior probability, and its share of the draws, which may be none."""

    structure: Structure
    log_evidence: float
    weight: float
    x: np.ndarray

    @functools.cached_property
    def values(self) -> Values:
        with np.errstate(all="ignore"):
            return self.structure.values(self.x)[0]

    @functools.cached_property
    def parameters(self) -> np.ndarray:
        return self.structure.parameters(self.values)

    @functools.cached_property
    def filtered(self) -> f.Filtered:
        """With the share susceptible about once a day."""
        bins = self.structure.bins
        return f.run_filter(self.parameters, bins, min(math.ceil(bins.width), 7))


def posterior(
    incidence: Incidence, knowledge: Knowledge, draws: int, seed: int, jobs: Jobs
) -> list[Component]:
    """Every structure that the priors allow, most probable first, with `draws` draws among them."""
    every = [
        Structure(incidence, knowledge, change, source)
        for source in (False, True)
        for change in (True, False)
    ]
    structures = [structure for structure in every if structure.prior_probability > 0]
    lengths = [_PILOT_LENGTH if structure.common_source else _LENGTH for structure in structures]
    sample = functools.partial(_sample, seed)
    runs = jobs.map(sample, list(zip(structures, lengths, strict=True)), "Weighing the explanations")
    log_priors = np.log([structure.prior_probability for structure in structures])
    scores = log_priors + [run.log_evidence for run in runs]
    if not np.isfinite(scores).any():
        remedy = "Check the population, and what was stated of the disease."
        raise InputError("No outbreak could have given these counts.", incidence.name, remedy)
    again = [
        i for i, length in enumerate(lengths) if length < _LENGTH and scores[i] > scores.max() - _PILOT_MARGIN
    ]
    for i, run in zip(
        again,
        jobs.map(sample, [(structures[i], _LENGTH) for i in again], "Trying a common source"),
        strict=True,
    ):
        runs[i], scores[i] = run, log_priors[i] + run.log_evidence
    weights = np.exp(scores - logsumexp(scores))
    shares = np.diff(np.round(np.cumsum(weights) * draws), prepend=0).astype(int)
    tasks = list(zip(structures, runs, shares.tolist(), weights.tolist(), strict=True))
    drawn = jobs.map(functools.partial(_draws, seed), tasks, "Drawing")
    constant = f.log_likelihood_constant(structures[0].bins)
    components = [
        Component(structure, run.log_evidence + constant, weight, x)
        for (structure, run, _, weight), x in zip(tasks, drawn, strict=True)
    ]
    return sorted(components, key=lambda component: -component.weight)


def _index(structure: Structure) -> int:
    return structure.change + 2 * structure.common_source


def _sample(seed: int, task: tuple[Structure, int]) -> smc.Population:
    structure, length = task
    rng = stream(seed, f"renewal {length}", _index(structure))
    return smc.temper(structure.density, structure.prior_draws(_CHAINS * length, rng), _CHAINS, rng)


def _draws(seed: int, task: tuple[Structure, smc.Population, int, float]) -> np.ndarray:
    structure, points, count, weight = task
    rng = stream(seed, "renewal draws", _index(structure))
    if weight > 0.1:
        points = smc.extend(structure.density, points, _CHAINS, _FINAL_LENGTH, rng)
    return points.x[rng.choice(len(points.x), count, replace=count > len(points.x))]


def people_at_risk(component: Component) -> np.ndarray:
    """The susceptible at the start, whose number the model lets stray a little above the population."""
    return np.minimum(component.values["susceptible"], component.structure.incidence.population)


def _most_infected(component: Component) -> np.ndarray:
    return people_at_risk(component) / component.values["protected_share"]


def infections_so_far(component: Component, rng: np.random.Generator) -> np.ndarray:
    """The reported cases, and a negative binomial draw of those who were missed or are not yet ill."""
    cases, seen = component.structure.incidence, component.filtered.out[:, f.SEEN]
    expected = cases.reported / np.maximum(seen, 1e-9)
    if not cases.counts[-1]:
        # A table that ends on no cases is as likely as not to end because none came after.
        expected -= component.filtered.state[:, 0].sum(axis=1) * (rng.random(len(seen)) < 0.5)
    missed = rng.negative_binomial(cases.reported, cases.reported / np.maximum(expected, cases.reported))
    most = _most_infected(component)
    return np.maximum(np.minimum(cases.reported + missed, np.round(most)), cases.reported)


def transmission(parameters: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Transmission relative to the start, indexed [draw, day]."""
    factor = np.ones((len(parameters), np.shape(days)[-1]))
    for first in range(f.CHANGES, parameters.shape[1], f.CHANGE_SIZE):
        day, change, ramp = parameters[:, first : first + f.CHANGE_SIZE].T[..., None]
        factor *= 1 + (change - 1) * np.clip((days - day) / np.maximum(ramp, 1e-9), 0, 1)
    return factor


def infections_averted(component: Component, change: int, infected: np.ndarray) -> np.ndarray:
    """Up to the last row. Both courses are predicted from the counts before the change, and compared."""
    bins, without = component.structure.bins, component.parameters.copy()
    first = f.CHANGES + f.CHANGE_SIZE * change
    without[:, first + 1] = 1
    before = bins.start + bins.width * np.arange(1, len(bins.counts) + 1) <= np.median(without[:, first])
    cut = bins._replace(exposure=bins.exposure * before)
    changed, unchanged = (f.run_filter(p, cut).out[:, f.INFECTED] for p in (component.parameters, without))
    most = _most_infected(component)
    # On the scale of the cumulative hazard, a ratio cannot infect more people than there are.
    actual, changed, unchanged = (
        -np.log1p(-np.minimum(n / most, 1 - 1e-9)) for n in (infected, changed, unchanged)
    )
    return most * (np.exp(-actual) - np.exp(-actual * unchanged / changed))
