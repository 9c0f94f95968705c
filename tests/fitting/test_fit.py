import numpy as np
import pandas as pd
import pytest
from models import SCHOOL, course, days_table, problem_of, sir
from scipy import optimize, stats

import sickbay
from sickbay.inference.fitting import best_fit

FREE = {"beta": {"bounds": [0.1, 3]}, "days": {"bounds": [0.5, 10]}}


def estimates(study, **options):
    return {name: own["estimate"] for name, own in sickbay.fit(study, **options)["parameters"].items()}


@pytest.mark.parametrize("seed", [1, 2])
def test_the_boarding_school_optimum_is_found_without_the_papers_values(seed):
    study = sickbay.Study.read(SCHOOL / "boarding-school.toml")
    blind = study.revised(
        {"parameters": {n: {"bounds": p["bounds"]} for n, p in study.tables["parameters"].items()}}
    )
    result = sickbay.fit(blind, seed=seed)
    assert 783 < result["objective"] <= 783.3
    assert [own["rmse"] for own in result["series"].values()] == pytest.approx([4.63, 9.29], abs=0.01)
    assert result["starts"]["agreed"] > 5


def test_the_campus_outbreak(shared):
    shared("data/campus-2009")
    result = sickbay.fit(shared("studies/campus-spir.toml"))
    assert result["derived"]["r0"]["estimate"] == pytest.approx(5.98, abs=0.005)
    assert result["series"]["reported"]["r2"] == pytest.approx(0.905, abs=5e-4)
    assert result.to_frame("fitted")["observed"].max() / 18234 == pytest.approx(0.0357, abs=5e-5)
    assert result.to_frame("compartments")["P"][21] / 18234 == pytest.approx(0.88, abs=0.005)
    assert "On model day 18, P -> I overtakes S -> I." in result.summary()


@pytest.mark.parametrize("noise", ["normal", "poisson", "negbin(size)", "binomial(400)"])
def test_the_optimiser_agrees_with_scipy(noise):
    counts = np.random.default_rng(3).negative_binomial(
        20, 20 / (20 + course(sir(infected=5), 40).sizes["I"])
    )
    parameters = FREE | ({"size": {"bounds": [1, 500]}} if "size" in noise else {})
    observe = {"ill": {"model": "I", "noise": noise}}
    fit = best_fit(
        problem_of(
            sir(
                "exponential(days)",
                infected=5,
                parameters=parameters,
                observe=observe,
                data=days_table(ill=counts),
            )
        )
    )

    def cost(x):
        mean = fit.problem.evaluate(x).expected
        if noise == "normal":
            return np.sum((mean - counts) ** 2)
        laws = {
            "p": stats.poisson(mean),
            "n": stats.nbinom(x[-1], x[-1] / (x[-1] + mean)),
            "b": stats.binom(400, mean / 400),
        }
        return -2 * laws[noise[0]].logpmf(counts).sum()

    slow = optimize.minimize(cost, [0.6, 3, 20][: len(fit.x)], method="Nelder-Mead", options={"fatol": 1e-7})
    assert fit.objective == pytest.approx(slow.fun, rel=1e-7)
    assert fit.x == pytest.approx(slow.x, rel=3e-3)


def test_a_delay_and_a_start_between_whole_days_are_recovered():
    ever = course(sir("fixed(2.3)", beta=0.9), 40, 0.25).ever["I"]
    data = {"file": days_table(cases=np.diff(ever[11::4])), "first_day": "start"}
    study = sir(
        "fixed(days)",
        parameters=FREE | {"start": {"bounds": [1, 10]}},
        data=data,
        observe={"cases": {"model": "new(I)"}},
    )
    assert estimates(study) == pytest.approx({"beta": 0.9, "days": 2.3, "start": 3.75}, rel=2e-3)


def test_weekly_counts_are_summed_over_each_week():
    ever = course(sir(), 70).ever["I"][::7]
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-07", periods=10, freq="7D"), "cases": np.diff(ever), "all": ever[1:]}
    )
    for observe in ({"cases": {"model": "new(I)"}}, {"all": {"model": "ever(I)", "cumulative": True}}):
        study = sir(
            "exponential(days)", parameters=FREE, data={"file": table, "first_day": 7}, observe=observe
        )
        assert estimates(study) == pytest.approx({"beta": 0.6, "days": 3}, rel=1e-3)


def test_a_blank_is_a_row_left_out_and_not_a_zero():
    def beta(table):
        return estimates(
            sir(infected=5, parameters={"beta": FREE["beta"]}, data=table, observe={"n": {"model": "new(I)"}})
        )

    blank = days_table(n=[5, 8, np.nan, 20])
    assert beta(blank) == beta(blank.dropna()) != beta(blank.fillna(0))


def test_trials_may_be_a_column():
    tested = np.arange(100, 131) * 100
    positive = np.round(tested * course(sir(infected=5), 30).sizes["I"] / 1000)
    observe = {"positive": {"model": "tested * I / N", "noise": "binomial(tested)"}}
    study = sir(
        "exponential(days)",
        infected=5,
        parameters=FREE,
        data=days_table(positive=positive, tested=tested),
        observe=observe,
    )
    assert estimates(study) == pytest.approx({"beta": 0.6, "days": 3}, rel=2e-3)


def test_a_total_is_read_when_the_outbreak_has_ended():
    study = sir(
        "gamma(3, 2)", parameters={"beta": FREE["beta"]}, totals={"ill": {"model": "R", "value": 500}}
    )
    assert estimates(study)["beta"] * 3 == pytest.approx(np.log(999 / 500) / 0.5, rel=1e-4)


def test_a_bound_is_reported_and_workers_change_nothing(run):
    study = SCHOOL / "boarding-school-daily.toml"
    one, two = (run("fit", study, "--json", "--workers", n, "--set", "size_bed=5") for n in (1, 2))
    assert one == two
    assert any("epsilon sits on its upper bound" in warning for warning in one["warnings"])
