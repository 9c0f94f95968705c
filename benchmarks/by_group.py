"""`analyse` by group: its intervals in simulated schools of 11 houses, and its time beside that of the sum.

python benchmarks/by_group.py [--schools 50] [--timed 2] [--first-seed 0] [--publish]
"""

import argparse
import time

import houses
import numpy as np
import pandas as pd
from tables import publish

import sickbay
from sickbay.results.groups import groups_of, mixing_of
from sickbay.results.nowcast import interval
from sickbay.selection.by_group import divide, read_grouped
from sickbay.selection.incidence import explain_incidence


def trial(seed):
    """The steps of `analyse` that make its answer, without the search for a model to illustrate it."""
    school = houses.draw(seed)
    columns = read_grouped(school.table, None, school.sizes)
    explained, _ = explain_incidence(columns, columns.knowledge(disease=school.disease), draws=1000)
    divided = divide(explained, columns.groups)
    mixing, total = mixing_of(divided, columns.counts.calendar), school.infected.sum()
    found = [
        ("Contacts kept inside the house", school.within, mixing.within, 1),
        ("Spread that was inside a house", school.infected_within, mixing.infected_within, 1),
        ("Share of the school infected", total, interval(divided.draws.infected), columns.population),
        ("The same, from the sum alone", total, interval(explained.draws.infected), columns.population),
    ]
    for truth, group in zip(school.infected, groups_of(divided).values(), strict=True):
        found.append(("Share of a house infected", truth, group.infected, group.size))
    print(seed, school.disease, f"{school.within:.2f}", mixing.within, flush=True)
    return [
        (
            name,
            each.lower <= truth <= each.upper,
            (each.estimate - truth) / unit,
            (each.upper - each.lower) / unit,
        )
        for name, truth, each, unit in found
    ]


def coverage(seeds):
    rows = pd.DataFrame(
        [row for seed in seeds for row in trial(seed)], columns=["name", "held", "error", "width"]
    )
    return pd.DataFrame(
        {
            "Quantity": name,
            "95% interval holds the truth": f"{each.held.sum()} of {len(each)} ({each.held.mean():.0%})",
            "Mean error": f"{each.error.mean():+.2f}",
            "Median size of error": f"{each.error.abs().median():.2f}",
            "Median width": f"{each.width.median():.2f}",
        }
        for name, each in rows.groupby("name", sort=False)
    )


def time_ratios(seeds):
    """CPU time on four houses over that on their sum, after one run of each has compiled what it needs."""
    ratios = []
    for seed in seeds:
        school, seconds = houses.draw(seed, houses=4), []
        summed = school.table[["date"]].assign(cases=school.table[list(school.sizes)].sum(axis=1))
        whole = (summed, {"new": "cases", "population": sum(school.sizes.values())})
        for table, options in (whole, whole, (school.table, {"sizes": school.sizes})):
            start = time.process_time()
            sickbay.analyse(table, disease=school.disease, workers=1, **options)
            seconds.append(time.process_time() - start)
        ratios.append(seconds[2] / seconds[1])
    return ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schools", type=int, default=50)
    parser.add_argument("--timed", type=int, default=2, help="schools of four houses to time")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--publish", action="store_true", help="write the table into docs/by-group.md")
    arguments = parser.parse_args()
    first = arguments.first_seed
    if arguments.schools:
        table = coverage(range(first, first + arguments.schools))
        publish("by-group.md" if arguments.publish else None, "houses", table)
    if arguments.timed:
        print("Four groups over their sum:", np.round(time_ratios(range(first, first + arguments.timed)), 2))
