"""How often the likeliest infector is the recorded one, in the measles outbreak of Hagelloch, 1861.

Usage: python benchmarks/trace_hagelloch.py [FILE], by default in ../shared/data/hagelloch-1861
Data: Pfeilsticker 1863 and Oesterle 1992, in the R package outbreaks.
"""

import sys

import numpy as np
import pandas as pd
from tables import DATA, by_default, publish

import sickbay

# Set beforehand from measles' usual course, not from the recorded infectors: about 11 days from infection
# to the prodrome, and infectious from a day before it until three days after the rash appears.
COURSES = {
    "Fixed days": {"latent": 9, "presymptomatic": 1},
    "Laws": {"latent": "gamma(9, 20)", "presymptomatic": 1},
    "`--disease measles`": {"disease": "measles"},
}


def line_list(path):
    raw = pd.read_csv(path, parse_dates=["date_of_prodrome", "date_of_rash"], dtype={"infector": "Int64"})
    return pd.DataFrame(
        {
            "id": raw["case_ID"].astype(str),
            "onset": raw["date_of_prodrome"],
            "last_day_ill": raw["date_of_rash"] + pd.Timedelta(days=3),
            "family": raw["family_ID"],
            # Class 0 is the children who were not at school.
            "class": raw["class"].astype(str).replace("0", ""),
            "recorded": raw["infector"].astype("string"),
        }
    )


def random_earlier(cases, nearest=1, furthest=np.inf):
    """The expected share right, choosing among the cases whose onsets came that many days before."""
    hits = []
    for case in cases.dropna(subset="recorded").itertuples():
        pool = cases["id"][(case.onset - cases["onset"]).dt.days.between(nearest, furthest)]
        hits.append((pool == case.recorded).mean() if len(pool) else 0)
    return np.mean(hits)


def agreement(cases, **options):
    """The share right, with ties for the likeliest sharing the credit, and the mean probability stated."""
    links = sickbay.trace(cases, ill_weight=1, **options).to_frame("infectors")
    recorded = cases.set_index("id")["recorded"].dropna()
    top = links[np.isclose(links["probability"], links.groupby("id")["probability"].transform("max"))]
    top = top[top["id"].isin(recorded.index)]
    right = (top["infector"] == top["id"].map(recorded)).groupby(top["id"]).mean()
    return right.sum() / len(recorded), top.groupby("id")["probability"].first().sum() / len(recorded)


def main(path=DATA / "hagelloch-1861" / "measles_hagelloch_1861.csv"):
    cases = line_list(path)
    rows = [
        ("A random earlier case", f"{random_earlier(cases):.1%}", ""),
        ("A random case 7 to 18 days earlier", f"{random_earlier(cases, 7, 18):.1%}", ""),
    ]
    for name, course in COURSES.items():
        right, stated = agreement(cases, room=["family", "class"], shared_room=True, **course)
        rows.append((name, f"{right:.1%}", f"{stated:.1%}"))
    columns = ["Choice", "Is the recorded infector", "Mean probability stated"]
    publish(by_default("line-lists.md"), "hagelloch", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main(*sys.argv[1:])
