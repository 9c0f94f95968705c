from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import sickbay

SCHOOL = files("sickbay") / "examples" / "boarding-school"


@pytest.fixture(scope="session")
def school():
    return SCHOOL


@pytest.fixture(scope="session")
def daily():
    """Scenario 1 of Table 2, with the default settings."""
    return sickbay.fit(SCHOOL / "boarding-school-daily.toml", intervals="bayes")


@pytest.fixture(scope="session")
def level():
    """Builds a study whose series is an expression of its parameters alone, so the posterior is known."""

    def build(parameters, counts, model="mu", **observe):
        return sickbay.Study(
            population=10,
            step=1,
            parameters=parameters,
            flows={"A -> B": {"rate": 0.1}},
            initial={"A": "rest"},
            data=pd.DataFrame({"day": np.arange(len(counts)), "y": counts}),
            observe={"y": {"model": model, **observe}},
        )

    return build


@pytest.fixture(scope="session")
def sir():
    """Builds a continuous SIR study, with simulated Poisson counts of new cases."""

    def build(infectious="exponential(days)", **observe):
        cases = [3, 6, 8, 17, 22, 41, 55, 81, 85, 97, 91, 70, 66, 41, 35, 20]
        return sickbay.Study(
            population=1000,
            parameters={
                "beta": {"bounds": [0.2, 3], "prior": "lognormal(0.9, 0.2)"},
                "days": {"bounds": [1, 6], "prior": "normal(2.5, 0.5)"},
            },
            flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": infectious}},
            initial={"S": "rest", "I": 3},
            data={"file": pd.DataFrame({"day": np.arange(16), "cases": cases}), "first_day": 1},
            observe={"cases": {"model": "new(I)", "noise": "poisson", **observe}},
        )

    return build
