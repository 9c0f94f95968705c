"""Nowcasts of mpox and influenza, and nowcasts and Rt on simulated outbreaks with late reports.

python benchmarks/real_time.py, which writes both tables
python benchmarks/real_time.py real [DATA], where DATA holds mpox-nyc-2022/ and flusight/
python benchmarks/real_time.py simulated [OUTBREAKS] [FIRST_SEED]
python benchmarks/real_time.py example, which prints the bundled example's reports.csv

The simulator follows each person, and shares no code with sickbay.
"""

from __future__ import annotations

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from tables import DATA, by_default, publish
from trials import attempted, left_out

import sickbay

MPOX_ORIGINS = pd.date_range("2022-07-22", "2022-09-30")
FLUSIGHT_ORIGINS = pd.to_datetime(["2023-12-16", "2024-02-10", "2025-01-11", "2025-03-01"])
MONDAY = np.datetime64("2024-01-01")
# The mean and the SD of the generation time, and then of the incubation period.
DISEASES = [((2.8, 1.4), (1.5, 0.7)), ((3.5, 1.8), (3.4, 1.5)), ((5.2, 2.5), (5.5, 2.5))]


@dataclass(frozen=True)
class Outbreak:
    """`rt` is by day of infection, and `eventual` the cases by day of onset that are ever reported."""

    reports: pd.DataFrame
    rt: np.ndarray
    eventual: np.ndarray


def gamma(rng: np.random.Generator, law: tuple[float, float], count: int) -> np.ndarray:
    return rng.gamma((law[0] / law[1]) ** 2, law[1] ** 2 / law[0], count)


def simulate(
    rng: np.random.Generator,
    rt: np.ndarray,
    disease: tuple[tuple[float, float], ...],
    first_cases: int,
    delay: tuple[float, float],
    reported_share: float,
    dispersion: float,
) -> Outbreak:
    """Fewer onsets are recorded at weekends, and most reports that are due then wait until Monday."""
    (generation, incubation), days = disease, len(rt)
    infected = [rng.uniform(-20 - generation[0], -20, first_cases)]
    while len(parents := infected[-1]):
        # Contacts come at the highest rate, and are thinned to the rate of their day.
        contacts = rng.poisson(rng.gamma(dispersion, rt.max() / dispersion, len(parents)))
        times = np.repeat(parents, contacts) + gamma(rng, generation, contacts.sum())
        times = times[times < days]
        infected.append(times[rng.random(len(times)) * rt.max() < rt[times.astype(int).clip(0)]])
    times = np.concatenate(infected)
    times += gamma(rng, incubation, len(times))
    times = times[(times >= 0) & (times < days)]
    weekdays = np.array([1, 0.9, 0.85, 0.85, 0.8, 0.55, 0.5])
    times = times[rng.random(len(times)) < reported_share * weekdays[times.astype(int) % 7]]
    onset, report = times.astype(int), (times + gamma(rng, delay, len(times))).astype(int)
    waits = (report % 7 >= 5) & (rng.random(len(report)) < 0.8)
    report[waits] += 7 - report[waits] % 7
    cases = pd.DataFrame({"onset": MONDAY + onset, "reported": MONDAY + report})[report < days]
    reports = cases.value_counts().sort_index().rename("cases").reset_index()
    return Outbreak(reports, rt, np.bincount(onset, minlength=days))


