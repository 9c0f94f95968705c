"""How often the search finds the structure of simulated outbreaks.

python benchmarks/discovery.py [COUNT [FIRST [DESIGN...]]]

A design is one, two, varied or unusual: see discovery_outbreaks.py. The outbreaks are numbered from FIRST.
The penalties and ranges were set on those from 1000, so try changes there.
"""

import sys

import pandas as pd
from discovery_outbreaks import DESIGNS, UNUSUAL
from tables import by_default, publish
from trials import attempted, left_out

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
        "design": design,
        "index": index,
        "right": (choice["law:in_bed"] == "exponential") == outbreak.exponential,
        "needless": ", ".join(sorted(chosen - outbreak.features)),
    } | {name: name in chosen for name in UNUSUAL if name in outbreak.features}


def summary(design, rows):
    needless = rows["needless"] != ""
    print(
        design, "wrong:", list(rows.index[~rows["right"]]), "needless:", rows["needless"][needless].to_dict()
    )
    return {
        "Design": f"`{design}`",
        "Outbreaks": len(rows),
        "Exponential or not, called rightly": f"{rows['right'].mean():.0%}",
        "A needless feature wins": f"{needless.mean():.0%}",
    }


def unusual_features(rows):
    return pd.DataFrame(
        {"Feature": UNUSUAL[name], "Outbreaks with it": rows[name].count(), "Found in": int(rows[name].sum())}
        for name in UNUSUAL
        if name in rows
    )


def main(count="48", first="0", *designs):
    numbers = range(int(first), int(first) + int(count))
    rows, failed = attempted(judge, [(design, index) for design in designs or DESIGNS for index in numbers])
    rows, page = pd.DataFrame(rows).set_index("index"), by_default("search.md")
    table = pd.DataFrame(summary(*part) for part in rows.groupby("design", sort=False))
    publish(page, "discovery", table, left_out(failed))
    if len(features := unusual_features(rows)):
        publish(page, "unusual", features)


if __name__ == "__main__":
    main(*sys.argv[1:])
