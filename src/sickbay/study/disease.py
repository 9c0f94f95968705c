"""What is known before the counts are read: a disease's natural history, and what the user states."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sickbay.data.table import expanded
from sickbay.errors import InputError, suggest
from sickbay.model.priors import Prior, parse_prior
from sickbay.model.scope import at
from sickbay.study import text

FORMAT = 1
DISEASES = Path(__file__).parents[1] / "diseases"
SHORTEST_DAYS, LONGEST_DAYS = 0.1, 365.0
DiseaseLike = str | os.PathLike[str]
# What a disease file may hold a prior for, besides its durations.
_PRIORS = ("r0", "r_start", "reported_share", "immune_share")
# A mean that the user states is still taken from other outbreaks than this one.
_STATED_UNCERTAINTY = 0.1


@dataclass(frozen=True)
class Duration:
    """The `mean` and `sd` between people, in days. `uncertainty` is the prior SD of the mean's logarithm."""

    mean: float
    sd: float
    uncertainty: float = _STATED_UNCERTAINTY
    source: str = ""

    @property
    def shape(self) -> float:
        """That of the gamma law with this mean and SD."""
        return (self.mean / self.sd) ** 2

    @property
    def prior(self) -> Prior:
        """The prior of the mean: lognormal, with `mean` as its median."""
        centre = self.mean * math.exp(self.uncertainty**2 / 2)
        return parse_prior(f"lognormal({centre!r}, {centre * math.expm1(self.uncertainty**2) ** 0.5!r})")


# With no disease given: 95% of the prior lies from 1.6 to 36 days, which spans people's acute infections.
ANY_GENERATION_TIME = Duration(7.5, 3.0, 0.8)
# About the mixture of the bundled diseases: a median of 3.5, with 95% from 0.6 to 21.
ANY_R0 = "lognormal(5.3, 5.9)"


@dataclass(frozen=True)
class Disease:
    """What is not known is None. `latent` is the mean days from infection until infectious.

    `common_source` is the prior probability that an outbreak holds one exposure of many people at once.
    """

    title: str = ""
    generation_time: Duration | None = None
    incubation: Duration | None = None
    latent: float | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    common_source: float = 0.05

    @property
    def latent_share(self) -> float:
        """The part of the generation time that passes before someone is infectious."""
        if self.generation_time and (latent := self.latent or (self.incubation and self.incubation.mean)):
            return min(latent / self.generation_time.mean, 0.85)
        return 0.55

    @property
    def presymptomatic(self) -> float | None:
        """The mean days for which someone is infectious before onset."""
        if self.incubation is None or self.generation_time is None:
            return None
        return max(self.incubation.mean - self.latent_share * self.generation_time.mean, 0.0)


@dataclass(frozen=True)
class Knowledge:
    """All that the user states, which binds every candidate.

    `priors` and `bounds` are by quantity, and the former replace the disease's. `interventions` are the
    days, on the table's clock, from which transmission may differ.
    """

    disease: Disease = Disease()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    interventions: tuple[float, ...] = ()

    def prior(self, name: str) -> Prior | None:
        """The user's prior for a quantity, or else the disease's."""
        durations = {"generation_time": self.disease.generation_time, "incubation": self.disease.incubation}
        duration = durations.get(name)
        if name == "r_start" and "r0" in self.priors:
            return self.priors.get(name)
        return self.priors.get(name) or (duration.prior if duration else self.disease.priors.get(name))

    @property
    def fixes_generation_time(self) -> bool:
        stated = {*self.priors, *self.bounds}
        return bool(self.disease.generation_time or stated & {"generation_time", "latent", "infectious"})


def usual_reported_share(population: float) -> Prior:
    """A school or a ship notices most of its cases. A city may see one in a hundred."""
    return parse_prior(f"beta({0.6 + 0.9 / (1 + population / 2000)}, 1)")


def disease_names() -> list[str]:
    return sorted(path.stem for path in DISEASES.glob("*.toml"))


def open_disease(
    disease: DiseaseLike | None = None,
    generation_time: Sequence[float] | None = None,
    incubation: Sequence[float] | None = None,
) -> Disease:
    """A bundled disease or a file, with any (mean, SD) that the user gives in place of its own."""
    known = Disease() if disease is None else _read(_path_of(disease))
    if generation_time is not None:
        stated = stated_duration(generation_time, "`generation_time`")
        latent = known.latent_share * stated.mean if known.latent else None
        known = replace(known, generation_time=stated, latent=latent)
    if incubation is not None:
        known = replace(known, incubation=stated_duration(incubation, "`incubation`"))
    return known


