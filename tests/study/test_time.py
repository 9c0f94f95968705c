"""Arrivals and departures, dates, data columns in rates, drift, and saving."""

import datetime
import math
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from models import course, sir
from scipy.integrate import solve_ivp

import sickbay
from sickbay.model.graph import value_of
from sickbay.model.reproduction import r0_over_time

TURNOVER = {"-> S": {"inflow": "0.03 * N"}} | {f"{c} ->": {"rate": 0.02} for c in "SIR"}
DATED = pd.DataFrame({"date": pd.date_range("2020-03-05", periods=20), "cases": 3})


def test_an_open_population_against_scipy():
    def change(_, state):
        s, i, r, _ = state
        infections = 0.6 * s * i / (s + i + r)
        return [
            0.03 * (s + i + r) - infections - 0.02 * s,
            infections - i / 3 - 0.02 * i,
            i / 3 - 0.02 * r,
            infections,
        ]

    expected = solve_ivp(change, (0, 80), [999, 1, 0, 1], rtol=1e-10, atol=1e-10).y[:, -1]
    result = sickbay.simulate(sir(flows=TURNOVER), days=80)
    assert [*(curve[-1] for curve in result.compartments.values()), result.infected] == pytest.approx(
        expected, rel=1e-5
    )
    assert result.r0 == pytest.approx(0.6 / (1 / 3 + 0.02))
    growth = 1000 * math.expm1(0.8)
    assert astuple(result.turnover) == pytest.approx((1000, 3 * growth, 2 * growth, 1000 + growth))


@pytest.mark.parametrize("method", ["exact", "stepped"])
def test_stochastic_arrivals_are_poisson(method):
    study = sir("fixed(3)", 0, flows={"-> S": {"inflow": 4}, "S ->": {"rate": 0.1}}, population=41)
    result = sickbay.simulate(study, runs=2000, days=30, method=method, workers=1)
    assert result.turnover.arrived == pytest.approx(120, abs=0.8)
    assert result.compartments["S"][-1] == pytest.approx(40, abs=0.7)
    assert list(result.compartments) == ["S", "I", "R"]


@pytest.mark.parametrize(
    ("flows", "said"),
    [
        ({"-> S": {"rate": 1}}, "inflow exactly when"),
        ({"R -> S": {"inflow": 1}}, "inflow exactly when"),
        ({"S ->": {"force": "I"}}, "lead to a compartment"),
        ({"->": {"inflow": 1}}, "does not join"),
        ({"-> S": {"inflow": "2 - t"}}, "negative"),
        ({"S -> I": {"force": "I / N if t < 2020-03-10 else 0"}}, "not known which model day"),
        ({"S -> I": {"force": "I / N if t < 2020-02-30 else 0"}}, "2020-02-30"),
    ],
)
def test_mistakes(flows, said):
    with pytest.raises(sickbay.InputError, match=said):
        sickbay.simulate(sir(flows=flows), days=5)


def switching(day, **more):
    return sir(flows={"S -> I": {"force": f"(beta if t < {day} else 0.1) * I / N"}}, **more)


@pytest.mark.parametrize(
    "data",
    [
        {"file": DATED, "first_day": 4},
        {"file": DATED, "first_day": "lead"},
        {"file": DATED, "first_day": datetime.date(2020, 3, 1)},
        {"first_day": "2020-03-01"},
    ],
)
def test_a_date_is_its_model_day_everywhere(data, tmp_path):
    expected, keys = course(switching(9), 20).infected, {"data": data, "parameters": {"lead": 4}}
    study = switching("2020-03-10", **keys)
    study.save(tmp_path / "dated.toml")
    for each in (study, sickbay.Study.read(tmp_path / "dated.toml")):
        assert course(each, 20).infected == pytest.approx(expected)
    assert "file" not in data or value_of(study.first_day, {"lead": 4}) == 4
    scenarios = {"later": {"beta": 0.1, "from_day": datetime.date(2020, 3, 10)}}
    result = sickbay.simulate(sir(scenarios=scenarios, **keys), days=20)
    assert result.scenarios["later"].infected == pytest.approx(expected[-1])


def test_the_day_of_a_change_can_be_bounded_by_dates():
    change = {"bounds": ["2020-03-06", "2020-03-20"], "value": datetime.date(2020, 3, 10)}
    study = switching("change", data=DATED, parameters={"change": change})
    assert astuple(study.model.parameters["change"])[:2] == (5, (1, 15))


