"""How often each method's 95% interval holds the true R0, in simulated outbreaks of 500 to 1,000 people.

The outbreaks come from the plain simulator below, which shares no code with sickbay's engines.
Usage: python benchmarks/coverage.py [OUTBREAKS_A_DESIGN [METHOD,...]]
The methods may include "particle".
"""

import heapq
import sys
import time

import numpy as np
import pandas as pd
from tables import by_default, publish
from trials import attempted, left_out

import sickbay
from sickbay import Study
from sickbay.inference.fitting import best_fit
from sickbay.inference.intervals.methods import assess
from sickbay.inference.problem import Problem
from sickbay.jobs import stream
from sickbay.study.observations import observations_of

METHODS = ("curvature", "profile", "bootstrap", "auto")


def outbreak(rng, people, r0, seeds, latent, infectious, mean_days):
    """Each case's times of falling ill and of recovering, once an outbreak has infected over a tenth."""
    while True:
        contacts, reached, cases = [(0.0, person) for person in range(seeds)], set(), []
        while contacts:
            time, person = heapq.heappop(contacts)
            if person not in reached:
                reached.add(person)
                onset, days = time + latent(), infectious()
                cases.append((onset, onset + days))
                for _ in range(rng.poisson(r0 * days / mean_days)):
                    heapq.heappush(contacts, (onset + days * rng.random(), int(rng.integers(people))))
        if len(cases) > people / 10:
            return np.array(cases).T


def by_day(times, days):
    return np.searchsorted(np.sort(times), days, side="right")


def known_start(rng, people, r0):
    """SIR from three cases on a known day; every new case is counted. Only R0 is estimated."""
    onsets, ends = outbreak(rng, people, r0, 3, lambda: 0.0, lambda: rng.exponential(3), 3)
    days = np.arange(1, np.ceil(ends.max()) + 1)
    return Study(
        population=people,
        parameters={"beta": {"bounds": [0.05, 5]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "exponential(3)"}},
        initial={"S": "rest", "I": 3},
        observe={"cases": {"model": "new(I)", "noise": "poisson"}},
        data={
            "file": pd.DataFrame({"day": days, "cases": by_day(onsets, days) - by_day(onsets, days - 1)}),
            "first_day": 1,
        },
    )


def census(rng, people, r0):
    """SEIR from one case; the number ill is counted from the fifth case, and fitted with the total."""
    onsets, ends = outbreak(rng, people, r0, 1, lambda: rng.gamma(2, 1), lambda: rng.gamma(3, 1), 3)
    days = np.arange(np.ceil(np.sort(onsets)[4]), np.ceil(ends.max()))
    bounds = {"beta": [0.05, 5], "latent": [0.3, 8], "ill_days": [0.5, 10], "seed": [0.001, 50]}
    return Study(
        population=people,
        parameters={name: {"bounds": own} for name, own in bounds.items()},
        flows={
            "S -> E": {"force": "beta * I / N"},
            "E -> I": {"after": "erlang(latent, 2)"},
            "I -> R": {"after": "erlang(ill_days, 3)"},
        },
        initial={"S": "rest", "E": "seed"},
        observe={"ill": {"model": "I"}},
        totals={"all": {"model": "ever(I)", "value": len(onsets)}},
        data={
            "file": pd.DataFrame({"day": days, "ill": by_day(onsets, days) - by_day(ends, days)}),
            "first_day": 6,
        },
    )


def under_reported(rng, people, r0):
    """SIR from one case; each case is reported with a chance of 60%, which is estimated, as is the start."""
    onsets, ends = outbreak(rng, people, r0, 1, lambda: 0.0, lambda: rng.gamma(2, 2), 4)
    reported = np.sort(onsets[rng.random(len(onsets)) < 0.6])
    days = np.arange(np.ceil(reported[2]), np.ceil(ends.max()))
    bounds = {"beta": [0.05, 5], "reported": [0.05, 1], "seed": [0.001, 50]}
    return Study(
        population=people,
        parameters={name: {"bounds": own} for name, own in bounds.items()},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "erlang(4, 2)"}},
        initial={"S": "rest", "I": "seed"},
        observe={"cases": {"model": "reported * new(I)", "noise": "poisson"}},
        data={
            "file": pd.DataFrame({"day": days, "cases": by_day(reported, days) - by_day(reported, days - 1)}),
            "first_day": 4,
        },
    )


DESIGNS = (known_start, census, under_reported)
HEADINGS = (
    "SIR, known start, every case counted",
    "SEIR, number ill and total, 4 parameters",
    "SIR, 60% of cases reported, 3 parameters",
)


def trial(design, number, methods):
    rng = stream(0, f"coverage {design.__name__}", number)
    r0 = rng.uniform(1.5, 4)
    study = design(rng, int(rng.integers(500, 1001)), r0)
    fit, rows = best_fit(Problem.of(study, observations_of(study)), starts=8), []
    for method in methods:
        began = time.thread_time()
        if method == "particle":
            interval = particle_interval(study, number)
        else:
            interval = assess(fit, method, seed=number).estimates["r0"]
        lower, upper = (interval.lower, interval.upper) if interval else (np.nan, np.nan)
        rows.append(
            (design.__name__, method, lower <= r0 <= upper, (upper - lower) / r0, time.thread_time() - began)
        )
    return rows


def particle_interval(study, seed):
    """From 50 effective draws, an eighth of the default. None if the filter collapses."""
    try:
        return sickbay.fit(study, method="particle", replicates=50, starts=8, seed=seed, workers=1).derived[
            "r0"
        ]
    except sickbay.SickbayError:
        return None


def coverage(done):
    """For each design and method, the share of intervals that hold R0, and their median width over R0.

    An outbreak that gets no interval counts as a miss.
    """
    columns = ["design", "method", "holds", "width", "seconds"]
    groups = pd.DataFrame([row for rows in done for row in rows], columns=columns).groupby(
        columns[:2], sort=False
    )
    return groups.agg(
        outbreaks=("holds", "size"),
        holds=("holds", "mean"),
        width=("width", "median"),
        seconds=("seconds", "median"),
    ).reset_index()


def main(outbreaks=300, methods=None):
    methods = methods.split(",") if methods else METHODS
    tasks = [(design, number, methods) for design in DESIGNS for number in range(int(outbreaks))]
    done, failed = attempted(trial, tasks)
    table = coverage(done)
    table["cell"] = [f"{row.holds:.0%} ({row.width:.2f})" for row in table.itertuples()]
    rows = [
        (f"`{method}`", designs["outbreaks"].min(), *designs["cell"], f"{designs['seconds'].median():.2g}")
        for method, designs in table.groupby("method", sort=False)
    ]
    columns = ["Method", "Outbreaks of each kind", *HEADINGS, "CPU seconds"]
    publish(by_default("intervals.md"), "coverage", pd.DataFrame(rows, columns=columns), left_out(failed))


if __name__ == "__main__":
    main(*sys.argv[1:3])
