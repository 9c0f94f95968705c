"""Kinds of study on which a fit can go wrong quietly. All the data here are simulated, except Kikwit's."""

import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import SCHOOL, course, days_table, problem_of, sir
from scipy import stats

import sickbay
from sickbay.api.fit import log_likelihood
from sickbay.errors import CancelledError
from sickbay.inference.fitting import refine
from sickbay.inference.intervals.methods import assess
from sickbay.inference.quantities import Estimate, Interval
from sickbay.study.study import open_study

FAULTS = Path(__file__).parent / "faults"


def estimates(result):
    return {name: entry.estimate for name, entry in result.parameters.items()}


def test_intervals_from_running_totals_hold_the_truth():
    ever = course(sir("exponential(4)", 0.5, 20, 10**6), 60).ever["I"]
    study, held = sickbay.Study.read(FAULTS / "running-totals/study.toml"), 0
    for rises in np.random.default_rng(0).poisson(0.05 * np.diff(ever[1:], prepend=0), (60, 60)):
        fit = refine(problem_of(open_study(study, days_table(cases=rises.cumsum()))), np.array([0.5, 0.25]))
        r0 = assess(fit, "wald").estimates["r0"]
        held += r0.lower <= 2 <= r0.upper
    assert held >= stats.binom.ppf(0.025, 60, 0.95)


def test_a_running_total_is_fitted_by_its_rises_or_else_named():
    removed = np.round(course(sir(infected=5), 30).sizes["R"])
    options = {"infected": 5, "parameters": {"beta": {"bounds": [0.1, 3]}}, "data": days_table(out=removed)}
    for model in ("R", "ever(R)"):
        marked = sickbay.fit(sir(observe={"out": {"model": model, "cumulative": True}}, **options))
        assert list(marked.fitted["observed"]) == list(np.diff(removed))
        assert estimates(marked) == pytest.approx({"beta": 0.6}, rel=0.01)
        assert (
            "seems to be a running total"
            in sickbay.fit(sir(observe={"out": {"model": model}}, **options)).summary()
        )


def test_a_first_total_that_gathered_over_days_is_not_one_days_rise():
    ever = np.round(course(sir(beta=0.8, infected=5, population=10**5), 16).ever["I"][10:])
    study = sir(
        infected="seed",
        population=10**5,
        parameters={"beta": {"bounds": [0.1, 3]}, "seed": {"bounds": [0.01, 100]}},
        observe={"cases": {"model": "ever(I)", "cumulative": True, "noise": "poisson"}},
        data={"file": days_table(cases=ever), "first_day": 10},
    )
    assert estimates(sickbay.fit(study)) == pytest.approx({"beta": 0.8, "seed": 5}, rel=0.01)


def test_one_stray_case_is_named_and_does_not_widen_the_intervals():
    result = sickbay.fit(FAULTS / "late-case/study.toml")
    assert estimates(result) == pytest.approx({"beta": 1.959, "g": 0.460}, abs=1e-3)
    errors = [(entry.upper - entry.lower) / 3.92 for entry in result.parameters.values()]
    assert errors == pytest.approx([0.033, 0.035], abs=0.002)
    assert "cases has 1 on day 60, when the model expects practically none" in result.summary()


def test_a_stray_case_long_after_the_end_is_not_refused():
    cases = np.r_[pd.read_csv(FAULTS / "late-case/day60.csv")["cases"][:30], np.zeros(170), 1]
    result = sickbay.fit(FAULTS / "late-case/study.toml", data=days_table(cases=cases))
    assert 3.4 < result.derived["r0"].lower < result.derived["r0"].upper < 4.6
    assert "1 on day 200" in result.summary()


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_rate_in_wide_bounds_is_found(seed):
    result = sickbay.fit(FAULTS / "tiny-beta/small.toml", seed=seed)
    assert estimates(result) == pytest.approx({"beta": 0.0006, "g": 0.2}, rel=1e-3)


@pytest.mark.parametrize("entry", [{"value": 1e-9}, {}, {"bounds": [1e-15, 1]}, {"bounds": [0, np.inf]}])
def test_a_tiny_rate_needs_no_start_and_is_on_no_bound(entry):
    study = sickbay.Study.read(FAULTS / "tiny-beta/large-with-start.toml")
    result = sickbay.fit(study.revised({"parameters": {"beta": {"bounds": [0, 1]} | entry, "g": 0.2}}))
    assert estimates(result) == pytest.approx({"beta": 4.2857e-10}, rel=1e-4)
    assert not result["warnings"]


