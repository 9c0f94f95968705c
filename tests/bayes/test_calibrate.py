"""Calibration passes what is right, and fails what is wrong."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import sickbay
from sickbay.inference import calibration as trials
from sickbay.inference.calibration import RANKS, departure, uniformity
from sickbay.inference.priors import draw_prior
from sickbay.jobs import Jobs

MEAN = {"mu": {"bounds": [0, 200], "prior": "gamma(30, 4)"}}
COUNTS = [28, 35, 31, 24, 33, 30]
QUICK = {"runs": 40, "replicates": 200}


def test_uniform_ranks_fail_as_often_as_the_level_says():
    chances = np.array(
        [uniformity(own) for own in np.random.default_rng(0).integers(RANKS, size=(2000, 150))]
    )
    assert stats.binomtest(int(np.sum(chances <= 0.05)), 2000, 0.05).pvalue > 0.001


@pytest.mark.parametrize(
    ("mean", "sd", "fault"),
    [(0.5, 1, "too high"), (-0.5, 1, "too low"), (0, 0.6, "too narrow"), (0, 2, "too wide")],
)
def test_each_way_of_being_wrong_is_caught_and_named(mean, sd, fault):
    rng = np.random.default_rng(0)
    ranks = np.sum(rng.normal(mean, sd, (200, RANKS - 1)) < rng.normal(size=(200, 1)), axis=1)
    assert uniformity(ranks) < 0.001
    assert departure(ranks) == fault


def test_a_right_posterior_passes(level, run, tmp_path):
    level(MEAN, COUNTS, noise="poisson").save(tmp_path / "study.toml")
    result = run("calibrate", "study.toml", "--runs", 40, "--replicates", 200, "--json", "--out", "out")
    assert result["passed"]
    assert list(result["methods"]["bayes"]["quantities"]) == ["mu", "log likelihood"]
    assert "Ranks of the truth" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_posterior_that_counts_its_data_many_times_fails(level):
    result = sickbay.calibrate(level(MEAN, COUNTS, noise="poisson", weight=16), **QUICK)
    assert not result["passed"]
    assert result["methods"]["bayes"]["quantities"]["mu"]["verdict"] == "too narrow"
    assert "The posterior fails" in result.summary()


def test_a_posterior_that_ignores_the_data_fails_on_the_log_likelihood(level, monkeypatch):
    sample, once = trials.sample_posterior, []

    def prior(fit, *, seed, **options):
        once[:] = once or [sample(fit, **options)]
        drawn = draw_prior(fit.problem, np.random.default_rng(seed), 200)
        return dataclasses.replace(once[0], problem=fit.problem, x=drawn.reshape(4, -1, 1))

    monkeypatch.setattr(trials, "sample_posterior", prior)
    found = sickbay.calibrate(level(MEAN, COUNTS, noise="poisson"), **QUICK)["methods"]["bayes"]["quantities"]
    assert found["mu"]["verdict"] == "passes"
    assert found["log likelihood"]["verdict"] == "too low"


def test_coverage_passes_exact_intervals_and_fails_narrow_ones(level):
    # For a mean under least squares, the curvature gives Student's interval, which is exact.
    exact = sickbay.calibrate(level(MEAN, COUNTS), intervals="curvature")
    assert exact["passed"]
    assert exact["methods"]["curvature"]["quantities"]["mu"]["coverage"] == pytest.approx(0.95, abs=0.04)
    narrow = sickbay.calibrate(
        level(MEAN, COUNTS, noise="poisson", weight=16), intervals="curvature", runs=60
    )
    assert "hold the truth too rarely for mu" in narrow.summary()


def test_methods_meet_the_same_truth_whatever_the_workers(sir, monkeypatch):
    options = {"intervals": "curvature,bootstrap", "runs": 20, "replicates": 40}
    first = sickbay.calibrate(sir(), workers=2, **options).to_frame("runs")
    assert first.groupby("name")["truth"].nunique().max() == 1
    assert set(first["method"]) == {"curvature", "bootstrap"}
    # A cluster receives the work as a pickle.
    attempt = Jobs.attempt
    monkeypatch.setattr(
        Jobs, "attempt", lambda jobs, work, *rest: attempt(jobs, pickle.loads(pickle.dumps(work)), *rest)
    )
    assert first.equals(sickbay.calibrate(sir(), workers=1, **options).to_frame("runs"))


def test_intervals_that_leave_out_chance_fail_on_stochastic_outbreaks(sir):
    assert sickbay.calibrate(sir(), intervals="curvature", runs=40)["passed"]
    assert not sickbay.calibrate(sir(), intervals="curvature", runs=40, chance=True)["passed"]


def test_failed_runs_are_counted_and_block_a_pass(level, monkeypatch):
    assess = trials.assess

    def flaky(*arguments, seed, **options):
        if seed % 3 == 0:
            raise sickbay.SickbayError("No luck.")
        return assess(*arguments, seed=seed, **options)

    monkeypatch.setattr(trials, "assess", flaky)
    result = sickbay.calibrate(level(MEAN, COUNTS), intervals="curvature", runs=30)
    assert (
        result["methods"]["curvature"]["failed"] == (result.to_frame("runs")["fault"] == "No luck.").sum() > 1
    )
    assert not result["passed"]
    assert not result["complete"]


@pytest.mark.parametrize(
    "flags",
    [("--runs", 5), ("--runs", 10**9), ("--intervals", "none"), ("--replicates", 30), ("--set", "mu=3")],
)
def test_bad_options_are_refused(level, run, tmp_path, flags):
    level(MEAN, COUNTS).save(tmp_path / "study.toml")
    assert run("calibrate", "study.toml", *flags, "--json", status=2)["error"]["remedy"]
