"""Every stochastic engine shares the deterministic one's reading of a study."""

import numpy as np
import pytest

from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.study.study import Study

PEOPLE, DAYS = 20_000, 16
FLOWS = {
    "skips, spread over day 0": {
        "S -> E": {"force": "b * I / N"},
        "E -> I": {"after": "fixed(2.3)", "skip": 0.4},
        "I -> B": {"after": "erlang(d, 2)", "skip": 0.1},
        "B -> R": {"after": "lognormal(3, 2)"},
    },
    "shares and competing rates": {
        "S -> E": {"force": "b * (I + 0.5 * B) / (S + E + I + B + R)"},
        "E -> I": {"after": "table(0.2, 0.3, 0.5)", "share": 0.7},
        "E -> B": {"after": "weibull(2, 1.5)", "share": 0.3},
        "E -> R": {"rate": 0.1},
        "I -> R": {"after": "erlang(d, 2)"},
        "I -> B": {"rate": 0.2},
        "B -> R": {"after": "gamma(d, 2.5)"},
    },
    "a cycle, seasons and imports": {
        "S -> E": {"force": "b * (1 + 0.5 * sin(t)) * I / N + 0.002"},
        "E -> I": {"after": "erlang(3, 3)"},
        "I -> R": {"after": "exponential(d)"},
        "R -> S": {"after": "fixed(2.5)"},
    },
    "two kinds of susceptible": {
        "S -> E": {"force": "b * I / N"},
        "S -> P": {"rate": "0.2 if t > 3 else 0.02"},
        "P -> I": {"force": "0.3 * b * I / N"},
        "E -> I": {"after": "gamma(2, 3)"},
        "I -> R": {"after": "fixed(d)"},
    },
}


@pytest.mark.parametrize("scenario", [False, True])
@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize(
    ("engine", "step"), [("exact", None), ("stepped", None), ("people", None), ("stepped", 1), ("people", 1)]
)
def test_the_mean_of_large_runs_is_the_deterministic_curve(runs_of, name, engine, step, scenario):
    people = PEOPLE * (10_000 if engine == "stepped" else 1)
    study = Study(
        population=people,
        step=step,
        parameters={"b": 0.9, "d": 3},
        flows=FLOWS[name],
        initial={"S": "rest", "E": {"count": people / 10, "entered_over": 2.5}, "I": people / 20},
        scenarios={"act": {"b": 0.5, "d": 2, "from_day": 4}},
    )
    model = study.scenarios["act"] if scenario else study.model
    # Between whole days, so as not to read a curve just as a cohort leaves.
    course = trajectory(model, {}, DAYS, 0.25)
    rows = np.arange(DAYS) * (1 if step else 4) + (0 if step else 1)
    smooth = np.array([course.infected, *course.sizes.values(), *course.ever.values()]).T[rows]
    curves = runs_of(model, engine, 6, course.time[rows], DAYS).read(np.arange(DAYS))
    assert np.all(curves[..., 1 : 1 + len(model.compartments)].sum(axis=2) == people)
    # Chance alone gives about 0.002; the steps' own error is what is left among 200 million.
    allowed = 0.001 if engine == "stepped" and step else 0.008
    assert np.abs(curves.mean(axis=0) - smooth).max() / people < allowed


def test_steps_keep_the_timing_of_a_long_exponential_growth(sir, runs_of):
    model = sir(10**12, "1.2 * I / N", "exponential(2)", infected=10**6).model
    course = trajectory(model, {}, 40)
    sizes = runs_of(model, "stepped", 4, course.time, 40).read(np.arange(41)).mean(axis=0)[:, 2]
    assert np.abs(sizes - course.sizes["I"]).max() < 0.005 * sizes.max()
