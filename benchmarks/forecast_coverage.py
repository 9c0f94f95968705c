"""How much of what followed do a forecast's bands hold, on simulated outbreaks cut before the peak?

python benchmarks/forecast_coverage.py [OUTBREAKS] [SEED], by default 80 of each kind and seed 1. Seed 0
served development. The outbreaks are stochastic, with gamma stages that no candidate has, and their
parameters are not drawn from the forecast's priors. The forecast sees only the table and the population.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd

import sickbay
from sickbay.jobs import stream
from sickbay.model.graph import ZERO
from sickbay.study.chance import chance_tracks
from sickbay.study.observations import ObservedSeries

AHEAD, DAYS = 14, 200
RANGES = {
    "reproduction": (1.5, 4.5),
    "latent": (1, 2.5),
    "infectious": (1, 3.5),
    "bed_days": (2, 6),
    "shape": (1.5, 6),
    "immune": (0, 0.5),
    "people": (300, 2000),
}
TRUTH = sickbay.Study(
    population="people",
    parameters={name: low for name, (low, _) in RANGES.items()},
    flows={
        "S -> E": {"force": "reproduction / infectious / (1 - immune) * I / people"},
        "E -> I": {"after": "gamma(latent, shape)"},
        "I -> B": {"after": "gamma(infectious, shape)"},
        "B -> R": {"after": "gamma(bed_days, shape)"},
    },
    initial={"S": "rest", "E": 1, "R": "immune * people"},
    observe={"census": {"model": "B"}, "new": {"model": "new(B)"}},
)
KINDS = (("census", "influenza"), ("new", "influenza"), ("census", "wide"))


def outbreak(kind: str, seed: int, index: int) -> tuple[pd.DataFrame, int, int, float]:
    """A major outbreak's table from its first report, the row at which it is cut, its population and size.

    The cut is a random day before the peak, once the true count has reached a tenth of it.
    """
    rng, days = stream(seed, f"outbreak {kind}", index), np.arange(1.0, DAYS)
    observed = next(own for own in TRUTH.observed if own.name == kind)
    track = ObservedSeries(observed, days, *np.ones((3, len(days))))
    while True:
        values = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
        values["people"] = round(values["people"])
        (true,), (size,) = chance_tracks(
            TRUTH.model, values, [track], ZERO, seed=int(rng.integers(2**32)), purpose="truth", runs=range(1)
        )
        scatter = rng.uniform(20, 200)
        share = rng.uniform(0.4, 1) if kind == "new" else 1
        counts = rng.poisson(
            rng.binomial(true.astype(int), share) * rng.gamma(scatter, 1 / scatter, len(true))
        )
        first, peak = np.argmax(counts > 0), np.argmax(np.convolve(true, np.ones(3), "same"))
        earliest = max(np.argmax(true >= true.max() / 10), first + 3)
        if size > values["people"] / 10 and earliest < peak:
            table = pd.DataFrame({"day": days, "count": counts})[first:]
            return table, int(days[rng.integers(earliest, peak)]), values["people"], size


def trial(kind: str, priors: str, seed: int, index: int) -> list[float]:
    table, cut, people, size = outbreak(kind, seed, index)
    options = {kind: "count", "population": people, "priors": priors, "seed": index}
    result = sickbay.forecast(table[table["day"] <= cut], days=AHEAD, draws=300, workers=1, **options)
    series, later = result["series"]["count"], table["count"][table["day"] > cut].to_numpy()[:AHEAD]
    bands = {level: np.array(own) for level, own in series["quantiles"].items()}
    held = [
        np.mean((bands[a] <= later) & (later <= bands[b])) for a, b in (("0.05", "0.95"), ("0.25", "0.75"))
    ]
    pairs = (series["peak"], table["count"].max()), (result["final_size"], size)
    return [*held, *(found["lower"] <= true <= found["upper"] for found, true in pairs)]


def main(count: int, seed: int) -> None:
    print(
        "| Column | Priors | Outbreaks | In 90% band | In 50% band | Peak in 90% | Size in 90% | CPU s each |"
    )
    print("|---" * 8 + "|")
    for kind, priors in KINDS:
        began = time.process_time()
        held = np.array([trial(kind, priors, seed, index) for index in range(count)], float)
        cells = [f"{own.mean():.1%} ± {100 * own.std() / np.sqrt(count):.1f}" for own in held.T]
        each = (time.process_time() - began) / count
        print(f"| `--{kind}` | {priors} | {count} | {' | '.join(cells)} | {each:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 80, int(sys.argv[2]) if len(sys.argv) > 2 else 1)