def random_outbreak(seed: int, is_abrupt: bool) -> tuple[Outbreak, tuple[tuple[float, float], ...], int]:
    """120 days, in which R falls through 1 at once or over some weeks; the disease; and the day of that."""
    rng, days = np.random.default_rng([seed, is_abrupt]), np.arange(120)
    disease, change = DISEASES[seed % len(DISEASES)], int(rng.integers(35, 80))
    # Cases rise 15 to 60 times by the change, to a peak of roughly 100 to 1,000 infections a day.
    (mean, sd), rise = disease[0], rng.uniform(np.log(15), np.log(60))
    before, after = (1 + rise / change * sd**2 / mean) ** ((mean / sd) ** 2), rng.uniform(0.65, 0.9)
    fallen = days >= change if is_abrupt else 1 / (1 + np.exp((change - days) / rng.uniform(4, 10)))
    peak = np.exp(rng.uniform(np.log(100), np.log(1000)))
    first_cases = max(round(peak * mean * np.exp(-rise * (1 + 20 / change))), 10)
    wait = rng.uniform(2, 7)
    options = first_cases, (wait, 0.7 * wait), rng.uniform(0.3, 1), rng.choice([0.5, 2, 20])
    while (
        outbreak := simulate(rng, before + (after - before) * fallen, disease, *options)
    ).eventual.sum() < 300:
        pass
    return outbreak, disease, change


def weighted_interval_score(series: dict, truth: np.ndarray) -> np.ndarray:
    """Of the last rows: the mean over levels of twice the pinball loss."""
    losses = [
        (truth - (last := np.array(values[-len(truth) :]))) * (float(level) - (truth < last))
        for level, values in series["quantiles"].items()
    ]
    return 2 * np.mean(losses, axis=0)


def scored(result: sickbay.Result, truth: np.ndarray) -> dict[str, float]:
    (series,) = result["series"].values()
    lower, upper = (np.array(series["quantiles"][level][-len(truth) :]) for level in ("0.05", "0.95"))
    return {
        "held": np.mean((lower <= truth) & (truth <= upper)),
        "wis": weighted_interval_score(series, truth).sum(),
        "face": np.abs(truth - series["reported"][-len(truth) :]).sum(),
    }


def accuracy(scores: pd.DataFrame) -> dict[str, str]:
    return {
        "90% bands hold": f"{scores['held'].mean():.0%}",
        "WIS": f"{scores['wis'].sum() / scores['face'].sum():.2f}",
    }


def mpox(origin: pd.Timestamp, path: Path, column: str) -> dict[str, float]:
    table = pd.read_csv(path, parse_dates=[column])
    result = sickbay.nowcast(table, time=column, report_date="report_date", as_of=origin)
    eventual = table.groupby(column)["cases"].sum()
    return scored(result, eventual.reindex(pd.date_range(end=origin, periods=7), fill_value=0).to_numpy())


def flusight(origin: pd.Timestamp, place: pd.DataFrame) -> dict[str, float]:
    """The newest week, against its count eight weeks later."""
    reading = sickbay.Reading(versions=True)
    result = sickbay.nowcast(
        place.drop(columns="location"), report_date="version", as_of=origin, reading=reading
    )
    later = place[pd.to_datetime(place["version"]) <= origin + pd.Timedelta(weeks=8)]
    week = later[later["date"] == result["series"]["value"]["time"][-1]]
    return scored(result, week["value"].dropna().to_numpy()[-1:])


def real(data: Path = DATA) -> None:
    found = {}
    for event in ("diagnosis", "onset"):
        path = Path(data) / "mpox-nyc-2022" / f"by-{event}.csv"
        found[f"Mpox by {event}"] = attempted(mpox, [(day, path, f"{event}_date") for day in MPOX_ORIGINS])
    table = pd.read_csv(Path(data) / "flusight" / "revisions.csv", dtype={"location": str})
    places = table.rename(columns={"as_of_reference_date": "version"}).query("location != 'US'")
    tasks = [(day, place) for _, place in places.groupby("location") for day in FLUSIGHT_ORIGINS]
    found["Influenza admissions, the newest week"] = attempted(flusight, tasks)
    rows = [
        {"Data": name, "Nowcasts": len(scores)} | accuracy(pd.DataFrame(scores))
        for name, (scores, _) in found.items()
    ]
    failed = sum(lost for _, lost in found.values())
    publish(by_default("real-time.md", words=1), "real", pd.DataFrame(rows), left_out(failed))


