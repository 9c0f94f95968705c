"""Simulation-based calibration of scenarios 1 and 2 of Table 2, and of a posterior that is wrong on purpose.

python benchmarks/bayes_calibration.py [CASE=RUNS]...
"""

import sys

from bayes_table2 import scenario

import sickbay

USUAL = ("1=200", "2=100", "wrong=30")


def overconfident():
    """Scenario 1 with every observation counted four times."""
    study = scenario(1)
    return study.revised(
        {"observe": {n: entry | {"weight": 4} for n, entry in study.tables["observe"].items()}}
    )


def main(cases):
    print("| Case | Runs | Verdict | Least p-value | Coverage | Unconverged | Failed |\n" + "|---" * 7 + "|")
    for case, runs in (entry.split("=") for entry in cases):
        result = sickbay.calibrate(
            overconfident() if case == "wrong" else scenario(int(case)), runs=int(runs)
        )
        table, own = result.to_frame(), result["methods"]["bayes"]
        coverage = f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}"
        cells = [
            case,
            runs,
            "passes" if result["passed"] else "fails",
            f"{table['p_value'].min():.2g}",
            coverage,
        ]
        print("|", " | ".join(map(str, [*cells, own["unconverged"], own["failed"]])), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or USUAL)