@pytest.mark.parametrize("seed", range(3))
def test_tiny_parameters_that_r0_does_not_show_are_found(seed):
    def study(beta, imported, seen, **more):
        flows = {"S -> I": {"force": "beta * I / N + imported"}}
        return sir(
            beta=beta,
            infected=0,
            population=10**9,
            flows=flows,
            parameters={"imported": imported, "seen": seen},
            **more,
        )

    counts = np.round(2e-6 * course(study(0.6, 3e-8, 1), 80).sizes["I"])
    wide, observe = {"bounds": [0, 1]}, {"ill": {"model": "seen * I", "noise": "poisson"}}
    result = sickbay.fit(
        study({"bounds": [0.1, 3]}, wide, wide, data=days_table(ill=counts), observe=observe), seed=seed
    )
    assert estimates(result) == pytest.approx({"beta": 0.6, "imported": 3e-8, "seen": 2e-6}, rel=0.1)


def test_the_objective_is_continuous_in_the_first_day():
    study = sickbay.Study.read(FAULTS / "first-day/study.toml")
    for day in (-3, -2, 0, 1):
        sides = [log_likelihood(study, {"beta": 0.5, "start": day + nudge}) for nudge in (-1e-6, 1e-6)]
        assert sides[0] == pytest.approx(sides[1], abs=1e-2)
    assert estimates(sickbay.fit(study)) == pytest.approx({"beta": 0.5, "start": -2.5}, rel=2e-3)


def test_r0_and_the_rate_of_which_it_is_a_multiple_have_one_profile(shared):
    shared("data/kikwit-1995")
    result = sickbay.fit(shared("faults/profile/kikwit.toml"), intervals="profile")
    beta, r0 = result.parameters["beta"], result.derived["r0"]
    assert beta.verdict == r0.verdict == "determined"
    assert [r0.lower, r0.upper] == pytest.approx([5.7 * beta.lower, 5.7 * beta.upper])
    assert 1.41 < r0.lower < r0.estimate < r0.upper < 1.78
    assert result.parameters["start"].lower > 0


@pytest.mark.parametrize(("value", "ends"), [(0, (-15, 0)), (-20, (-20, -6)), (-9, (-15, -6))])
def test_an_interval_holds_its_estimate(value, ends):
    entry = Estimate.of(value, Interval(-15, -6), 40, "")
    assert (entry.lower, entry.upper) == ends


def with_prior(prior):
    parameters = {"beta": {"bounds": [0.1, 3], "prior": prior}}
    observe = {"ill": {"model": "I", "noise": "poisson"}}
    return sir(infected=5, parameters=parameters, data=days_table(ill=[5, 7, 8, 12, 14]), observe=observe)


def test_maximum_likelihood_says_that_it_ignores_a_prior_and_map_uses_it():
    study = with_prior("normal(0.5, 0.04)")
    plain, informed = sickbay.fit(study), sickbay.fit(study, method="map")
    assert "ignores the prior of beta" in plain.summary()
    assert "ignores" not in informed.summary() + sickbay.fit(with_prior("uniform")).summary()
    assert 0.5 < estimates(informed)["beta"] < estimates(plain)["beta"] - 0.02
    assert informed.log_likelihood.estimate < plain.log_likelihood.estimate
    assert estimates(sickbay.fit(with_prior("uniform"), method="map")) == estimates(plain)
    assert (
        "far outside its prior's range" in sickbay.fit(with_prior("normal(2, 0.05)"), method="map").summary()
    )


@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_every_interval_of_a_map_fit_is_close_to_the_posteriors(intervals):
    study, grid = with_prior("normal(0.5, 0.04)"), np.linspace(0.35, 0.75, 400)
    problem = problem_of(study)
    density = np.exp([-problem.evaluate(np.array([b])).objective / 2 for b in grid]) * stats.norm(
        0.5, 0.04
    ).pdf(grid)
    exact = np.interp([0.025, 0.975], density.cumsum() / density.sum(), grid)
    beta = sickbay.fit(study, method="map", intervals=intervals).parameters["beta"]
    assert [beta.lower, beta.upper] == pytest.approx(exact, abs=0.01)


def test_the_log_likelihood_is_scipys_and_the_fitted_study_survives_saving(tmp_path):
    study = with_prior("uniform")
    exact = stats.poisson(course(sir(infected=5), 4).sizes["I"]).logpmf([5, 7, 8, 12, 14]).sum()
    assert log_likelihood(study, {"beta": 0.6}) == pytest.approx(exact, abs=1e-4)
    result = sickbay.fit(study)
    for fitted in (result.study, sickbay.load(result.save(tmp_path / "out")).study):
        assert log_likelihood(fitted) == pytest.approx(result["log_likelihood"]["estimate"], abs=1e-4)


@pytest.mark.parametrize("workers", [1, 2])
def test_cancelling_stops_running_chains(workers):
    cancel, set_at = threading.Event(), []

    def progress(label, done, total):
        if label == "Sampling" and not set_at:
            set_at.append(time.process_time())
            threading.Timer(0.1, cancel.set).start()

    options = {"intervals": "mcmc", "replicates": 200_000, "starts": 1, "workers": workers}
    with pytest.raises(CancelledError):
        sickbay.fit(SCHOOL / "boarding-school.toml", **options, progress=progress, cancel=cancel)
    # One whole chain would take many minutes.
    assert time.process_time() - set_at[0] < 20
