"""The renewal model's structures and priors, in coordinates that a sampler can move in.

A structure says whether transmission changed on a day that was not stated, and whether there was a common
source. Within each, immunity, complete reporting, imported cases, a background of other illness and gradual
change have spike-and-slab priors, so the sampler averages over those too.

Counts fix the growth rate r, and log R is about r T for a generation time T. They also fix the product of the
reported and the susceptible shares. So the coordinates are log R / T^0.85 and the logarithm of that product.
docs/outbreaks.md gives each prior and its reason.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sickbay.errors import InputError
from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal.incidence import FIRST_FEW, Incidence
from sickbay.inference.renewal.smc import resample
from sickbay.model.priors import Truncated, parse_prior
from sickbay.study.disease import ANY_GENERATION_TIME, ANY_R0, Duration, Knowledge, usual_reported_share

Values = dict[str, np.ndarray]

# The quantities that `prior` and `bounds` can name, each with its whole range.
QUANTITIES = {
    "r0": (0.0, 100.0),
    "r_start": (0.0, 100.0),
    "beta": (0.0, 1000.0),
    "generation_time": (0.1, 365.0),
    "incubation": (0.05, 365.0),
    "latent": (0.0, 365.0),
    "infectious": (0.0, 365.0),
    "reported_share": (0.0, 1.0),
    "immune_share": (0.0, 1.0),
    "dispersion": (0.0, 1e12),
}
_IMMUNE_SHARE = "beta(1, 2.5)"
# A gamma infectious period of this shape adds this share of its mean to the generation time.
INFECTIOUS_SHAPE = 4.0
INFECTIOUS_PART = (1 + 1 / INFECTIOUS_SHAPE) / 2
# Prior probabilities.
CHANGE, FURTHER_CHANGE, GRADUAL, IMMUNITY, IMPORTS, BACKGROUND = 0.65, 0.2, 0.5, 0.35, 0.12, 0.1
# A change either brings R under control, whatever it was, or scales it. These are the mean and the SD of the
# logarithm of that R, and of the factor for a stated change and for another.
_CONTROL = 0.7
_CONTROLLED_R, _SCALING = (math.log(0.6), 0.5), {True: (-0.5, 0.7), False: (-0.3, 0.7)}
# Reports a day that have nothing to do with the outbreak, so that one stray case cannot rule a model out.
_STRAY = 1e-3
# The median time for which an infection that does not protect for good does so.
_IMMUNE_GENERATIONS = 8
_ELASTICITY = 0.85
_SCREENED = 12


def _normal(x: np.ndarray, mean: np.ndarray | float, sd: float) -> np.ndarray:
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd * math.sqrt(2 * math.pi))


def _slab(score: np.ndarray, probability: float) -> np.ndarray:
    """From a standard normal score: 0, except with that probability, when it is uniform up to 1."""
    return np.maximum(1 - ndtr(-score) / probability, 0.0)


def _take_off(v: Values) -> np.ndarray:
    """The probability that the first cases lead to an outbreak, given which the counts are judged.

    Outbreaks that are noticed are those that began luckily, which would otherwise be read as a higher R. The
    floor stands for those that are noticed though R is below 1.
    """
    survival = np.ones_like(v["r_start"])
    for _ in range(12):
        survival = 1 - (1 + v["r_start"] * survival * v["heterogeneity"]) ** (-1 / v["heterogeneity"])
    return np.maximum(-np.expm1(-survival * (1 + v["seeded"] + v["source_size"])), 0.25)


def _ramp(score: np.ndarray, generation: np.ndarray) -> np.ndarray:
    """The days over which a change comes about: none, or a generation or so."""
    place = _slab(score, GRADUAL)
    return 1.5 * generation * place / np.sqrt(1.02 - place)


def draw_change(
    r_before: np.ndarray, generation: np.ndarray, stated: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the ramp of a change, from their prior."""
    control = np.exp(rng.normal(*_CONTROLLED_R, len(r_before))) / np.maximum(r_before, 1)
    scaling = np.exp(rng.normal(*_SCALING[stated], len(r_before)))
    factor = np.where((rng.random(len(r_before)) < _CONTROL) & (r_before > 1), control, scaling)
    return factor, _ramp(rng.standard_normal(len(r_before)), generation)


