"""Intervals beside the published ones, and their coverage when errors run in streaks.

Usage: python benchmarks/intervals.py [CAMPUS_STUDY]. The campus study's data are not bundled.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import sickbay
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.methods import assess
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import ar1
from sickbay.jobs import stream
from sickbay.study.observations import observations_of

SCHOOL = Path(sickbay.__file__).parent / "examples" / "boarding-school" / "boarding-school.toml"
CAMPUS = Path(__file__).resolve().parents[2] / "shared" / "studies" / "campus-spir.toml"


def school_figures():
    """Avilov et al. print no profile: `paper` is an independent recomputation of their objective."""
    rows = [
        (
            f"Objective with the infectious period held at {days} days",
            objective,
            sickbay.fit(SCHOOL, overrides={"infectious": days}, intervals="none")["objective"],
        )
        for days, objective in {1.3: 809, 1.6: 785, 1.86: 784, 2.2: 793, 3.0: 809}.items()
    ]
    return pd.DataFrame(rows, columns=["quantity", "paper", "sickbay"])


def campus_figures(study=CAMPUS):
    """R0 of the SPIR model of Vaidya et al., from 10,000 replicates as in the paper."""
    rows = []
    for resample, name in ((None, "default (block)"), ("residual", "single-residual")):
        r0 = sickbay.fit(study, intervals="bootstrap", resample=resample, replicates=10_000)["derived"]["r0"]
        rows += [
            (f"SPIR R0, {end} end, {name} bootstrap", paper, r0[end])
            for end, paper in (("lower", 5.83), ("upper", 6.61))
        ]
    return pd.DataFrame([("SPIR R0", 5.96, r0["estimate"]), *rows], columns=["quantity", "paper", "sickbay"])


def streak_coverage(correlation, data_sets=200):
    """The share of intervals that hold R0, for 60 days of an SIR curve plus autoregressive errors."""
    study = sickbay.Study(
        population=10_000,
        parameters={"beta": {"bounds": [0.05, 5]}, "days": {"bounds": [0.5, 20]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "exponential(days)"}},
        initial={"S": "rest", "I": 10},
        observe={"ill": {"model": "I"}},
        data=pd.DataFrame({"day": range(60), "ill": 1}),
    )
    observations, truth, rows = observations_of(study), np.array([0.5, 4]), []
    problem = Problem.of(study, observations)
    shocks = stream(0, "streaks").normal(0, 50 * np.sqrt(1 - correlation**2), (data_sets, 160))
    methods = {
        "single residuals": ("bootstrap", "residual"),
        "default bootstrap": ("bootstrap", None),
        "curvature": ("curvature", None),
    }
    for number, counts in enumerate(problem.evaluate(truth).expected + ar1(shocks, correlation)[:, -60:]):
        fit = refine(problem.varied(series=(replace(problem.series[0], values=counts),)), truth)
        found = {
            name: assess(fit, method, resample=kind, seed=number) for name, (method, kind) in methods.items()
        }
        ends = {name: own.intervals["r0"] for name, own in found.items()}
        rows.append({name: own.lower <= 2 <= own.upper for name, own in ends.items()})
    return pd.DataFrame(rows).mean()


def main(campus=CAMPUS):
    tables = [school_figures(), *([campus_figures(campus)] if Path(campus).exists() else [])]
    print("| Quantity | Paper | sickbay |\n|---|---|---|")
    for row in pd.concat(tables).itertuples():
        print(f"| {row.quantity} | {row.paper:g} | {row.sickbay:.4g} |")
    if Path(campus).exists():
        began = time.process_time()
        sickbay.fit(campus, intervals="bootstrap", replicates=10_000, workers=1)
        print(f"\nThe SPIR fit with 10,000 replicates took {time.process_time() - began:.1f} CPU-seconds.")
    print("\n| Correlation | Single residuals | Default bootstrap | Wald |\n|---|---|---|---|")
    for correlation in (0, 0.5, 0.8):
        print(f"| {correlation} | {' | '.join(f'{share:.1%}' for share in streak_coverage(correlation))} |")


if __name__ == "__main__":
    main(*sys.argv[1:2])
