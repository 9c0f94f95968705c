"""How often the search finds the structure of simulated outbreaks.

python benchmarks/discovery.py DESIGN [COUNT [FIRST]]

DESIGN is one, two, varied or unusual: see discovery_outbreaks.py. The outbreaks are numbered from FIRST.
The docs report those from 0. The penalties and ranges were set on those from 1000, so try changes there.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from discovery_outbreaks import DESIGNS, UNUSUAL

from sickbay.report.text.discover import label
from sickbay.selection.columns import read_columns
from sickbay.selection.features import NO, StageLaw
from sickbay.selection.ranges import Assumptions
from sickbay.selection.search import Effort, search
from sickbay.selection.space import space_for


def judge(design, index):
    outbreak = DESIGNS[design](index)
    census = list(outbreak.table)[1:]
    columns = read_columns(outbreak.table, None, outbreak.people, census, total=outbreak.total)
    space = space_for(columns, Assumptions())
    choice = search(space, Effort(), index, label="")[0].choice
    chosen = {label(f) for f in space.features if not isinstance(f, StageLaw) and choice.get(f.id, NO) != NO}
    return {
        "exponential": outbreak.exponential,
        "right": (choice["law:in_bed"] == "exponential") == outbreak.exponential,
        "needless": ", ".join(sorted(chosen - outbreak.features)),
    } | {name: name in chosen for name in UNUSUAL if name in outbreak.features}


def main(design, count=100, first=0):
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(judge, [design] * count, range(first, first + count)))
    print("| Truth | Outbreaks | Law called rightly | A needless feature wins |\n|---|---|---|---|")
    for name, own in (
        ("Exponential", found[found["exponential"]]),
        ("Not exponential", found[~found["exponential"]]),
        ("All", found),
    ):
        print(f"| {name} | {len(own)} | {own['right'].mean():.1%} | {(own['needless'] != '').mean():.1%} |")
    print("\nNeedless features:", found.loc[found["needless"] != "", "needless"].value_counts().to_dict())
    for name in found.columns.intersection(UNUSUAL):
        print(f"Found {name} in {found[name].sum()} of {found[name].count()}.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
