"""`analyse` by group: its intervals in simulated schools of 11 houses, and its time beside that of the sum.

python benchmarks/by_group.py [SCHOOLS [FIRST_SEED]]
python benchmarks/by_group.py time [SCHOOLS]
python benchmarks/by_group.py hagelloch, which reads ../shared/data
"""

import sys
import time

import houses
import numpy as np
import pandas as pd
from tables import DATA, by_default, publish
from trials import attempted, left_out

import sickbay
from sickbay.report.text.answer import ranged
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
        ("Number infected in the school", total, interval(divided.draws.infected), columns.population),
        ("The same, from the sum alone", total, interval(explained.draws.infected), columns.population),
    ]
    for truth, group in zip(school.infected, groups_of(divided).values(), strict=True):
        found.append(("Number infected in a house", truth, group.infected, group.size))
    return [
        (
            name,
            each.lower <= truth <= each.upper,
            (each.estimate - truth) / unit,
            (each.upper - each.lower) / unit,
        )
        for name, truth, each, unit in found
    ]


def coverage(count=100, first=0):
    schools, failed = attempted(trial, [(seed,) for seed in range(first, first + count)])
    rows = pd.DataFrame([row for rows in schools for row in rows], columns=["name", "held", "error", "width"])
    table = pd.DataFrame(
        {
            "Quantity": name,
            "95% interval holds the truth": f"{each.held.sum()} of {len(each)} ({each.held.mean():.0%})",
            "Mean error": f"{each.error.mean():+.2f}",
            "Median size of error": f"{each.error.abs().median():.2f}",
            "Median width": f"{each.width.median():.2f}",
        }
        for name, each in rows.groupby("name", sort=False)
    )
    publish(by_default("by-group.md"), "houses", table, left_out(failed))


def timing(count=3):
    """CPU time on four houses over that on their sum, after a first run has compiled the sum's models."""
    ratios = []
    for seed in range(count):
        school, seconds = houses.draw(seed, houses=4), []
        summed = school.table[["date"]].assign(cases=school.table[list(school.sizes)].sum(axis=1))
        whole = (summed, {"new": "cases", "population": sum(school.sizes.values())})
        for table, options in (whole, whole, (school.table, {"sizes": school.sizes})):
            start = time.process_time()
            sickbay.analyse(table, disease=school.disease, workers=1, **options)
            seconds.append(time.process_time() - start)
        ratios.append(seconds[2] / seconds[1])
    row = {"Schools of four houses": count, "CPU time over that for their sum": f"{np.median(ratios):.1f}"}
    publish(by_default("by-group.md", words=1), "time", pd.DataFrame([row]))


def hagelloch():
    """Measles in 1861, by school class. Only cases are listed, so each class's cases stand for its size."""
    raw = pd.read_csv(DATA / "hagelloch-1861" / "measles_hagelloch_1861.csv", index_col="case_ID")
    traced = raw.dropna(subset="infector")
    recorded = (traced["infector"].map(raw["class"]) == traced["class"]).mean()
    ours = sickbay.analyse(
        raw[["date_of_prodrome", "class"]],
        reading=sickbay.Reading(time="date_of_prodrome", group="class"),
        sizes=raw["class"].value_counts().sort_index().to_dict(),
        disease="measles",
    ).mixing.infected_within
    rows = {
        "The putative infectors": f"{recorded:.0%}",
        "`analyse`, from the prodromes": ranged(ours, written="{:.0%}".format),
    }
    publish(
        "by-group.md", "hagelloch", pd.DataFrame(rows.items(), columns=["Source", "Spread inside a class"])
    )


if __name__ == "__main__":
    if part := {"time": timing, "hagelloch": hagelloch}.get("".join(sys.argv[1:2])):
        part(*map(int, sys.argv[2:]))
    else:
        coverage(*map(int, sys.argv[1:]))