@dataclass(frozen=True, eq=False)
class Structure:
    incidence: Incidence
    knowledge: Knowledge
    change: bool
    common_source: bool

    @property
    def prior_probability(self) -> float:
        change, source = FURTHER_CHANGE if self.stated else CHANGE, self.knowledge.disease.common_source
        return (change if self.change else 1 - change) * (source if self.common_source else 1 - source)

    @cached_property
    def stated(self) -> tuple[float, ...]:
        """The days of the interventions that the counts can speak of: after the first infections."""
        first, last = self.incidence.first_day - self.incubation.mean, self.incidence.day[-1]
        return tuple(sorted(day for day in self.knowledge.interventions if first <= day < last))

    @property
    def to_come(self) -> tuple[float, ...]:
        return tuple(sorted(day for day in self.knowledge.interventions if day >= self.incidence.day[-1]))

    @property
    def immunity_wanes(self) -> bool:
        """More cases than people show that some were infected twice."""
        return self.incidence.reported > self.incidence.population

    @property
    def changes(self) -> int:
        """The stated ones come first."""
        return len(self.stated) + self.change

    @cached_property
    def generation(self) -> Duration:
        return self.knowledge.disease.generation_time or ANY_GENERATION_TIME

    @cached_property
    def incubation(self) -> Duration:
        """Unless it is known, it is in proportion to the generation time."""
        mean = 0.8 * self.generation.mean
        return self.knowledge.disease.incubation or Duration(mean, 0.45 * mean, 0.35)

    @cached_property
    def bins(self) -> f.Bins:
        known = self.knowledge.disease.generation_time
        if known is None or self._durations_stated:
            return self.incidence.bins(None, 2.5 * max(self.generation.mean, self.incidence.spacing))
        return self.incidence.bins(
            min(known.mean / 3, 1.1 * known.sd), 2.5 * max(known.mean, self.incidence.spacing)
        )

    @cached_property
    def _durations_stated(self) -> bool:
        return bool(
            {"generation_time", "latent", "infectious"} & {*self.knowledge.priors, *self.knowledge.bounds}
        )

    @cached_property
    def coordinates(self) -> dict[str, tuple[float, float]]:
        """Each with the mean and SD of a normal law that covers its prior. (0, 1) is the prior itself."""
        wide = self._durations_stated
        spread = {
            "generation_time": (
                math.log(self.generation.mean),
                1.2 if wide else 1.2 * self.generation.uncertainty,
            ),
            "incubation": (
                0.0,
                1.2
                if "incubation" in {*self.knowledge.priors, *self.knowledge.bounds}
                else 1.2 * self.incubation.uncertainty,
            ),
            "r": (0.7, 1.6),
            "seen": (-1.5, 2.5),
        }
        scores = ["generation_cv", "split", "heterogeneity", "transmission_cv", "report_cv", "seeded"]
        scores += ["clustering", "mixing", "seed_growth", "imports", "background"]
        scores += ["latent"] * wide + ["source_day", "source_size"] * self.common_source
        scores += ["unprotected", "immune_days"] * self.immunity_wanes
        for i in range(self.changes):
            spread[f"factor_{i}"] = (-0.7, 1.6)
            scores += [f"day_{i}", f"ramp_{i}"]
        return spread | dict.fromkeys(scores, (0.0, 1.0))

    @cached_property
    def _laws(self) -> dict[str, Truncated]:
        known = self.knowledge
        usual = {
            "generation_time": self.generation.prior,
            "immune_share": parse_prior(_IMMUNE_SHARE),
            "reported_share": usual_reported_share(self.incidence.population),
            # A prior on R at the start stands in for the one on R0, which it would fight.
            "r_start" if known.prior("r_start") else "r0": parse_prior(ANY_R0),
        }
        laws = {name: known.prior(name) or law for name, law in usual.items()} | dict(known.priors)
        cut = {
            name: Truncated(prior, *self._range(name)) for name, prior in laws.items() if name in QUANTITIES
        }
        for name, law in cut.items():
            if not (law.lower < law.upper and law.mass > 0):
                lowest, highest = QUANTITIES[name]
                place = "`prior`" if name in self.knowledge.priors else "`bounds`"
                raise InputError(
                    f"Nothing is left of {name}'s range.", place, f"It lies from {lowest:g} to {highest:g}."
                )
        return cut

    def _range(self, name: str) -> tuple[float, float]:
        lowest, highest = QUANTITIES[name]
        if name not in ("immune_share", "reported_share") or name not in self.knowledge.bounds:
            return max(lowest, 1e-9), highest
        lower, upper = self.knowledge.bounds[name]
        return max(lower, 1e-9), min(upper, highest)

    @cached_property
    def _complete(self) -> float:
        """The prior probability that every infection is reported: twice that of a share above 0.85."""
        if "reported_share" in self.knowledge.priors or self._range("reported_share")[1] < 1:
            return 0.0
        shares = self._laws["reported_share"].quantile(np.linspace(0.005, 0.995, 100))
        return min(2 * float((shares > 0.85).mean()), 0.4)

    def values(self, x: np.ndarray) -> tuple[Values, np.ndarray]:
        """The model's quantities at rows of coordinates, and the log prior density of those."""
        z = dict(zip(self.coordinates, np.clip(x, -30, 30).T, strict=True))
        log_prior = -0.5 * (x[:, [spread == (0.0, 1.0) for spread in self.coordinates.values()]] ** 2).sum(
            axis=1
        )
        v: Values = {}
        log_prior += self._durations(z, v) + self._shares(z, v)
        self._arrivals(z, v)
        stretch = (v["generation_time"] / self.generation.mean) ** _ELASTICITY
        log_prior += self._reproduction(z, v, stretch) + self._changes(z, v, stretch)
        v["heterogeneity"] = 0.7 * np.exp(1.1 * z["heterogeneity"])
        # How much counts wander depends on households and on timing too, so it says little of reporting.
        v["clustering"] = np.exp(0.6 * z["clustering"])
        # Nobody mixes quite evenly, so a final size does not fix R to the last digit.
        v["susceptible"] = self.incidence.population * (1 - v["immune_share"]) * np.exp(0.03 * z["mixing"])
        v["transmission_cv"] = 0.04 * np.exp(z["transmission_cv"])
        v["report_cv"] = 0.06 * np.exp(1.1 * z["report_cv"])
        v["dispersion"], v["beta"] = v["report_cv"] ** -2, v["r0"] / v["infectious"]
        for name in self.knowledge.priors.keys() & {
            "incubation",
            "latent",
            "infectious",
            "beta",
            "dispersion",
        }:
            log_prior += self._laws[name].log_density(v[name])
        for name, (lowest, highest) in QUANTITIES.items():
            lower, upper = self.knowledge.bounds.get(name, (lowest, highest))
            log_prior[~((v[name] >= lower) & (v[name] <= upper))] = -np.inf
        return v, np.where(np.isnan(log_prior), -np.inf, log_prior)

    def _durations(self, z: Values, v: Values) -> np.ndarray:
        v["generation_time"] = mean = np.exp(z["generation_time"])
        known = self.knowledge.disease
        usual, doubt = self.generation.sd / self.generation.mean, 0.2 if known.generation_time else 0.45
        v["generation_cv"] = np.clip(usual * np.exp(doubt * z["generation_cv"]), 0.12, 1.3)
        share: np.ndarray | float = known.latent_share
        if "latent" in z:
            share = 1 / (1 + (1 / share - 1) * np.exp(-z["latent"]))
        v["latent"], v["infectious"] = share * mean, (1 - share) * mean / INFECTIOUS_PART
        scale = 1 if known.incubation else mean / self.generation.mean
        v["incubation"] = self.incubation.mean * scale * np.exp(z["incubation"])
        log_prior = self._laws["generation_time"].log_density(mean) + z["generation_time"]
        if "incubation" in self.knowledge.priors:
            return log_prior + np.log(v["incubation"])
        return log_prior + _normal(z["incubation"], 0, self.incubation.uncertainty)

    def _shares(self, z: Values, v: Values) -> np.ndarray:
        """`seen` is the logarithm of the two shares' product, and `split` divides it between them.

        A third of the range of `split` stands for nobody immune, and a third for complete reporting. Values
        of `seen` above 0 stand for both.
        """
        log_seen, split = np.minimum(z["seen"], 0), np.clip(3 * ndtr(z["split"]) - 1, 0, 1)
        log_reported, log_susceptible = log_seen * (1 - split), log_seen * split
        v["reported_share"], v["immune_share"] = np.exp(log_reported), -np.expm1(log_susceptible) + 0.0
        v["protected_share"] = ndtr(z["unprotected"]) if "unprotected" in z else np.ones(len(split))
        v["immune_days"] = _IMMUNE_GENERATIONS * v["generation_time"] * np.exp(z.get("immune_days", 0.0))
        stated = self.knowledge.prior("immune_share") or self._range("immune_share")[0] > 1e-9
        naive, complete = 0.0 if stated else 1 - IMMUNITY, self._complete
        reported = self._laws["reported_share"].log_density(v["reported_share"]) + log_reported
        immune = self._laws["immune_share"].log_density(v["immune_share"]) + log_susceptible
        reported = np.where(log_reported < 0, np.log1p(-complete) + reported, np.log(complete))
        immune = np.where(log_susceptible < 0, np.log1p(-naive) + immune, np.log(naive))
        jacobian = np.where((split > 0) & (split < 1), np.log(-3 * log_seen), math.log(3))
        return reported + immune + np.where(log_seen < 0, jacobian, math.log(8) - 8 * z["seen"])

    def _reproduction(self, z: Values, v: Values, stretch: np.ndarray) -> np.ndarray:
        log_r = np.clip(z["r"] * stretch, -30, 30)
        v["r_start"] = np.exp(log_r)
        v["r0"] = v["r_start"] / (1 - v["immune_share"])
        log_prior = np.zeros(len(log_r))
        for name in sorted(self._laws.keys() & {"r0", "r_start"}):
            log_prior += self._laws[name].log_density(v[name]) + np.log(v[name])
        if self.common_source and not self.knowledge.priors.keys() & {"r0", "r_start"}:
            # What comes from food or water need not spread between people at all.
            log_prior = np.logaddexp(log_prior, _normal(log_r, math.log(0.5), 0.8))
        cv2 = v["generation_cv"] ** 2
        v["growth_rate"] = np.expm1(log_r * cv2) / (cv2 * v["generation_time"])
        return log_prior + np.log(stretch)

    def _arrivals(self, z: Values, v: Values) -> None:
        """Infections from outside. Their sizes are in proportion to what would be reported of them."""
        cases, mean = self.incidence, v["generation_time"]
        first, each = cases.first_day, 1 / v["reported_share"]
        span = max(self.generation.mean / 2, cases.spacing)
        early = cases.cases_between(first, first + span - cases.spacing) * self.generation.mean / (2 * span)
        # An outbreak begins with a few cases. Many at once, after none, are a common source.
        early = min(early, FIRST_FEW) if cases.shows_start else early
        v["seeded"] = max(early, 1.0) * np.exp(1.2 * z["seeded"]) * each
        v["seed_haste"] = np.exp(1.5 * z["seed_growth"]) / mean
        # From next to nothing up to half of the mean count, evenly on a log scale.
        usual = cases.reported / cases.width.sum()
        for name, probability in (("imports", IMPORTS), ("background", BACKGROUND)):
            place = _slab(z[name], probability)
            v[name] = np.where(place > 0, 0.5 * usual * 300 ** (place - 1), 0.0)
        v["imports"] = v["imports"] * each
        v["source_day"], v["source_size"] = np.full(len(mean), np.inf), np.zeros(len(mean))
        if self.common_source:
            last = cases.day_of_case(0.95 * cases.reported)
            onset = first - cases.spacing + (last - first + 2 * cases.spacing) * ndtr(z["source_day"])
            v["source_day"] = onset - v["incubation"]
            v["source_size"] = max(0.25 * cases.reported, 3) * np.exp(0.9 * z["source_size"]) * each

    @cached_property
    def _window(self) -> tuple[float, float, float]:
        """Three days: after the first few cases, about the peak, and before the last cases.

        People mostly act while an outbreak grows, so three quarters of unstated changes come before the
        second.
        """
        cases = self.incidence
        first = cases.day_of_case(min(8, 0.15 * cases.reported)) - cases.spacing / 2
        peak = max(cases.day_of_case(0.5 * cases.reported), first + cases.spacing)
        return first, peak, max(cases.day_of_case(0.97 * cases.reported), peak + cases.spacing)

    def _changes(self, z: Values, v: Values, stretch: np.ndarray) -> np.ndarray:
        mean, log_prior = v["generation_time"], np.zeros(len(stretch))
        for i in range(self.changes):
            v[f"ramp_{i}"] = _ramp(z[f"ramp_{i}"], mean)
            if i < len(self.stated):
                # A date does not say at what hour a measure took hold, or how late cases are dated.
                v[f"day_{i}"] = self.stated[i] - 0.4 + (0.5 + 0.05 * mean) * np.sinh(0.8 * z[f"day_{i}"])
            else:
                # The counts fix the middle of a gradual change. It still begins after the first cases.
                middle = np.interp(ndtr(z[f"day_{i}"]), (0, 0.75, 1), self._window)
                v[f"ramp_{i}"] = np.minimum(v[f"ramp_{i}"], 2 * (middle - self._window[0]))
                v[f"day_{i}"] = middle - v[f"ramp_{i}"] / 2
            v[f"log_factor_{i}"] = np.clip(z[f"factor_{i}"] * stretch, -30, 10)
        for i in range(self.changes):
            earlier = sum(v[f"log_factor_{j}"] * (v[f"day_{j}"] < v[f"day_{i}"]) for j in range(self.changes))
            log_factor = v[f"log_factor_{i}"]
            control = _normal(np.log(v["r_start"]) + earlier + log_factor, *_CONTROLLED_R)
            scaling = _normal(log_factor, *_SCALING[i < len(self.stated)])
            log_prior += np.log(stretch * (_CONTROL * np.exp(control) + (1 - _CONTROL) * np.exp(scaling)))
        return log_prior

    def parameters(self, v: Values) -> np.ndarray:
        """The rows that the filter takes."""
        p = np.empty((len(v["r0"]), f.CHANGES + f.CHANGE_SIZE * self.changes))
        columns: dict[int, np.ndarray | float] = {
            f.R_START: v["r_start"],
            f.GENERATION: v["generation_time"],
            f.GENERATION_CV: v["generation_cv"],
            f.INCUBATION: v["incubation"],
            f.INCUBATION_CV: min(max(self.incubation.sd / self.incubation.mean, 0.1), 1.0),
            f.SUSCEPTIBLE: v["susceptible"],
            f.PROTECTED_SHARE: v["protected_share"],
            f.IMMUNE_DAYS: v["immune_days"],
            f.REPORTED_SHARE: v["reported_share"],
            f.HETEROGENEITY: v["heterogeneity"],
            f.CLUSTERING: v["clustering"],
            f.TRANSMISSION_CV: v["transmission_cv"],
            f.REPORT_CV: v["report_cv"],
            f.SEEDED: v["seeded"],
            f.SEED_GROWTH: np.maximum(v["growth_rate"], 0) + v["seed_haste"],
            f.IMPORTS: v["imports"],
            f.BACKGROUND: v["background"] + _STRAY,
            f.SOURCE_DAY: v["source_day"],
            f.SOURCE_SIZE: v["source_size"],
        }
        for i in range(self.changes):
            first = f.CHANGES + f.CHANGE_SIZE * i
            columns |= {
                first: v[f"day_{i}"],
                first + 1: np.exp(v[f"log_factor_{i}"]),
                first + 2: v[f"ramp_{i}"],
            }
        for column, value in columns.items():
            p[:, column] = value
        return p

    def density(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior density and the log likelihood at rows of coordinates."""
        with np.errstate(all="ignore"):
            v, log_prior = self.values(x)
            allowed = np.isfinite(log_prior)
            p = self.parameters(v)[allowed]
            out = f.run_filter(p, self.bins).out
            log_likelihood = np.full(len(x), -np.inf)
            log_likelihood[allowed] = out[:, f.LOG_LIKELIHOOD] + self._total(out)
            log_likelihood -= np.log(_take_off(v))
        return log_prior, np.where(np.isfinite(log_likelihood), log_likelihood, -np.inf)

    def _total(self, out: np.ndarray) -> np.ndarray | float:
        """The log likelihood of the known total, which is trusted to 1%."""
        if (total := self.incidence.total) is None:
            return 0.0
        seen, reported = out[:, f.SEEN], self.incidence.reported
        variance = total * (1 - seen) * seen + (0.01 * total * seen) ** 2 + 1
        return -0.5 * ((reported - total * seen) ** 2 / variance + np.log(variance)) + np.log(seen)

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By importance resampling, so that each structure's prior sums to 1 whatever the bounds."""
        mean, sd = np.array(list(self.coordinates.values())).T
        for factor in (_SCREENED, 10 * _SCREENED):
            scores = rng.standard_normal((factor * count, len(mean)))
            with np.errstate(all="ignore"):
                log_weights = self.values(mean + sd * scores)[1] + 0.5 * (scores**2).sum(axis=1)
                weights = np.nan_to_num(np.exp(log_weights - log_weights.max()))
            if weights.any() and weights.sum() ** 2 > count / 8 * (weights @ weights):
                break
        if not weights.any():
            cause = "No model agrees with all that was stated."
            raise InputError(
                cause, "`bounds`", "Check the bounds and priors against each other, and the disease."
            )
        return (mean + sd * scores)[resample(weights, count, rng)]
