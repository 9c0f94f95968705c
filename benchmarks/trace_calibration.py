"""Do the intervals of `trace` cover, and are its probabilities calibrated? On simulated outbreaks.

Usage: python benchmarks/trace_calibration.py [OUTBREAKS]
"""

import sys

import numpy as np
import pandas as pd
from trace_outbreaks import CHANCES, FIXED, LAWS, OUTSIDE, simulate

import sickbay

# How each outbreak is simulated, and what trace is told instead of the truth.
DESIGNS = {
    "Fixed days": (FIXED, {}),
    "Laws": (LAWS, {"draws": 1000}),
    "Laws, traced as fixed days": (LAWS, {"latent": 1, "presymptomatic": 2}),
}
BINS = [0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1.0001]


def covered(result):
    estimates = {"outside": (result["outside"], OUTSIDE)}
    for kind, (before, after) in CHANCES.items():
        truth = {"before": before, "after": after, "ratio": np.log1p(-after) / np.log1p(-before)}
        estimates |= {f"{kind} {name}": (result["infectivity"][kind][name], truth[name]) for name in truth}
    return {
        name: float(row["lower"] <= true <= (np.inf if row["upper"] is None else row["upper"]))
        for name, (row, true) in estimates.items()
        if row["estimate"] is not None
    }


def study(laws, told, outbreaks):
    coverage, links, places = [], [], []
    for seed in range(outbreaks):
        outbreak = simulate(seed, laws=laws)
        if outbreak.cases.empty or outbreak.cases["onset"].min() > outbreak.options["d_day"]:
            continue
        result = sickbay.trace(outbreak.cases, rooms=outbreak.roster, workers=1, **outbreak.options | told)
        coverage.append(covered(result))
        truth = outbreak.cases.set_index("id").replace({"place": {"": "outside"}})
        named, placed = result.to_frame("infectors"), result.to_frame("places")
        links.append(named.assign(right=named["infector"] == named["id"].map(truth["infector"])))
        places.append(placed.assign(right=placed["kind"] == placed["id"].map(truth["place"])))
    return pd.DataFrame(coverage), pd.concat(links), pd.concat(places)


def reliability(links):
    bins = links.groupby(pd.cut(links["probability"], BINS), observed=False)
    return [f"{group['probability'].mean():.3f} / {group['right'].mean():.3f}" for _, group in bins]


def show(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def main():
    outbreaks = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    found = {name: study(*design, outbreaks) for name, design in DESIGNS.items()}
    names = list(found["Fixed days"][0].columns)
    print("Share of 95% intervals that hold the truth:\n")
    rows = [
        [name, str(len(held)), *(f"{held[n].mean():.0%}" for n in names)]
        for name, (held, _, _) in found.items()
    ]
    show(["Design", "Outbreaks", *names], rows)
    print("Stated probability / share that were right:\n")
    rows = [
        [f"{name}: {what}", f"{len(links):,}", *reliability(links)]
        for name, (_, *both) in found.items()
        for what, links in zip(("infectors", "places"), both, strict=True)
    ]
    show(["Design", "Claims", *(f"to {min(edge, 1):g}" for edge in BINS[1:])], rows)


if __name__ == "__main__":
    main()
