"""Do the intervals of `trace` cover, and are its probabilities calibrated? On simulated outbreaks.

Usage: python benchmarks/trace_calibration.py [OUTBREAKS]
"""

import sys

import numpy as np
import pandas as pd
from tables import by_default, publish
from trace_outbreaks import CHANCES, FIXED, LAWS, OUTSIDE, simulate
from trials import attempted, left_out

import sickbay

# How each outbreak is simulated, and what trace is told instead of the truth.
DESIGNS = {
    "Fixed days": (FIXED, {}),
    "Laws": (LAWS, {"draws": 1000}),
    "Laws, traced as fixed days": (LAWS, {"latent": 1, "presymptomatic": 2}),
}
BINS = [0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1.0001]


def covered(result):
    estimates = {"From outside": (result["outside"], OUTSIDE)}
    for kind, (before, after) in CHANCES.items():
        truth = {"before": before, "after": after, "ratio": np.log1p(-after) / np.log1p(-before)}
        estimates |= {
            f"{kind.capitalize()}: {name}": (result["infectivity"][kind][name], truth[name]) for name in truth
        }
    return {
        name: float(row["lower"] <= true <= (np.inf if row["upper"] is None else row["upper"]))
        for name, (row, true) in estimates.items()
        if row["estimate"] is not None
    }


def trial(seed, laws, told):
    """Which intervals held, and each claim of an infector and of a place. None if nobody is ill by D-day."""
    outbreak = simulate(seed, laws=laws)
    if outbreak.cases.empty or outbreak.cases["onset"].min() > outbreak.options["d_day"]:
        return None
    result = sickbay.trace(outbreak.cases, rooms=outbreak.roster, workers=1, **outbreak.options | told)
    truth = outbreak.cases.set_index("id").replace({"place": {"": "outside"}})
    named, placed = result.to_frame("infectors"), result.to_frame("places")
    return (
        covered(result),
        named.assign(right=named["infector"] == named["id"].map(truth["infector"])),
        placed.assign(right=placed["kind"] == placed["id"].map(truth["place"])),
    )


def reliability(claims):
    bins = claims.groupby(pd.cut(claims["probability"], BINS), observed=False)
    return {"Claims": f"{len(claims):,}"} | {
        f"Up to {min(edges.right, 1):g}": f"{part['probability'].mean():.3f} / {part['right'].mean():.3f}"
        for edges, part in bins
    }


def main(outbreaks=150):
    coverage, claims, failed = [], [], 0
    for name, design in DESIGNS.items():
        done, lost = attempted(trial, [(seed, *design) for seed in range(outbreaks)])
        held, *both = zip(*done, strict=True)
        shares = pd.DataFrame(held).mean().map("{:.0%}".format)
        coverage.append({"Design": name, "Outbreaks": len(held), **shares})
        for what, each in zip(("infectors", "places"), both, strict=True):
            claims.append({"Design": f"{name}: {what}"} | reliability(pd.concat(each)))
        failed += lost
    publish(by_default("line-lists.md"), "coverage", pd.DataFrame(coverage), left_out(failed))
    publish(by_default("line-lists.md"), "calibration", pd.DataFrame(claims))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
