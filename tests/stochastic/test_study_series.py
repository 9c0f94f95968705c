"""A study's series on stochastic runs, and common random numbers."""

import numpy as np
import pandas as pd
import pytest

from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.errors import InputError
from sickbay.study.observations import observations_of
from sickbay.study.stochastic import major_threshold, stochastic_series
from sickbay.study.study import Study


def study_of(people=400, law="exponential(d)", step=None, seed=3):
    return Study(
        population=people,
        step=step,
        parameters={"b": 1.0, "d": 2.5, "start": -2, "seed": seed},
        flows={
            "S -> E": {"force": "b * I / N"},
            "E -> I": {"after": "gamma(2, 3)", "skip": 0.3},
            "I -> R": {"after": law},
        },
        initial={"S": "rest", "I": "seed", "R": people / 4},
        data={"file": pd.DataFrame({"day": range(40), "ill": 0, "onsets": 0}), "first_day": "start"},
        observe={"ill": {"model": "I"}, "onsets": {"model": "0.5 * new(I)"}},
        totals={"all": {"model": "ever(I)", "value": 1}},
        scenarios={"act": {"b": 0.4, "d": 2, "from_day": 8}},
    )


def series_of(study, values=None, runs=range(30), model=None, **options):
    points = observations_of(study).series
    return stochastic_series(
        model or study.model, values or {}, points, study.first_day, seed=1, purpose="t", runs=runs, **options
    )


def test_series_and_totals_add_up():
    expected, infected = series_of(study_of())
    assert expected.shape == (30, 81)
    assert np.array_equal(expected[:, -1], infected)
    assert np.all(expected[:, :3] == 3)
    # A parameter sets first_day, so the first cases are in no row of new ones.
    assert np.all(expected[:, 40:43] == 0)
    assert np.all(2 * expected[:, 40:80].sum(axis=1) <= infected)


def test_millions_follow_the_deterministic_curve():
    study = study_of(50_000_000, seed=100_000)
    course = trajectory(study.model, {}, 400)
    expected, infected = series_of(study, runs=range(3))
    assert expected[:, 2:40].mean(axis=0) == pytest.approx(course.sizes["I"][:38], rel=0.02)
    assert infected.mean() == pytest.approx(course.infected[-1], rel=0.001)


@pytest.mark.parametrize("people", [400, 4_000_000])
def test_a_run_depends_on_its_index_and_its_own_values_alone(people):
    study, rng = study_of(people, "weibull(d, 2)"), np.random.default_rng(0)
    values = {"b": rng.uniform(0.5, 3, 8), "d": rng.uniform(1, 3, 8), "start": rng.uniform(0, 3, 8)}
    whole = series_of(study, values, range(10, 18))[0]
    alone = series_of(study, {name: each[5] for name, each in values.items()}, range(15, 16))[0]
    assert np.array_equal(whole[5], alone[0])
    assert not np.array_equal(whole[4], alone[0])


@pytest.mark.parametrize("law", ["exponential(d)", "erlang(d, 2)", "fixed(d)", "lognormal(d, 1)"])
@pytest.mark.parametrize(("people", "step"), [(400, None), (400, 1), (4_000_000, None)])
def test_a_scenario_is_the_same_run_until_its_day(law, people, step):
    study = study_of(people, law, step)
    usual, acted = series_of(study), series_of(study, model=study.scenarios["act"])
    assert np.array_equal(usual[0][:, :11], acted[0][:, :11])
    assert acted[1].mean() < 0.8 * usual[1].mean()


def test_at_least_one_wastes_no_run():
    study = study_of(seed=0.03)
    assert np.mean(series_of(study, runs=range(300))[1] > 0) < 0.1
    assert np.all(series_of(study, at_least_one=True)[1] > 0)


def test_major_is_a_tenth_of_those_who_are_not_immune():
    assert major_threshold(study_of().model, {}) == pytest.approx(30)


def test_a_bad_draw_is_named():
    with pytest.raises(InputError, match=r"mean of exponential\(\) is -1"):
        series_of(study_of(), {"d": np.array([2, -1.0])}, range(2))