def parse_priors(laws: Mapping[str, str] | None) -> dict[str, Prior]:
    """The argument `prior`: a law's text for each quantity."""
    if not isinstance(laws or {}, Mapping):
        raise InputError(
            "This is not a law for each name.", "`prior`", "Write `prior={'r0': 'gamma(3, 4)'}`."
        )
    with at("`prior`"):
        return {name: parse_prior(str(law)) for name, law in (laws or {}).items()}


def stated_duration(pair: Any, place: str) -> Duration:
    try:
        mean, sd = map(float, () if isinstance(pair, str) else pair)
    except (TypeError, ValueError):
        raise InputError("This is not two numbers.", place, "Give the mean and the SD, in days.") from None
    return _checked(Duration(mean, sd), place)


def _checked(duration: Duration, place: str) -> Duration:
    _require(duration.mean, "The mean", SHORTEST_DAYS, LONGEST_DAYS, place)
    _require(duration.sd, "The SD", duration.mean / 100, 2 * duration.mean, place)
    _require(duration.uncertainty, "The uncertainty", 0.001, 1, place)
    return duration


def _require(value: Any, what: str, lowest: float, highest: float, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not lowest <= value <= highest:
        cause = f"{what} is {'missing' if value is None else repr(value)[:40]}."
        raise InputError(cause, place, f"Give a number from {lowest:g} to {highest:g}.")
    return float(value)


def _path_of(disease: DiseaseLike) -> Path:
    if not isinstance(disease, str | os.PathLike):
        raise InputError("This is not a disease.", "`disease`", "Give its name, or the path of a file.")
    if (name := str(disease).strip().lower()) in disease_names():
        return DISEASES / f"{name}.toml"
    path = expanded(disease)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a long name.
        cause = f'"{str(disease)[:80]}" is not a bundled disease or a file.'
        raise InputError(cause, "`disease`", suggest(name, disease_names()))
    return path


def _read(path: Path) -> Disease:
    places = text.Places(str(path), text.decode(text.read_bytes(path), str(path)))
    keys = text.parse_toml(places.text, places.name)

    def section(allowed: Iterable[str], *names: str) -> Mapping[str, Any]:
        entry = keys
        for name in names:
            entry = entry.get(name, {})
            if not isinstance(entry, dict):
                remedy = f"Write [{'.'.join(names)}] on a line of its own, with its keys below."
                raise InputError(f"{name} is not a table.", places(*names), remedy)
        for key in entry.keys() - set(allowed):
            raise InputError(f'"{key[:80]}" is not a key here.', places(*names, key), suggest(key, allowed))
        return entry

    def duration(name: str) -> Duration | None:
        if not (entry := section(("mean", "sd", "uncertainty", "source"), name)):
            return None
        numbers = (entry.get("mean"), entry.get("sd"), entry.get("uncertainty", _STATED_UNCERTAINTY))
        return _checked(Duration(*numbers, str(entry.get("source", ""))), places(name))  # type: ignore[arg-type]

    def prior(name: str) -> Prior:
        with at(places("priors", name)):
            return parse_prior(str(section(("law", "source"), "priors", name).get("law", "")))

    section(("format", "title", "generation_time", "incubation", "latent", "priors", "common_source"))
    if keys.get("format", FORMAT) != FORMAT:
        raise InputError(f"This sickbay reads disease files of format {FORMAT}.", places("format"))
    if not keys.keys() - {"format", "title"}:
        raise InputError(
            "This file says nothing of the disease.",
            places.name,
            "Add [generation_time], with a mean and an sd.",
        )
    known = Disease(
        str(keys.get("title", path.stem))[:80],
        duration("generation_time"),
        duration("incubation"),
        priors={name: prior(name) for name in section(_PRIORS, "priors")},
    )
    if entry := section(("mean", "source"), "latent"):
        longest = known.generation_time.mean if known.generation_time else LONGEST_DAYS
        known = replace(
            known, latent=_require(entry.get("mean"), "The mean", 0.01, longest, places("latent"))
        )
    if entry := section(("probability", "source"), "common_source"):
        probability = _require(entry.get("probability"), "The probability", 0, 1, places("common_source"))
        known = replace(known, common_source=probability)
    return known
