"""Back-tests on two surveillance files, one to four weeks ahead: each place alone, and all together.

python benchmarks/forecast_seasons.py [DATA] [EVERY], where DATA holds russia-ari/ and ilinet/ (default:
../shared/data). Origins are every EVERY-th week (default 26) from October to April, after a place's first two
years and before June 2025. The constants of the forecast of one place were chosen on the development places:
every fourth, in the file's order.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from tables import DATA, by_default, publish
from trials import attempted, left_out

import sickbay
from sickbay.data import Counts, read_groups

OPTIONS = {"backtest": True, "draws": 500, "workers": 1}
FILES = {
    "Russian cities": (
        "russia-ari/zab_cities_all.csv",
        "wd_total",
        sickbay.Reading(time="cld_year,week_number", weeks="jan1", group="town_name"),
    ),
    "ILINet": ("ilinet/ILINet_states.csv", "ILITOTAL", sickbay.Reading(group="REGION")),
}


def possible_origins(counts: Counts, column: str) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(counts.dates[~np.isnan(counts.numbers(column))])[104:-4]
    return dates[((dates.month >= 10) | (dates.month <= 4)) & (dates < "2025-06-01")]


def row(scores: pd.DataFrame) -> dict[str, object]:
    sums = scores.groupby("location")[["wis", "flat_wis"]].sum()
    by_place = sums["wis"] / sums["flat_wis"]
    by_week = scores.groupby("days_ahead")[["wis", "flat_wis"]].sum()
    held = {
        n: scores["observed"].between(scores[f"lower_{n}"], scores[f"upper_{n}"]).mean() for n in (50, 90)
    }
    return {
        "Places": len(sums),
        "Forecasts": f"{len(scores):,}",
        "Relative WIS": f"{sums['wis'].sum() / sums['flat_wis'].sum():.3f}",
        "By week ahead": ", ".join(f"{ratio:.2f}" for ratio in by_week["wis"] / by_week["flat_wis"]),
        "By place": f"{by_place.median():.2f} ({by_place.min():.2f} to {by_place.max():.2f})",
        **{f"In {n}%": f"{share:.1%}" for n, share in held.items()},
    }


def one_place(name: str, held_out: bool, counts: Counts, column: str, origins: pd.DatetimeIndex):
    if origins.empty:
        return None
    scores = sickbay.forecast(counts, incidence=column, priors="seasons", origin=origins, **OPTIONS).scores
    return scores.assign(location=name, held_out=held_out)


def main(data: Path, every: int) -> None:
    rows, failed = [], 0
    for file, (path, column, reading) in FILES.items():
        groups = read_groups(data / path, reading)
        possible = {name: possible_origins(counts, column) for name, counts in groups.items()}
        origins = max(possible.values(), key=len)[::every]
        places = [
            (name, index % 4 > 0, counts, column, origins.intersection(possible[name]))
            for index, (name, counts) in enumerate(groups.items())
        ]
        parts, lost = attempted(one_place, places)
        alone, failed = pd.concat(parts), failed + lost
        together = sickbay.forecast(
            data / path, incidence=column, reading=reading, origin=origins, **OPTIONS
        ).scores
        together = together.merge(alone[["location", "origin", "days_ahead"]])
        kinds = {"alone": alone, "alone, held-out places": alone[alone["held_out"]], "together": together}
        rows += [{"File": file, "Forecast": kind} | row(scores) for kind, scores in kinds.items()]
    publish(by_default("forecast.md"), "seasons", pd.DataFrame(rows), left_out(failed))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA, int(sys.argv[2]) if len(sys.argv) > 2 else 26)
