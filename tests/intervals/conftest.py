from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.inference.fitting import best_fit
from sickbay.inference.problem import Problem
from sickbay.study.observations import observations_of

SCHOOL = Path(sickbay.__file__).parent / "examples" / "boarding-school" / "boarding-school.toml"


def _fitted(study, **options):
    observations = observations_of(study)
    return study, observations, best_fit(Problem.of(study, observations), **options)


def _regression(counts, model="a + b * t", noise="normal", parameters=None, define=None):
    wide = {"bounds": [-1000, 1000]}
    return sickbay.Study(
        population=100,
        parameters=parameters or {"a": wide, "b": wide},
        define=define,
        flows={"A -> B": {"rate": "0.1"}},
        initial={"A": "rest"},
        observe={"y": {"model": model, "noise": noise}},
        data=pd.DataFrame({"day": np.arange(len(counts)), "y": counts}),
    )


@pytest.fixture(scope="session")
def fitted():
    """Gives a study, its observations and its best fit."""
    return _fitted


@pytest.fixture(scope="session")
def regression():
    """Gives a study whose series is a formula of time, so that textbook intervals apply."""
    return _regression


@pytest.fixture(scope="session")
def school():
    return _fitted(sickbay.Study.read(SCHOOL), starts=4)
