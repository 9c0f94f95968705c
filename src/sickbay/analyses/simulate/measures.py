"""What an ensemble of runs comes to: the keys of the result, and its tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.simulate.ensemble import Ensemble, half_width
from sickbay.engine.stochastic.ledger import SIZES

_LEVELS = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}


def _kinds(major: np.ndarray) -> dict[str, np.ndarray]:
    return {"all": np.ones(len(major), bool), "major": major, "minor": ~major}


def _mean_curves(made: Ensemble, kind: str) -> np.ndarray:
    sums = {"all": made.sums.sum(axis=0), "minor": made.sums[0], "major": made.sums[1]}[kind]
    return sums / _kinds(made.major)[kind].sum()


def _spread(numbers: np.ndarray) -> dict[str, float]:
    """`lower` to `upper` holds the middle 90% of the runs that have this measure."""
    numbers = numbers[np.isfinite(numbers)]
    found = [numbers.mean(), *np.quantile(numbers, [0.5, 0.05, 0.95])] if len(numbers) else [math.nan] * 4
    return dict(zip(("mean", "median", "lower", "upper"), found, strict=True))


def _wilson(share: float, count: int) -> list[float]:
    """A 95% interval for the chance, from the number of runs alone."""
    pull = 1.96**2 / count
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return [min(max((share + pull / 2 + sign * reach) / (1 + pull), 0), 1) for sign in (-1, 1)]


def _shape(times: np.ndarray, curve: np.ndarray) -> dict[str, float]:
    top = int(curve.argmax())
    return {"peak": curve[top], "peak_day": times[top], "width": half_width(times, curve, curve[top])}


def summary(
    made: Ensemble, names: Sequence[str], times: np.ndarray, rows: np.ndarray, people: float
) -> dict[str, Any]:
    infected = made.last[:, 0]
    groups: dict[str, Any] = {}
    for kind, chosen in _kinds(made.major).items():
        if not chosen.any():
            groups[kind] = {"runs": 0}
            continue
        mean = _mean_curves(made, kind)
        measures = {"peak": made.peaks, "peak_day": made.peak_days, "width": made.widths}
        groups[kind] = {
            "runs": chosen.sum(),
            "infected": _spread(infected[chosen]),
            "attack_rate": _spread(infected[chosen] / people),
            "duration": _spread(made.ended[chosen]),
            "compartments": {
                name: {key: _spread(each[chosen, i]) for key, each in measures.items()}
                for i, name in enumerate(names)
            },
            "mean_curve": {name: _shape(times, mean[:, i]) for i, name in enumerate(names, SIZES)},
        }
    mean = _mean_curves(made, "all")
    return {
        "runs": {"infected": infected.astype(np.int64)},
        "infected": infected.mean(),
        "major_share": made.major.mean(),
        "major_share_interval": _wilson(made.major.mean(), len(infected)),
        "mean_curve": groups["all"]["mean_curve"],
        "time": times[rows],
        "compartments": {name: mean[rows, i] for i, name in enumerate(names, SIZES)},
        "outbreaks": groups,
    }


def runs_table(made: Ensemble, names: Sequence[str], shown: Sequence[str], people: float) -> pd.DataFrame:
    infected = made.last[:, 0].astype(np.int64)
    columns = {"run": np.arange(len(infected)), "major": made.major, "infected": infected}
    columns |= {"attack rate": infected / people, "duration": made.ended}
    for name in shown:
        i = names.index(name)
        columns |= {
            f"peak {name}": made.peaks[:, i].astype(np.int64),
            f"day of peak {name}": made.peak_days[:, i],
        }
        columns[f"width {name}"] = made.widths[:, i]
    return pd.DataFrame(columns)


def bands_table(made: Ensemble, names: Sequence[str], times: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    parts, held = [], np.minimum(np.arange(len(rows)), made.banded.shape[1] - 1)
    for kind, chosen in _kinds(made.major[: len(made.banded)]).items():
        if not chosen.any():
            continue
        sizes = made.banded[chosen, : len(rows), SIZES:]
        levels = np.quantile(sizes, list(_LEVELS.values()), axis=0)[:, held]
        columns = {"outbreaks": kind, "compartment": np.repeat(names, len(rows))}
        columns |= {
            "day": np.tile(times[rows], len(names)),
            "mean": _mean_curves(made, kind)[rows, SIZES:].T.ravel(),
        }
        parts.append(
            pd.DataFrame(columns | {key: level.T.ravel() for key, level in zip(_LEVELS, levels, strict=True)})
        )
    return pd.concat(parts, ignore_index=True)


def comparison(results: Mapping[str, Mapping[str, Any]], watched: str) -> pd.DataFrame:
    """A row for each scenario: the mean size of all its runs, and then the means of its major outbreaks."""
    titles, rows = ["attack rate", "duration", f"peak {watched}", "peak day", "width"], []
    for name, own in results.items():
        major, means = own["outbreaks"]["major"], [math.nan] * len(titles)
        if major["runs"]:
            found = (major["attack_rate"], major["duration"], *major["compartments"][watched].values())
            means = [spread["mean"] for spread in found]
        rows.append([name, own["r0"], own["infected"], own["major_share"], *means])
    return pd.DataFrame(rows, columns=["scenario", "r0", "mean infected", "major share", *titles])


def outbreaks_table(own: Mapping[str, Any], shown: Sequence[str]) -> pd.DataFrame:
    """Each measure's spread over the major runs, and over the minor ones."""
    rows = []
    for kind in ("major", "minor"):
        group = own["outbreaks"][kind]
        if not group["runs"]:
            continue
        found = {
            "infected": group["infected"],
            "attack rate": group["attack_rate"],
            "days": group["duration"],
        }
        for name in shown:
            titles = (f"peak {name}", f"day of peak {name}", f"width of {name} at half peak")
            found |= dict(zip(titles, group["compartments"][name].values(), strict=True))
        for measure, spread in found.items():
            numbers = dict(zip(("mean", "median", "5%", "95%"), spread.values(), strict=True))
            rows.append({"outbreaks": kind, "runs": group["runs"], "measure": measure} | numbers)
    return pd.DataFrame(rows)
