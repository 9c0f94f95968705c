"""Simulation-based calibration of posteriors.

The cases are scenarios 1 and 2 of Table 2, "wrong" on purpose, and "particle" for the particle filter.

python benchmarks/bayes_calibration.py [CASE=RUNS]...
"""

import sys

import pandas as pd
from reproduce import scenario
from tables import by_default, publish

import sickbay

USUAL = ("1=200", "2=100", "particle=50", "wrong=30")
TITLES = {
    "1": "The boarding school, scenario 1",
    "2": "The boarding school, scenario 2",
    "particle": "The particle filter: SEIR with gamma stages, 40 people",
    "wrong": "Scenario 1, wrong on purpose: each count has weight 4",
}


def overconfident():
    """Scenario 1 with every observation counted four times."""
    study = scenario(1)
    return study.revised(
        {"observe": {n: entry | {"weight": 4} for n, entry in study.tables["observe"].items()}}
    )


def small_outbreak():
    """SEIR with gamma stages among 40 people. Of the made-up counts, only their days matter."""
    return sickbay.Study(
        population=40,
        parameters={
            "beta": {"bounds": [0.1, 4], "prior": "lognormal(0.9, 0.35)"},
            "latent": {"bounds": [0.3, 6], "prior": "lognormal(2, 0.6)"},
        },
        flows={
            "S -> E": {"force": "beta * I / N"},
            "E -> I": {"after": "gamma(latent, 2.5)"},
            "I -> R": {"after": "gamma(3, 3.5)"},
        },
        initial={"S": "rest", "I": 3},
        observe={"ill": {"model": "0.8 * I + 0.1", "noise": "poisson"}},
        data=pd.DataFrame({"day": range(0, 16, 2), "ill": [3, 3, 4, 6, 8, 7, 5, 3]}),
    )


def row(case, runs):
    special = {"wrong": overconfident, "particle": small_outbreak}
    study = special[case]() if case in special else scenario(int(case))
    result = sickbay.calibrate(study, method="particle" if case == "particle" else "ml", runs=int(runs))
    table, (method,) = result.to_frame(), result.methods.values()
    print(TITLES[case], result.summary(), sep="\n", file=sys.stderr)
    return {
        "Study": TITLES[case],
        "Runs": runs,
        "Verdict": "passes" if result["passed"] else "fails",
        "Least p-value": f"{table['p_value'].min():.2g}",
        "Coverage": f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}",
        "Runs not converged": method.unconverged,
        "Runs that failed": method.failed,
    }


def main(cases=USUAL):
    publish(by_default("bayes.md"), "calibration", pd.DataFrame(row(*each.split("=")) for each in cases))


if __name__ == "__main__":
    main(sys.argv[1:] or USUAL)
