"""How often the search finds the structure of simulated outbreaks.

python benchmarks/discovery.py COLUMNS [COUNT]

Each outbreak is S, perhaps E, a hidden infectious stage, and an observed stage whose law is exponential in
half of them and gamma with a shape of 3 to 10 in the others. A third have initial immunity. The census and
the total are simulated from the smooth curve, the census with normal noise of 2% of its peak. With two
COLUMNS, a convalescent stage follows and is counted too; the law in question is still the first one's.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import sickbay
from sickbay.analyses.columns import read_columns
from sickbay.analyses.search.features import NO, StageLaw
from sickbay.analyses.search.skeleton import space_for
from sickbay.analyses.search.walk import Effort, contenders, search
from sickbay.engine.trajectory import trajectory
from sickbay.jobs import stream


def outbreak(index, columns):
    rng = stream(0, "discovery", index)
    people, stay, infectious = int(rng.integers(500, 3000)), rng.uniform(2.5, 5), rng.uniform(1, 2.5)
    exponential, latent, immune = index % 2 == 0, rng.random() < 0.5, rng.uniform(0.2, 0.4) * (index % 3 == 0)
    first = "E" if latent else "I"
    flows = {f"S -> {first}": {"force": f"{rng.uniform(2, 5) / infectious / (1 - immune)} * I / N"}}
    flows |= {"E -> I": {"after": f"exponential({rng.uniform(0.5, 2)})"}} if latent else {}
    flows["I -> B"] = {"after": f"exponential({infectious})"}
    flows["B -> R"] = {
        "after": f"exponential({stay})" if exponential else f"gamma({stay}, {rng.uniform(3, 10)})"
    }
    if columns == 2:
        flows |= {"B -> C": flows.pop("B -> R"), "C -> R": {"after": f"exponential({rng.uniform(1.5, 4)})"}}
    initial = {"S": "rest", first: {"count": 1, "entered_over": 1}, "R": immune * people}
    course = trajectory(sickbay.Study(population=people, flows=flows, initial=initial).model, {}, None)
    seen = course.sizes["B"] > 0.03 * course.sizes["B"].max()
    table = pd.DataFrame({"day": range(seen.sum())})
    for name, stage in [("in_bed", "B"), ("convalescent", "C")][:columns]:
        curve = course.sizes[stage][seen]
        table[name] = np.round(curve + rng.normal(0, 0.02 * curve.max(), len(curve))).clip(0)
    truth = {
        "a latent stage": latent,
        "an infectious stage before the observed one": True,
        "initial immunity": immune > 0,
    }
    return (
        read_columns("analyse", table, None, people, list(table)[1:], total=round(course.infected[-1])),
        exponential,
        truth,
    )


def judge(index, count):
    columns, exponential, truth = outbreak(index, count)
    space = space_for(columns, {})
    choice = contenders(search(space, Effort(), index, label=""))[0].choice
    optional = [f.name for f in space.features if f.name and not isinstance(f, StageLaw)]
    needless = [name for name in optional if choice.get(name, NO) != NO and not truth.get(name)]
    return {
        "exponential": exponential,
        "right": (choice["the law of in_bed"] == "exponential") == exponential,
        "needless": ", ".join(needless),
    }


def main(columns, count=100):
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(judge, range(count), [columns] * count))
    print("| Truth | Outbreaks | Law called rightly | A needless feature wins |\n|---|---|---|---|")
    for name, own in (
        ("Exponential", found[found["exponential"]]),
        ("Not exponential", found[~found["exponential"]]),
        ("All", found),
    ):
        print(f"| {name} | {len(own)} | {own['right'].mean():.0%} | {(own['needless'] != '').mean():.0%} |")
    print("\nNeedless features:", found.loc[found["needless"] != "", "needless"].value_counts().to_dict())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