def test_a_rate_reads_a_data_column(tmp_path):
    table = DATED.assign(term=[1] * 5 + [np.nan] + [0.2] * 6 + [1] * 8)
    keys = {"data": {"file": table, "first_day": 2}, "observe": {"cases": {"model": "new(I)"}}}
    study = sir(flows={"S -> I": {"force": "beta * term * I / N"}}, **keys)
    by_hand = sir(flows={"S -> I": {"force": "beta * (0.2 if 6 <= t < 13 else 1) * I / N"}})
    study.save(tmp_path / "term.toml")
    for each in (study, sickbay.Study.read(tmp_path / "term.toml")):
        assert course(each, 30).infected == pytest.approx(course(by_hand, 30).infected)
    with pytest.raises(sickbay.InputError, match='"term" is not defined'):
        sir(**keys | {"observe": {"cases": {"model": "term"}}})
    with pytest.raises(sickbay.InputError, match="parameters only"):
        sir("fixed(term)", **keys)


def test_a_drifting_parameter_follows_a_change_in_transmission(tmp_path):
    force = {"S -> I": {"force": "beta * exp(-min(max(t - 14, 0), 14) / 14) * I / N"}}
    expected = np.diff(course(sir(population=10**6, infected=20, flows=force), 42).infected)
    table = pd.DataFrame({"day": range(1, 43), "cases": np.random.default_rng(0).poisson(expected)})
    beta = {"bounds": [0.1, 3], "drift": {"every": 7, "sd": 0.4, "until": 42}}
    keys = {
        "data": {"file": table, "first_day": 1},
        "observe": {"cases": {"model": "new(I)", "noise": "poisson"}},
    }
    study = sir(population=10**6, infected=20, beta=beta, **keys)
    sickbay.fit(study, method="map", starts=2, workers=1).study.save(tmp_path / "fitted.toml")
    model = sickbay.Study.read(tmp_path / "fitted.toml").model
    knots = r0_over_time(model, model.values(), np.array([7, 14, 21, 28, 35, 100.0]))
    assert knots == pytest.approx(1.8 * np.exp([0, 0, -0.5, -1, -1, -1]), rel=0.12)
    assert model.parameters["beta_step_3"].prior == study.model.parameters["beta_step_3"].prior
    with pytest.raises(sickbay.InputError, match="cannot set a duration"):
        sir("fixed(beta)", beta=beta)
    with pytest.raises(sickbay.InputError, match='Did you mean "every"'):
        sir(beta=beta | {"drift": {"evry": 7}})


def test_saving_replaces_nothing_but_the_study(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "s-data.csv").write_text("the user's own")
    (tmp_path / "s.toml").touch(0o600)
    mode = (tmp_path / "s.toml").stat().st_mode
    for _ in range(2):
        sir(data=DATED, observe={"cases": {"model": "new(I)"}}).save("~/s.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s-data-2.csv", "s-data.csv", "s.toml"]
    assert (tmp_path / "s-data.csv").read_text() == "the user's own"
    assert (tmp_path / "s.toml").stat().st_mode == mode
    assert len(sickbay.Study.read("~/s.toml").counts) == 20
    with pytest.raises(sickbay.SickbayError, match="cannot be written"):
        sir().save(tmp_path / "absent" / "s.toml")


def test_a_drift_outlasts_the_fixing_of_its_parameter():
    beta = {"bounds": [0.1, 3], "value": 0.6, "drift": {"every": 7, "sd": 0.4, "until": 7}}
    model = sir(beta=beta).fixing({"beta": 0.5, "beta_step_1": -1}).model
    assert r0_over_time(model, model.values(), np.array([0, 9.0])) == pytest.approx([1.5, 1.5 / math.e])


def test_a_rate_is_told_why_it_cannot_read_a_column(tmp_path):
    flows = {"S -> I": {"force": "beta * day * I / N"}}
    with pytest.raises(sickbay.InputError, match="Write t for the model day"):
        sir(flows=flows, data=pd.DataFrame({"day": [1, 2], "cases": 3}))
    with pytest.raises(sickbay.InputError, match=r"must first be readable.*absent\.csv"):
        sir(flows=flows, data=tmp_path / "absent.csv")