def trial(seed: int, is_abrupt: bool) -> dict[str, float]:
    """Rt from all 120 days, and a nowcast from a day between the 40th and the last."""
    outbreak, (generation, incubation), change = random_outbreak(seed, is_abrupt)
    options = {"report_date": "reported", "new": "cases"}
    # The analyst's generation time is as far out as `generation_time` allows for.
    stated = np.multiply(generation, np.exp(np.random.default_rng([seed, 2]).normal(0, 0.1)))
    began = time.process_time()
    result = sickbay.rt(
        outbreak.reports,
        method="renewal",
        generation_time=stated,
        incubation=incubation,
        as_of=MONDAY + 119,
        **options,
    )
    seconds, days = time.process_time() - began, result.to_frame("windows")
    days = days.assign(day=(days["end"] - MONDAY).dt.days).query("day >= 0")
    truth = outbreak.rt[days["day"]]
    held = (days["lower_90"] <= truth) & (truth <= days["upper_90"])
    halfway = np.cumsum(days["median"].to_numpy() - (outbreak.rt[0] + outbreak.rt[-1]) / 2).argmax() + 1
    said = [abs((np.datetime64(step.date) - MONDAY).astype(int) - change) for step in result.changes]
    origin = int(np.random.default_rng([seed, 3]).integers(40, 120))
    nowcast = sickbay.nowcast(outbreak.reports, as_of=MONDAY + origin, **options)
    return scored(nowcast, outbreak.eventual[origin - 6 : origin + 1]) | {
        "rt_held": held.mean(),
        "error": np.median(np.abs(days["median"] / truth - 1)),
        "off": abs(days["day"].iloc[min(halfway, len(days) - 1)] - change),
        "said_off": min(said, default=np.nan),
        "steps": len(said),
        "seconds": seconds,
        "cases": outbreak.eventual.sum(),
    }


def summary(trials: pd.DataFrame) -> dict[str, object]:
    means, medians = trials.mean(), trials.median()
    return {
        "Outbreaks": len(trials),
        "Median cases": f"{medians['cases']:,.0f}",
        **{f"Nowcasts: {name}": cell for name, cell in accuracy(trials).items()},
        "Rt: 90% bands hold": f"{means['rt_held']:.0%} of days",
        "Rt: median error": f"{medians['error']:.1%}",
        "Rt passes halfway within two days of the truth": f"{(trials['off'] <= 2).mean():.0%}",
        "An abrupt change is reported": f"{(trials['steps'] > 0).mean():.0%}",
        "One is reported within two days of the truth": f"{(trials['said_off'] <= 2).mean():.0%}",
        "CPU seconds for Rt": f"{medians['seconds']:.1f}",
    }


def simulated(count: int = 100, first_seed: int = 1000) -> None:
    seeds, columns, failed = range(int(first_seed), int(first_seed) + int(count)), {}, 0
    for is_abrupt, title in ((True, "A step in R"), (False, "A gradual fall")):
        trials, lost = attempted(trial, [(seed, is_abrupt) for seed in seeds])
        columns[title], failed = summary(pd.DataFrame(trials)), failed + lost
    table = pd.DataFrame(columns).reset_index(names="Measure")
    publish(by_default("real-time.md", words=1), "simulated", table, left_out(failed))


def example() -> None:
    """R falls from 1.5 to 0.8 on 5 February, and rises to 1.3 on 26 February."""
    rt = np.repeat([1.5, 0.8, 1.3], [35, 21, 18])
    outbreak = simulate(np.random.default_rng(0), rt, DISEASES[2], 25, (4, 2.8), 0.6, 2)
    print(outbreak.reports.to_csv(index=False, lineterminator="\n"), end="")
    print(f"The last seven days' eventual cases: {outbreak.eventual[-7:].sum()}", file=sys.stderr)


if __name__ == "__main__":
    for part in sys.argv[1:2] or ("real", "simulated"):
        {"real": real, "simulated": simulated, "example": example}[part](*sys.argv[2:])
