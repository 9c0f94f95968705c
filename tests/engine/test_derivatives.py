import numpy as np
import pytest
from models import days_table, problem_of

import sickbay

VALUES = {
    "beta": 1.3,
    "m": 2.37,
    "k": 2.23,
    "skip": 0.3,
    "loss": 0.1,
    "seed": 3.0,
    "start": 1.37,
    "size": 6,
    "day": 6.1,
}
LAWS = [
    "exponential(m)",
    "fixed(m)",
    "erlang(m, 2)",
    "gamma(m, k)",
    "lognormal(m, k)",
    "weibull(m, k)",
    "table(1, m, k)",
]


def study(law, step=None, noise="negbin(size)"):
    counts = np.random.default_rng(1).poisson(30, 15)
    return sickbay.Study(
        population=500,
        step=step,
        parameters={name: {"bounds": [0, 10]} for name in VALUES},
        flows={
            "S -> E": {"force": "beta * (1 if t < day else 0.7) * I ** 0.95 / N"},
            "E -> I": {"after": law, "skip": "skip"},
            "I -> R": {"after": "fixed(k)"},
            "I -> Q": {"rate": "loss"},
        },
        initial={"S": "rest", "E": {"count": "seed", "entered_over": 0.7}},
        data={"file": days_table(ill=counts, new=counts), "first_day": "start"},
        observe={"ill": {"model": "sqrt(I) + I"}, "new": {"model": "new(I) + 0.1", "noise": noise}},
        totals={"all": {"model": "ever(E)", "value": 300}},
    )


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("law", LAWS)
def test_derivatives_match_finite_differences(law, step):
    problem, x = problem_of(study(law, step)), np.array(list(VALUES.values()))
    found = problem.evaluate(x)
    for i, nudge in enumerate(np.diag(1e-6 * x)):
        above, below = problem.evaluate(x + nudge), problem.evaluate(x - nudge)
        slopes = (above.expected - below.expected) / (2 * nudge[i])
        assert found.jacobian[:, i] == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max() + 1e-6), i
        assert found.gradient[i] == pytest.approx(
            (above.objective - below.objective) / (2 * nudge[i]), 1e-3, 1e-3
        )


@pytest.mark.parametrize("name", ["m", "k", "start", "day"])
def test_the_objective_and_its_slope_are_continuous_across_whole_days(name):
    problem = problem_of(study("fixed(m)", noise="normal")).varied(step=1 / 16)
    below, above = (
        problem.evaluate(np.array(list((VALUES | {name: 2 + e}).values()))) for e in (-1e-5, 1e-5)
    )
    slope = below.gradient[list(VALUES).index(name)]
    assert above.objective - below.objective == pytest.approx(2e-5 * slope, rel=0.1)
    assert above.gradient == pytest.approx(below.gradient, rel=0.1, abs=1e-6)
