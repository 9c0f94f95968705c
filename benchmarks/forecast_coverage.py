"""How much of what followed do the bands of a census's forecast hold, on outbreaks cut before the peak?

python benchmarks/forecast_coverage.py [OUTBREAKS] [SEED], with seed 1 by default, as seed 0
served development. The outbreaks are simulated, with gamma stages, and their parameters are not drawn from
the forecast's priors. A table is forecast with its population, and with or without the disease. The study
has the right stages, but with four-stage Erlang laws.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd
from tables import by_default, publish
from trials import attempted, left_out

import sickbay
from sickbay.jobs import stream
from sickbay.methods.forecasting.backtest import weighted_interval_score
from sickbay.model.graph import ZERO
from sickbay.study.observations import ObservedSeries
from sickbay.study.stochastic import stochastic_series

DAYS = 200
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
KINDS = {"A study": None, "A table, with influenza": {"disease": "influenza"}, "A table alone": {}}


def outbreak(seed: int, index: int) -> tuple[pd.DataFrame, int, int, float]:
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


def trial(known: dict | None, seed: int, index: int) -> list[float]:
    table, rows, population, size = outbreak(seed, index)
    began = time.process_time()
    counts, options = table["count"].to_numpy(), {"draws": 300, "seed": index, "workers": 1}
    if known is None:
        study = sickbay.Study(
            **STUDY, population=population, data={"file": table[:rows], "first_day": "start"}
        )
        result = sickbay.forecast(study, **options)
    else:
        result = sickbay.forecast(table[:rows], prevalence="count", population=population, **known, **options)
    series = result.series["count"]
    bands, later = np.array(list(series.quantiles.values())), counts[rows:][: len(series.time)]
    held = [np.mean((bands[i] <= later) & (later <= bands[-1 - i])) for i in (2, 6)]
    pairs = (series.peak, counts.max()), (result.final_size, size)
    score = weighted_interval_score(np.log1p(bands), np.log1p(later)).mean()
    return [
        *held,
        *(band.lower <= true <= band.upper for band, true in pairs),
        score,
        time.process_time() - began,
    ]


def main(count: int = 100, seed: int = 1) -> None:
    rows, failed = [], 0
    for kind, known in KINDS.items():
        done, lost = attempted(trial, [(known, seed, index) for index in range(count)])
        *held, scores, seconds = np.array(done, float).T
        cells = [f"{each.mean():.1%} ± {100 * each.std() / np.sqrt(len(done)):.1f}" for each in held]
        rows.append([kind, len(done), *cells, f"{scores.mean():.3f}", f"{np.median(seconds):.1f}"])
        failed += lost
    shares = ["In 90% band", "In 50% band", "Peak in 90%", "Size in 90%"]
    columns = ["Source", "Outbreaks", *shares, "WIS of logarithms", "CPU seconds each"]
    publish(by_default("forecast.md"), "coverage", pd.DataFrame(rows, columns=columns), left_out(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
