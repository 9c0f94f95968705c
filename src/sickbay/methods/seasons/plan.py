"""The study that is fitted to every outbreak: a model, placed in time and set on the baseline.

The default is Leonenko and Ivanov's SEIR model, with the force β I / (α N) and their durations. A disease
gives Erlang stages instead, of the shape that brings the generation time nearest to its known SD.
"""

from __future__ import annotations

import functools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sickbay.errors import InputError, require_choice, suggest
from sickbay.inference.surveillance import LEAST_K
from sickbay.model.graph import names
from sickbay.model.model import Model
from sickbay.study.disease import Disease
from sickbay.study.study import Study

Range = Sequence[float] | str

OBSERVATION_MODELS = {"normal": "normal", "poisson": "poisson", "negbin": "negbin(size)"}
FREE = (1e-7, 50.0)
# Only the share alpha can be infected, and beta is the rate of contact among them.
# The first cases stand apart from I, or new(I) would jump as the shift carried a week across day 0.
_SEIR: dict[str, Any] = {
    "title": "SEIR",
    "population": 1,
    "parameters": {
        "alpha": {"bounds": [0.01, 1]},
        "beta": {"bounds": list(FREE), "value": 0.35},
        "gamma": 0.39,
        "delta": 0.133,
        "i0": 1e-4,
    },
    "define": {"susceptible": "alpha * N"},
    "flows": {
        "S -> E": {"force": "beta * (I + First) / susceptible"},
        "E -> I": {"rate": "gamma"},
        "I -> R": {"rate": "delta"},
        "First -> R": {"rate": "delta"},
    },
    "initial": {"S": "(alpha - i0) * N", "First": "i0 * N", "R": "rest"},
    "observe": {"cases": {"model": "new(I)"}},
}
_SHIFT, _K = {"bounds": [5, 120], "value": 15}, {"bounds": [LEAST_K, 1], "value": 0.95}
_SIZE = {"bounds": [0.5, 1e5], "value": 50}
_MOST_STAGES = 12
_KEPT = ("population", "step", "parameters", "define", "flows", "initial")


@dataclass(frozen=True)
class Plan:
    """`tables` is the study as JSON. `scaled` names the default parameters that follow an outbreak's size."""

    tables: str
    scaled: tuple[str, ...] = ()
    is_default: bool = False

    @property
    def study(self) -> Study:
        return _study(self.tables)

    @property
    def described(self) -> dict[str, Any]:
        """Each parameter's bounds, or its fixed value."""
        parameters = self.study.model.parameters
        return {name: p.bounds or p.value for name, p in parameters.items() if name not in ("N", "baseline")}

    @property
    def shaping(self) -> list[str]:
        """The estimated parameters that shape the curve, as those of the noise do not."""
        noise = names("parameter", *self.study.observed[0].noise.args)
        return [name for name in self.study.model.estimated if name not in noise]

    def model_for(self, baseline: float, people: float, excess: float, fixed: Mapping[str, float]) -> Model:
        """The model of an outbreak with `excess` cases above its baseline, and further parameters fixed."""
        model = self.study.model
        if self.is_default and math.isnan(people):
            # Any population gives the same curve, so long as alpha and i0 have room.
            people = 30 * excess
        values = {"baseline": baseline} | ({} if math.isnan(people) else {"N": people}) | dict(fixed)
        parameters = dict(model.parameters)
        # The usual i0 and least alpha suit outbreaks that reach a few people in a hundred.
        share = excess / people
        if "i0" in self.scaled:
            values.setdefault("i0", min(1e-4, share / 300))
        if "alpha" in self.scaled:
            parameters["alpha"] = replace(
                parameters["alpha"], bounds=(min(0.01, share / 2), 1.0), value=min(1.3 * share, 1)
            )
        parameters |= {
            name: replace(parameters[name], value=value, bounds=None) for name, value in values.items()
        }
        return replace(model, parameters=parameters)


@functools.lru_cache(maxsize=8)
def _study(tables: str) -> Study:
    return Study.from_tables(json.loads(tables))


def _seir(disease: Disease) -> dict[str, Any]:
    """The default model's tables, with what is known of the disease in place of their durations."""
    parameters, generation = dict(_SEIR["parameters"]), disease.generation_time
    if generation is None:
        parameters |= {"gamma": 1 / disease.incubation.mean} if disease.incubation else {}
        return _SEIR | {"parameters": parameters}
    latent = disease.latent_share * generation.mean

    def infectious(shape: int) -> float:
        """An infection comes, on average, (1 + 1 / shape) / 2 of the way through a mean stay."""
        return 2 * (generation.mean - latent) / (1 + 1 / shape)

    def sd(shape: int) -> float:
        return math.sqrt(
            latent**2 / shape + (infectious(shape) / shape) ** 2 * (shape + 1) * (shape + 5) / 12
        )

    shape = min(range(1, _MOST_STAGES + 1), key=lambda shape: abs(sd(shape) - generation.sd))
    beta = {"bounds": list(FREE), "value": min(1.5 / infectious(shape), FREE[1])}
    parameters |= {"beta": beta, "gamma": 1 / latent, "delta": 1 / infectious(shape)}
    stays = {
        flow: {"after": f"erlang(1 / {law['rate']}, {shape})"}
        for flow, law in _SEIR["flows"].items()
        if "rate" in law
    }
    return _SEIR | {"parameters": parameters, "flows": _SEIR["flows"] | stays}


