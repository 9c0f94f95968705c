"""Simulation-based calibration of scenarios 1 and 2 of Table 2, and of a posterior that is wrong on purpose.

python benchmarks/bayes_calibration.py [RUNS]
"""

import sys

from bayes_table2 import scenario

import sickbay


def overconfident():
    """Scenario 1 with every observation counted three times."""
    study = scenario(1)
    return study.revised(
        {"observe": {n: entry | {"weight": 3} for n, entry in study.tables["observe"].items()}}
    )


def main(runs):
    print("| Study | Runs | Verdict | Least p-value | Coverage | Unconverged | Failed |\n" + "|---" * 7 + "|")
    cases = [
        ("Scenario 1", scenario(1), runs),
        ("Scenario 2", scenario(2), runs),
        ("Scenario 1, data counted three times", overconfident(), max(runs // 4, 20)),
    ]
    for title, study, count in cases:
        result = sickbay.calibrate(study, runs=count)
        table, own = result.to_frame(), result["methods"]["bayes"]
        coverage = f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}"
        cells = [
            title,
            count,
            "passes" if result["passed"] else "fails",
            f"{table['p_value'].min():.2g}",
            coverage,
        ]
        print("|", " | ".join(map(str, [*cells, own["unconverged"], own["failed"]])), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
