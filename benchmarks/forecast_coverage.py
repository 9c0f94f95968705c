"""How much of what followed do a forecast's bands hold, on simulated outbreaks cut before the peak?

python benchmarks/forecast_coverage.py [OUTBREAKS] [SEED] [KIND ...], by default 80 of each kind and seed 1.
Seed 0 served development. The outbreaks are stochastic, and their parameters are not drawn from the
forecast's priors.

- "new cases" come from people.py, which shares no code with sickbay: thirteen diseases, 100 to 100,000
  people, daily or weekly counts, and half of them brought under control. The disease is given, and the date
  of the measures only if it is past and was recorded.
- "census" is the beds in use among 300 to 2,000 people, with gamma stages, forecast with
  `disease="influenza"`; "census, no disease" is the same without it.
- "study" forecasts that census from a study file with the right stages, but four-stage Erlang laws.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd
import people

import sickbay
from sickbay.jobs import stream
from sickbay.methods.forecasting.backtest import weighted_interval_score
from sickbay.model.graph import ZERO
from sickbay.study.observations import ObservedSeries
from sickbay.study.stochastic import stochastic_series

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
    observe={"census": {"model": "B"}},
)
STUDY = {
    "parameters": {
        "reproduction": {"bounds": [0.5, 30], "prior": "lognormal(3.2, 2.3)"},
        "latent": {"bounds": [0.25, 15], "prior": "lognormal(1.6, 0.5)"},
        "infectious": {"bounds": [0.5, 10], "prior": "lognormal(2, 1)"},
        "bed_days": {"bounds": [0.25, 60], "prior": "lognormal(4, 2)"},
        "immune": {"bounds": [0, 0.99], "prior": "beta(1.2, 2)"},
        "start": {"bounds": [0, 40], "prior": "normal(5, 8)"},
    },
    "flows": {
        "S -> E": {"force": "reproduction / infectious / (1 - immune) * I / N"},
        "E -> I": {"after": "erlang(latent, 4)"},
        "I -> B": {"after": "erlang(infectious, 4)"},
        "B -> R": {"after": "erlang(bed_days, 4)"},
    },
    "initial": {"S": "rest", "E": 1, "R": "immune * N"},
    "observe": {"count": {"model": "B"}},
}
KINDS = ("new cases", "census", "census, no disease", "study")


def census_outbreak(seed: int, index: int) -> tuple[pd.DataFrame, int, int, float]:
    """A major outbreak's table from its first report, the rows before its cut, its population and size.

    The cut is a random day before the peak, once the true count has reached a tenth of it.
    """
    rng, days = stream(seed, "outbreak census", index), np.arange(1.0, DAYS)
    series = ObservedSeries(TRUTH.observed[0], days, *np.ones((3, len(days))))
    while True:
        values = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
        values["people"] = round(values["people"])
        (true,), (size,) = stochastic_series(
            TRUTH.model, values, [series], ZERO, seed=int(rng.integers(2**32)), purpose="truth", runs=range(1)
        )
        scatter = rng.uniform(20, 200)
        counts = rng.poisson(rng.binomial(true.astype(int), 1) * rng.gamma(scatter, 1 / scatter, len(true)))
        first, peak = np.argmax(counts > 0), np.argmax(np.convolve(true, np.ones(3), "same"))
        earliest = max(np.argmax(true >= true.max() / 10), first + 3)
        if size > values["people"] / 10 and earliest < peak:
            table = pd.DataFrame({"day": days, "count": counts})[first:]
            return table, rng.integers(earliest, peak) - first + 1, values["people"], size


def question(kind: str, seed: int, index: int) -> tuple[object, dict, np.ndarray, int, float]:
    """A forecast's source and options, all the counts, the rows that it sees, and the final size."""
    if kind != "new cases":
        table, rows, population, size = census_outbreak(seed, index)
        options = {"prevalence": "count", "population": population} | (
            {"disease": "influenza"} if kind == "census" else {}
        )
        if kind == "study":
            study = sickbay.Study(
                **STUDY, population=population, data={"file": table[:rows], "first_day": "start"}
            )
            return study, {}, table["count"].to_numpy(), rows, size
        return table[:rows], options, table["count"].to_numpy(), rows, size
    rng = stream(seed, "cut", index)
    while True:
        outbreak = people.draw(int(rng.integers(10**6)), largest=1e5)
        counts = outbreak.table["cases"].to_numpy()
        smooth = np.convolve(counts, np.ones(1 if outbreak.weekly else 5), "same")
        earliest = max(np.argmax(smooth >= smooth.max() / 10), np.argmax(counts.cumsum() >= 10), 2)
        if earliest < smooth.argmax():
            table = outbreak.table[: rng.integers(earliest, smooth.argmax()) + 1]
            options = {"incidence": "cases", "population": outbreak.population, "disease": outbreak.disease}
            if outbreak.told and pd.Timestamp(outbreak.told) <= table["date"].max():
                options["intervention"] = outbreak.told
            return table, options, np.pad(counts, (0, AHEAD)), len(table), outbreak.infected


def scored(result: sickbay.Result, counts: np.ndarray, rows: int, size: float) -> list[float]:
    (series,) = result["series"].values()
    bands = np.array(list(series["quantiles"].values()))
    later = counts[rows:][: bands.shape[1]]
    held = [np.mean((bands[i] <= later) & (later <= bands[-1 - i])) for i in (2, 6)]
    pairs = (series["peak"], counts.max()), (result["final_size"], size)
    score = weighted_interval_score(np.log1p(bands), np.log1p(later)).mean()
    return [*held, *(band["lower"] <= true <= band["upper"] for band, true in pairs), score]


def main(count: int, seed: int, kinds: list[str]) -> None:
    print("| Kind | Outbreaks | In 90% band | In 50% band | Peak in 90% | Size in 90% | Log WIS | CPU s |")
    print("|---" * 8 + "|")
    for kind in kinds:
        began, trials = time.process_time(), []
        for index in range(count):
            source, options, *truth = question(kind, seed, index)
            trials.append(
                scored(sickbay.forecast(source, draws=300, seed=index, workers=1, **options), *truth)
            )
        *held, scores = np.array(trials, float).T
        cells = [f"{each.mean():.1%} ± {100 * each.std() / np.sqrt(count):.1f}" for each in held]
        seconds = (time.process_time() - began) / count
        print(f"| {kind} | {count} | {' | '.join(cells)} | {scores.mean():.3f} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    given = sys.argv[1:]
    main(int(given[0]) if given else 80, int(given[1]) if given[1:] else 1, given[2:] or list(KINDS))