def make_plan(
    study: Study | None,
    disease: Disease,
    *,
    weekly: bool = False,
    noise: str | None = None,
    overrides: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    has_population: bool = True,
) -> Plan:
    base = Study.from_tables(_seir(disease)) if study is None else study
    entry = _observed(base)
    if noise is not None:
        require_choice("noise", noise, OBSERVATION_MODELS)
        if noise != "normal" and not weekly:
            cause = "Interpolated days are not counts, so they have no count likelihood."
            raise InputError(cause, "`noise`", "Add `fit='weekly'`.")
    negbin = OBSERVATION_MODELS["negbin"]
    law = OBSERVATION_MODELS[noise] if noise else entry.get("noise", negbin) if weekly else "normal"
    first_day = base.tables.get("data", {}).get("first_day") if names("parameter", base.first_day) else None
    added = {"k": _K, "baseline": 0.0} | ({} if first_day else {"shift": _SHIFT})
    if law == negbin and "size" not in base.model.parameters:
        added["size"] = _SIZE
    for name in added.keys() & {*base.model.parameters, *base.model.defined, *base.model.compartments}:
        cause = f'seasons adds a parameter "{name}" of its own.'
        raise InputError(cause, base.places("parameters", name), "Give the study's another name.")
    tables: dict[str, Any] = {key: base.tables[key] for key in _KEPT if key in base.tables}
    tables["title"] = base.title
    tables["parameters"] = tables.get("parameters", {}) | added
    tables["data"] = {"first_day": first_day or "shift"}
    expected = f"({entry['model']}) + {7 if weekly else 1} * k * baseline"
    tables["observe"] = {"cases": {"model": expected, "noise": law}}
    if has_population:
        tables["population"] = base.model.parameters["N"].value if "N" in base.model.parameters else 1
    # A parameter that only the study's own noise, totals or first_day used has nothing left to determine it.
    used = set(re.findall(r"\w+", json.dumps(tables | {"parameters": None}, ensure_ascii=False)))
    tables["parameters"] = {name: value for name, value in tables["parameters"].items() if name in used}
    plan = _adjusted(Study.from_tables(tables, base.places), overrides or {}, bounds or {})
    left = [name for name in ("alpha", "i0") if name not in {**(overrides or {}), **(bounds or {})}]
    return Plan(json.dumps(plan.tables), tuple(left) if study is None else (), study is None)


def _observed(study: Study) -> Mapping[str, Any]:
    series = [observed for observed in study.observed if not observed.is_total]
    if len(series) != 1 or not series[0].counts_new or series[0].extra_column:
        remedy = 'Give [observe] one line that needs no other column, such as cases = { model = "new(I)" }.'
        raise InputError("seasons needs one series of new cases.", study.places("observe"), remedy)
    return study.tables["observe"][series[0].name]


def _adjusted(study: Study, overrides: Mapping[str, float], bounds: Mapping[str, Range]) -> Study:
    _require_settable("overrides", overrides, study)
    entries = dict(study.tables["parameters"])
    for name, (lower, upper) in ranges("bounds", bounds, study).items():
        if name in overrides:
            raise InputError(f"{name} is also fixed by `overrides`.", "`bounds`", "Give only one of the two.")
        value = study.model.parameters[name].value
        start = None if value is None else min(max(value, lower), upper)
        entries[name] = {"bounds": [lower, upper], "value": start}
    study = study.revised({"parameters": entries}).fixing(overrides)
    fixed = {name: p.value or 0 for name, p in study.model.parameters.items() if not p.bounds and name != "N"}
    for condition in study.model.conditions:
        if set(names("parameter", condition.quantity)) <= set(fixed):
            condition.check(fixed)
    return study


def _require_settable(argument: str, given: Mapping[str, Any], study: Study) -> None:
    known = [name for name in study.model.parameters if name not in ("N", "baseline")]
    for name in given:
        if name not in known:
            remedy = "Give `population`." if name == "N" else suggest(name, known)
            raise InputError(f'"{name}" is not a parameter that can be set here.', f"`{argument}`", remedy)


def ranges(argument: str, given: Mapping[str, Range], study: Study) -> dict[str, tuple[float, float]]:
    """Checked pairs of limits, by parameter."""
    _require_settable(argument, given, study)
    checked = {}
    for name, pair in given.items():
        try:
            lower, upper = map(float, {"free": FREE}.get(pair, ()) if isinstance(pair, str) else pair)
        except (TypeError, ValueError):
            lower = upper = math.nan
        if not -math.inf < lower < upper < math.inf:
            remedy = f"Give two finite numbers, the lower first: `{argument}={{'{name}': (0.2, 8)}}`."
            raise InputError(f"{pair!r} is not a range for {name}.", f"`{argument}`", remedy)
        checked[name] = (lower, upper)
    return checked
