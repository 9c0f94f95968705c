"""The models of a forecast and their priors: a study's own, or a short list for a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sickbay.data import Counts
from sickbay.errors import InputError
from sickbay.selection import features
from sickbay.selection.columns import Columns
from sickbay.selection.draft import Draft, split_call
from sickbay.selection.ranges import Ranges, entry
from sickbay.selection.skeleton import space_for
from sickbay.study.study import Study

# By parameter; "stage" is the days in a counted stage. docs/forecast.md gives the sources.
DURATIONS = {
    "wide": {"latent": "lognormal(3, 2.7)", "infectious": "lognormal(3, 2.2)", "stage": "lognormal(6, 6)"},
    "influenza": {
        "latent": "lognormal(1.6, 0.5)",
        "infectious": "lognormal(2, 1)",
        "stage": "lognormal(4, 2)",
    },
}
_DISPERSION = "lognormal(120, 250)"
_OTHERS = {
    "immune_share": "beta(1.2, 2)",
    "reported_share": "beta(1.5, 1)",
    "protection": "lognormal(0.05, 0.07)",
}
# The cases that one case causes at the start, with the immune allowed for.
_REPRODUCTION = {"bounds": [0.5, 30], "value": 2, "prior": "lognormal(3.2, 2.3)"}
# Beyond this population the share that an outbreak reaches and that is reported may be tiny.
_CLOSED_COMMUNITY = 10_000
# Each structure's laws, what keeps its counts below the population, and its prior weight.
_STRUCTURES = (
    ("exponential", "", 1),
    ("exponential", "scale", 2),
    ("peaked", "", 1),
    ("peaked", "scale", 3),
    ("peaked", "protection", 1),
    ("peaked", "background", 1),
)
_SUB_STAGES, _STARTS = 4, 8


@dataclass(frozen=True, eq=False)
class Candidate:
    """A study whose series all have a count likelihood, and its weight before the data."""

    study: Study
    weight: float = 1.0
    # A user's model may have wide flat priors and many optima. A table's candidates have neither.
    starts: int = 80


def own_candidate(study: Study, priors: str, totals: bool, counts: Counts) -> list[Candidate]:
    """The study, with negative binomial noise in place of least squares, which has no law to draw from."""
    draft = Draft(study.tables, {})
    observe = draft.tables["observe"]
    known = {n: own for n, own in draft.tables.get("totals", {}).items() if totals and own.get("weight", 1)}
    for observed in study.observed:
        if not observed.noise.is_likelihood and not observed.is_total:
            size = draft.estimate("dispersion", "dispersion")
            draft.parameters[size]["prior"] = _DISPERSION
            observe[observed.name] |= {"noise": f"negbin({size})", "weight": 1}
        elif not observed.noise.is_likelihood and observed.name in known:
            known[observed.name] |= {"noise": "poisson", "weight": 1}
    if priors != "wide":
        plain = [n for n in ("latent", "infectious") if n in study.model.estimated]
        if not (plain := [name for name in plain if "prior" not in draft.parameters[name]]):
            cause = "This study estimates no parameter named latent or infectious that lacks a prior."
            raise InputError(
                cause, "`priors`", f'Write priors in the study: prior = "{DURATIONS[priors]["latent"]}".'
            )
        for name in plain:
            draft.parameters[name]["prior"] = DURATIONS[priors][name]
    changes = {"parameters": draft.parameters, "observe": observe, "totals": known}
    return [Candidate(study.revised(changes, counts))]


def table_candidates(
    columns: Columns, ranges: Ranges, priors: str, totals: bool, counts: Counts
) -> list[Candidate]:
    """Chains from infection to the counted stages, which differ in their laws and in what limits them."""
    columns = replace(columns, counts=counts, total=columns.total if totals else None)
    first = columns.series((columns.census + columns.new)[0])
    if not first.values.any():
        raise InputError(f"{first.name} has no cases yet, so there is no outbreak to follow.", counts.name)
    # The first case comes before the first report, unless early reports are only a background.
    seen = -float(first.time[first.values >= first.values.max() / 10][0])
    lead = 8 * counts.spacing + 20 * math.log(2 + first.values[0])
    # Unlike a search, a forecast does not ask whether anyone is immune, so the share may be as low as none.
    limited = {"start": (seen, lead), "immune": (0.0, 0.99), **ranges}
    space, found = space_for(columns, limited), []
    limits: dict[str, list[type]] = {"": [], "protection": [features.Protection]}
    limits["scale"] = [features.Immunity, *[features.Reporting] * (not columns.census)]
    if columns.population > _CLOSED_COMMUNITY:
        limits["protection"] += limits["scale"]
    if columns.new:
        limits["background"] = [features.Background, *limits["scale"]]
    for laws, limit, weight in _STRUCTURES:
        if limit in limits:
            added = [f for f in space.features if type(f) in limits[limit]]
            choice = {f.name: "full" if type(f) is features.Protection else features.YES for f in added}
            tables = space.tables(choice)[0]
            if features.Reporting in limits[limit] and "R" not in tables["initial"]:
                # The search lets under-reporting stand for immunity too, but their final sizes differ.
                tables["parameters"]["immune_share"] = entry(limited, "immune", "immune_share")
                tables["initial"]["R"] = "immune_share * N"
                choice["initial immunity"] = features.YES
            tables["title"] = ", ".join([f"{laws} stages", *choice])
            _set_priors(tables, ranges, priors, columns.population > _CLOSED_COMMUNITY)
            tables["parameters"]["start"]["prior"] = f"normal({seen:g}, {(lead - seen) / 2:g})"
            for flow in tables["flows"].values() if laws == "peaked" else ():
                if "after" in flow:
                    flow["after"] = f"erlang({split_call(flow['after'])[1][0]}, {_SUB_STAGES})"
            study = Study.from_tables(tables, space.study.places, counts)
            found.append(Candidate(own_candidate(study, "wide", totals, counts)[0].study, weight, _STARTS))
    return found


def _set_priors(tables: dict[str, Any], ranges: Ranges, priors: str, large: bool) -> None:
    """A range that the user gave is all that is known of its parameter, so it gets no other prior."""
    parameters: dict[str, Any] = tables["parameters"]
    known: Mapping[str, str] = DURATIONS[priors] | _OTHERS | {"dispersion": _DISPERSION}
    if "beta" not in ranges:
        del parameters["beta"]
        parameters["reproduction"] = dict(_REPRODUCTION)
        susceptible = " / (1 - immune_share)" * ("immune_share" in parameters)
        tables["define"] = {"beta": f"reproduction / infectious{susceptible}"}
    for name, own in parameters.items():
        kind = "dispersion" if name.startswith("dispersion") else name
        kind = "stage" if name.endswith("_days") else kind
        if {name, kind, name.removesuffix("_share")} & set(ranges):
            continue
        if name == "immune_share" and large and "reported_share" not in parameters:
            own |= entry({}, "immune", usual=(0, 0.5, 0.9999))
        elif kind in known and not (large and name == "reported_share"):
            own["prior"] = known[kind]
        elif name.endswith(("_share", "_background")):
            own["prior"] = "loguniform"
