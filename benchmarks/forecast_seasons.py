"""`forecast --priors seasons --backtest` on two surveillance files, one to four weeks ahead.

python benchmarks/forecast_seasons.py [DATA] [EVERY], where DATA holds russia-ari/ and ilinet/ (default:
../shared/data). Origins are every EVERY-th week (default 7) from October to April, after a place's first two
years. The method's constants were chosen on the development places: every fourth, in the file's order.
Then all places are forecast together, from every EVERY-th of those origins, and
compared with the forecasts of each alone wherever there are both.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import sickbay
from sickbay.data import Counts, read_groups

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FILES = {
    "Russian cities": (
        "russia-ari/zab_cities_all.csv",
        "wd_total",
        sickbay.Reading(time="cld_year,week_number", weeks="jan1", group="town_name"),
    ),
    "ILINet": ("ilinet/ILINet_states.csv", "ILITOTAL", sickbay.Reading(group="REGION")),
}


def places(data: Path, every: int) -> Iterator[tuple[str, bool, str, Counts, str, np.ndarray]]:
    """Each place's file, whether it served development, its name, counts, column and origins."""
    for file, (path, column, reading) in FILES.items():
        for index, (name, counts) in enumerate(read_groups(data / path, reading).items()):
            dates = pd.DatetimeIndex(counts.dates[~np.isnan(counts.numbers(column))])[104:-4]
            origins = dates[(dates.month >= 10) | (dates.month <= 4)][index % every :: every]
            if len(origins):
                yield file, index % 4 == 0, name, counts, column, origins.to_numpy("datetime64[D]")


def row(scores: pd.DataFrame) -> list[str]:
    sums = scores.groupby("place")[["wis", "flat_wis"]].sum()
    by_place = sums["wis"] / sums["flat_wis"]
    by_week = scores.groupby("days_ahead")[["wis", "flat_wis"]].sum()
    held = [scores["observed"].between(scores[f"lower_{n}"], scores[f"upper_{n}"]).mean() for n in (50, 90)]
    return [
        str(len(sums)),
        f"{len(scores):,}",
        f"{sums['wis'].sum() / sums['flat_wis'].sum():.3f}",
        ", ".join(f"{ratio:.2f}" for ratio in by_week["wis"] / by_week["flat_wis"]),
        f"{by_place.median():.2f} ({by_place.min():.2f} to {by_place.max():.2f})",
        *(f"{share:.1%}" for share in held),
    ]


def main(data: Path, every: int) -> None:
    parts, skipped = [], 0
    for file, developed, name, counts, column, origins in places(data, every):
        result = sickbay.forecast(
            counts, new=column, priors="seasons", days=28, backtest=True, origin=origins, draws=500, workers=1
        )
        skipped += result["backtest"]["skipped"]
        kind = "development" if developed else "held out"
        parts.append(result.to_frame("scores").assign(file=file, kind=kind, place=name))
    alone = pd.concat(parts)
    for file, (path, column, reading) in FILES.items():
        scores = alone[alone["file"] == file]
        origins = sorted(set(scores["origin"]))[::every]
        result = sickbay.forecast(
            data / path, new=column, reading=reading, backtest=True, origin=origins, workers=1
        )
        together, keys = (
            result.to_frame("scores").rename(columns={"location": "place"}),
            ["place", "origin", "days_ahead"],
        )
        parts.append(together.merge(scores[keys]).assign(file=file, kind="shared origins, together"))
        parts.append(scores.merge(together[keys]).assign(kind="shared origins, alone"))
    print("| File | Places | Count | Forecasts | Relative WIS | By week ahead | By place | In 50% | In 90% |")
    print("|---" * 9 + "|")
    for key, scores in pd.concat(parts).groupby(["file", "kind"]):
        print("| " + " | ".join([*key, *row(scores)]) + " |")
    print(f"\nOrigins that gave no forecast: {skipped}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA, int(sys.argv[2]) if len(sys.argv) > 2 else 7)
