"""Small studies that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd

import sickbay
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.inference.problem import Problem
from sickbay.study.observations import observations_of

SCHOOL = Path(sickbay.__file__).parent / "examples" / "boarding-school"
LAWS = [
    "exponential(3)",
    "fixed(3)",
    "erlang(3, 3)",
    "gamma(3, 2.5)",
    "gamma(3, 0.7)",
    "lognormal(3, 1.5)",
    "weibull(3, 1.8)",
    "table(0.1, 0, 0.2, 0.3, 0.2, 0.2)",
]


def sir(law="exponential(3)", beta=0.6, infected=1, population=1000, **more):
    flows = {"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": law}} | more.pop("flows", {})
    parameters = {"beta": beta} | more.pop("parameters", {})
    initial = {"S": "rest", "I": infected}
    return sickbay.Study(population=population, parameters=parameters, flows=flows, initial=initial, **more)


def course(study, days=None, every=1.0):
    return trajectory(study.model, {}, days, every)


def problem_of(study):
    return Problem.of(study, observations_of(study))


def days_table(**columns):
    return pd.DataFrame({"day": np.arange(len(next(iter(columns.values())))), **columns})
