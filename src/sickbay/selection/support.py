"""What a search's candidates say together: the weight of each feature, and the spread of R0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses import outline
from sickbay.inference.goodness import akaike_weights
from sickbay.model.reproduction import r0, r_start
from sickbay.report.text.wording import listed, number, percent
from sickbay.selection.features import NO, YES, StageLaw
from sickbay.selection.search import Candidate
from sickbay.selection.space import Space

SURE = 0.9
ABSENT = "absent"
Support = dict[str, dict[str, float]]


def weights_of(candidates: Sequence[Candidate]) -> np.ndarray:
    return akaike_weights(np.array([candidate.score for candidate in candidates]))


def entries_of(candidates: Sequence[Candidate], space: Space) -> list[dict[str, Any]]:
    """The candidates as result.json lists them."""
    return [
        {
            "title": title_of(candidate, space),
            "objective": candidate.objective,
            "aicc": candidate.aicc,
            "penalty": candidate.penalty,
            "weight": weight,
            "r0": r0(candidate.study.model, candidate.values),
            "stages": outline.stages_of(candidate.study.model, candidate.values),
            "features": dict(candidate.choice),
            "parameters": dict(zip(candidate.problem.names, candidate.x, strict=True)),
        }
        for candidate, weight in zip(candidates, weights_of(candidates), strict=True)
    ]


def title_of(candidate: Candidate, space: Space) -> str:
    """Such as "E fixed 3 d, 68% skip > I fixed 1.7 d (infects); initial immunity"."""
    model, varied = candidate.study.model, {f.subject for f in space.features if isinstance(f, StageLaw)}
    stages = [
        f"{s['name']} {s['law']} {number(s['mean'], 2)} d"
        + f", {percent(s['skip'])} skip" * (s["skip"] > 0)
        + " (infects)" * (s["name"] in model.infectious)
        for s in outline.stages_of(model, candidate.values)
        if s["name"] in varied and s["mean"]
    ]
    extras = [
        feature.name if option == YES else f"{option} {feature.name}"
        for feature in space.features
        if (option := candidate.choice.get(feature.name, NO)) != NO and not feature.of_a_stage
    ]
    return "; ".join([" → ".join(stages), *extras]).strip("; ") or "as given"


def support_of(candidates: Sequence[Candidate], weights: np.ndarray, space: Space) -> Support:
    """For each feature, the summed weight of each option. A stage's features are absent where it is."""
    support: Support = {}
    for feature in (feature for feature in space.features if feature.name):
        sums: dict[str, float] = defaultdict(float)
        for candidate, weight in zip(candidates, weights, strict=True):
            sums[candidate.choice.get(feature.name, ABSENT)] += float(weight)
        support[feature.name] = dict(sorted(sums.items(), key=lambda item: -item[1]))
    return support


def support_table(support: Support, stability: Support) -> pd.DataFrame:
    rows = [
        {"feature": name, "option": option, "weight": round(weight, 3)}
        | ({"chosen with noise": stability[name].get(option, 0.0)} if stability else {})
        for name, options in support.items()
        for option, weight in options.items()
        if weight >= 0.005 or stability.get(name, {}).get(option)
    ]
    return pd.DataFrame(rows, columns=None if rows else ["feature", "option", "weight"])


def support_findings(support: Support, space: Space, winner: Candidate) -> list[str]:
    lines, backed, against, unsettled = (list[str]() for _ in range(4))
    for feature in (feature for feature in space.features if feature.name):
        options = support[feature.name]
        present = 1 - options.get(ABSENT, 0)
        if feature.name not in winner.choice or present < 0.05:
            continue
        weight = 1 - options.get("exponential" if isinstance(feature, StageLaw) else NO, 0) / present
        if not isinstance(feature, StageLaw):
            (backed if weight >= SURE else against if weight <= 1 - SURE else unsettled).append(
                f"{feature.name} ({abs(weight):.2f})"
            )
        elif weight >= SURE:
            lines.append(f"Time in {feature.subject} is not exponential: weight {weight:.2f}.")
        else:
            lines.append(f"Time in {feature.subject} may be exponential: weight {abs(1 - weight):.2f}.")
    for opening, names in (
        ("The data support", backed),
        ("They leave open", unsettled),
        ("They do not call for", against),
    ):
        lines += [f"{opening if backed else opening.replace('They', 'The data')} {listed(names)}."] * bool(
            names
        )
    return lines


def r0_spread(supported: Sequence[Candidate]) -> tuple[dict[str, Any], list[str]]:
    """R0 across the well-supported candidates, and a sentence on it."""
    pairs = np.array(
        [[measure(c.study.model, c.values) for measure in (r0, r_start)] for c in supported], float
    )
    if not np.isfinite(pairs).all():
        return {"candidates": len(supported), "lowest": None, "highest": None, "mean": None}, []
    (low, start_low), (high, start_high) = pairs.min(axis=0), pairs.max(axis=0)
    mean = weights_of(supported) @ pairs[:, 0]
    spread = {"candidates": len(supported), "lowest": low, "highest": high, "mean": mean}
    if len(supported) == 1:
        return spread, ["No other candidate is well supported."]
    sentence = (
        f"Across the {len(supported)} well-supported candidates, R0 runs from "
        f"{number(low, 2)} to {number(high, 2)}"
    )
    if high > 1.05 * start_high:
        sentence += (
            ", and the number infected by one case at the start from "
            f"{number(start_low, 2)} to {number(start_high, 2)}"
        )
    return spread, [
        sentence + (": it depends on the model more than the data can settle." if high > 1.5 * low else ".")
    ]
