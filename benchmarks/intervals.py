"""How often intervals hold R0 when errors are autocorrelated: python benchmarks/intervals.py [DATA_SETS]"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from tables import by_default, publish
from trials import attempted, left_out

import sickbay
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.methods import assess
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import ar1
from sickbay.jobs import stream
from sickbay.study.observations import observations_of

METHODS = {
    "`--resample residual`": ("bootstrap", "residual"),
    "Default bootstrap": ("bootstrap", None),
    "`curvature`": ("curvature", None),
}


def trial(correlation, number):
    """Whether each method's interval holds R0, for 60 days of an SIR curve plus autoregressive errors."""
    study = sickbay.Study(
        population=10_000,
        parameters={"beta": {"bounds": [0.05, 5]}, "days": {"bounds": [0.5, 20]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "exponential(days)"}},
        initial={"S": "rest", "I": 10},
        observe={"ill": {"model": "I"}},
        data=pd.DataFrame({"day": range(60), "ill": 1}),
    )
    problem, truth = Problem.of(study, observations_of(study)), np.array([0.5, 4])
    shocks = stream(0, "streaks", number).normal(0, 50 * np.sqrt(1 - correlation**2), (1, 160))
    counts = problem.evaluate(truth).expected + ar1(shocks, correlation)[0, -60:]
    fit = refine(problem.varied(series=(replace(problem.series[0], values=counts),)), truth)
    row = {"correlation": correlation}
    for name, (method, kind) in METHODS.items():
        r0 = assess(fit, method, resample=kind, seed=number).intervals["r0"]
        row[name] = r0.lower <= 2 <= r0.upper
    return row


def main(count=400):
    rows, failed = attempted(trial, [(each, number) for each in (0, 0.5, 0.8) for number in range(count)])
    table = pd.DataFrame(
        {"Correlation of the errors": f"{correlation:g}", "Data sets": len(part)}
        | {name: f"{part[name].mean():.1%}" for name in METHODS}
        for correlation, part in pd.DataFrame(rows).groupby("correlation")
    )
    publish(by_default("intervals.md"), "autocorrelation", table, left_out(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
