"""Rt against mathematics, and its flags and refusals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.study.disease import open_disease

SERIAL = [0, 0.2, 0.5, 0.3]


def counts(values, spacing=1, **columns):
    return pd.DataFrame({"day": spacing * np.arange(1, len(values) + 1), "cases": values, **columns})


def windows(table, **options):
    return sickbay.rt(table, new="cases", **{"serial_table": SERIAL} | options).to_frame("windows")


@pytest.mark.parametrize("growth", [-0.1, 0, 0.15])
@pytest.mark.parametrize("spacing", [1, 7])
def test_steady_growth_gives_the_euler_lotka_number(growth, spacing):
    daily = 1e9 * np.exp(growth * np.arange(56))
    found = windows(counts(daily.reshape(-1, spacing).sum(axis=1).round(), spacing))
    expected = 1 / (SERIAL @ np.exp(-growth * np.arange(4)))
    assert found["mean"][found["flags"] == ""].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert (found["flags"] == "").sum() >= 7
    assert (found["end"] - found["start"] == 6).all()


def test_intervals_cover_in_simulated_renewal_outbreaks():
    rng, cases = np.random.default_rng(0), [200, 200, 200]
    truth = np.repeat(np.tile([1.15, 0.87], 150), 7)
    for number in truth:
        cases.append(rng.poisson(number * (np.array(SERIAL[:0:-1]) @ np.add(cases[-3:], 5))))
    found = windows(counts(cases, imported=5), imported="imported").iloc[2::7]
    held = (found["lower"] <= truth[::7]) & (truth[::7] <= found["upper"])
    assert abs(held.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)


def test_imported_cases_infect_but_were_not_infected_here():
    found = windows(counts([10] * 12, imported=10), imported="imported").iloc[-1]
    assert found["mean"] == pytest.approx((1 + 70) / (0.2 + 140))


def test_a_missing_count_is_not_zero():
    blank = counts([10] * 8 + [np.nan] + [10] * 12)
    found = windows(blank).set_index("end")
    pd.testing.assert_frame_equal(found, windows(blank.dropna()).set_index("end"))
    assert found["mean"][12] == pytest.approx((1 + 60) / (0.2 + 60))
    assert found["mean"][10] > windows(blank.fillna(0)).set_index("end")["mean"][10] + 0.05
    assert "missing" in found["flags"][12]
    assert found["flags"][21] == ""


def test_running_totals_and_leading_zeros_change_nothing():
    cases = np.array([2, 3, 5, 4, 8, 9, 12, 10, 14, 9])
    plain = windows(counts(cases))["mean"].tolist()
    assert windows(counts(cases.cumsum()), cumulative=True)["mean"].tolist() == pytest.approx(plain)
    assert windows(counts([0, 0, 0, *cases]))["mean"].tolist()[3:] == pytest.approx(plain)


def test_early_windows_and_those_that_repeat_the_prior_are_flagged():
    result = sickbay.rt(counts([20] * 12 + [0] * 12), new="cases", serial_table=SERIAL)
    first, middle, last = (result["windows"][index] for index in (0, 4, -1))
    assert (first["flags"], middle["flags"], last["flags"]) == (["early"], [], ["prior", "few"])
    assert last["mean"] == pytest.approx(5)
    assert "too few people were infectious" in result.summary()


def test_no_uncertainty_is_the_parametric_estimate():
    table, options = counts([1, 4, 2, 8, 9, 7, 15, 12, 20]), {"serial_table": None, "serial_interval": (3, 2)}
    pd.testing.assert_frame_equal(
        windows(table, **options), windows(table, serial_uncertainty=(0, 0), **options)
    )


@pytest.mark.parametrize("step", [None, 1])
def test_a_models_own_cases_give_back_its_own_rt(tmp_path, step):
    flows = {
        "S -> E": {"force": "0.5 * I / N"},
        "E -> I": {"after": "fixed(2)"},
        "I -> R": {"after": "erlang(4, 2)"},
    }
    model = {"population": 1e8, "flows": flows, "initial": {"S": "rest", "E": 1e4}, "step": step}
    susceptible = np.array(sickbay.simulate(sickbay.Study(**model), days=130)["compartments"]["S"])
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=126), "cases": -np.diff(susceptible)[4:]}
    )
    study = sickbay.Study(**model, data={"file": table, "first_day": 5})
    result = sickbay.rt(table[20:], new="cases", study=study)
    during = susceptible[24:-1] if step else (susceptible[24:-1] + susceptible[25:]) / 2
    assert result.to_frame("daily")["model"].to_numpy() == pytest.approx(2 * during / 1e8, rel=2e-3)
    found = result.to_frame("windows")[30:]
    # The estimate weighs a window's days by their infectiousness, and the model's mean weighs them alike.
    assert found["mean"].to_numpy() == pytest.approx(found["model"].to_numpy(), rel=0.025)
    assert len(sickbay.load(result.save(tmp_path / "rt")).plot().axes[0].lines) >= 4


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--serial-interval", "2.6,1.5"), "5 days of data, too few for a 7-day window"),
        ((), "No serial interval"),
        (("--serial-interval", "0,1"), "cannot be used"),
        (("--serial-interval", "3,nan"), "cannot be used"),
        (("--serial-interval", "3"), "not 2 numbers"),
        (("--serial-table", "1,0"), "falls on day 0"),
        (("--serial-table", "0,0.5,0.2"), "sum to 0.7"),
        (("--serial-table", "0,1", "--serial-interval", "3,1"), "Two serial intervals"),
        (("--serial-table", "0,1", "--serial-uncertainty", "1,1"), "without --serial-interval"),
        (
            ("--serial-interval", "3,1", "--serial-uncertainty", "1,1", "--serial-bounds", "4,5,0,2"),
            "must hold",
        ),
        (("--disease", "measles", "--method", "renewal", "--window", 3), "no effect without --method"),
        (("--serial-table", "0,1", "--window", 0), "out of range"),
        (("--serial-table", "0,1", "--imported", "cases"), "own column"),
    ],
)
def test_refusals(run, options, said):
    counts([1, 2, 4, 3, 6]).to_csv("cases.csv", index=False)
    assert said in run("rt", "cases.csv", "--new", "cases", *options, status=2).output


def test_the_shortest_series_and_a_serial_table_by_day(run):
    counts([1, 2, 4, 3, 6]).to_csv("cases.csv", index=False)
    Path("serial.csv").write_text("days,chance\n1,0.5\n3,0.5\n", encoding="utf-8")
    options = "--serial-table", "serial.csv", "--window", 4, "--out", "out", "--json"
    (window,) = run("rt", "cases.csv", "--new", "cases", *options)["windows"]
    assert (window["start"], window["end"]) == (2, 5)
    assert window["mean"] == pytest.approx((1 + 15) / (0.2 + 10 / 2 + 3 / 2))


def test_numbered_weeks_keep_their_own_days():
    table = pd.DataFrame({"year": 2024, "week": [1, 2, 3], "cases": [5, 9, 20]})
    last = sickbay.rt(table, new="cases", serial_table=SERIAL)["windows"][-1]
    assert (last["start"], last["end"], last["cases"]) == ("2024-01-15", "2024-01-21", pytest.approx(20))


def exponential_sir(recovery, days):
    """R is 2, so cases grow at the rate of recovery."""
    flows = {"S -> I": {"force": f"{2 * recovery} * I / N"}, "I -> R": {"rate": recovery}}
    study = sickbay.Study(population=1e9, flows=flows, initial={"S": "rest", "I": 10})
    return counts(np.round(50 * np.exp(recovery * np.arange(days)))), study


@pytest.mark.parametrize(("recovery", "days"), [(1.25, 10), (0.5, 24)])
def test_a_short_generation_time_gives_the_true_number(recovery, days):
    table, study = exponential_sir(recovery, days)
    law = (1 / recovery, 1 / recovery)
    assert sickbay.rt(table, study=study, window=3).windows[-1].mean == pytest.approx(2, abs=0.005)
    assert sickbay.rt(table, generation_time=law, window=3).windows[-1].median == pytest.approx(2, abs=0.005)
    renewal = sickbay.rt(table, generation_time=law, method="renewal")
    assert renewal.windows[-2].median == pytest.approx(2, abs=0.03)
    assert renewal.growth_rate.estimate == pytest.approx(recovery, rel=0.03)


def test_a_serial_interval_may_be_under_a_day_or_begin_on_day_0():
    table, _ = exponential_sir(1.25, 10)
    short = sickbay.rt(table, serial_interval=(0.8, 0.8), window=3)
    assert short.windows[-1].mean == pytest.approx(2, abs=0.005)
    same_day = sickbay.rt(table, serial_table=[0.4, 0.6], window=3)
    assert same_day.windows[-1].mean == pytest.approx(1 / (0.4 + 0.6 * np.exp(-1.25)), rel=0.003)
    assert "give `generation_time` instead" in sickbay.rt(table, serial_interval=(2, 2)).summary()


def test_a_disease_gives_its_generation_time_with_the_doubt_about_it():
    table, known = counts(1e4 * np.exp(0.05 * np.arange(150))), open_disease("ebola").generation_time
    last = sickbay.rt(table, incidence="cases", disease="ebola").windows[-1]
    for level, score in (("lower", -1.96), ("median", 0), ("upper", 1.96)):
        mean = known.mean * np.exp(score * known.uncertainty)
        assert getattr(last, level) == pytest.approx((1 + 0.05 * mean / known.shape) ** known.shape, rel=0.01)


def test_counts_that_vary_more_than_poisson_get_a_caution():
    rng = np.random.default_rng(0)
    for size, is_said in ((1e6, False), (10, True)):
        table = counts(rng.poisson(rng.gamma(size, 500 / size, 60)))
        assert ("too narrow" in sickbay.rt(table, serial_table=SERIAL).summary()) == is_said
