import pickle

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.inference.intervals.bootstrap import Refitter, bootstrap, resampled
from sickbay.inference.intervals.methods import assess
from sickbay.inference.quantities import quantiles
from sickbay.inference.residuals import ar1, residuals_of
from sickbay.jobs import Jobs

MEAN = {"m": {"bounds": [0.001, 1000]}}


def half_width(result, name):
    return (result["parameters"][name]["upper"] - result["parameters"][name]["lower"]) / 2


@pytest.mark.parametrize("resample", ["residual", "block", "parametric"])
def test_a_mean_gets_its_standard_error(regression, resample):
    counts = np.random.default_rng(0).normal(100, 5, 200)
    study = regression(counts, "m", parameters=MEAN)
    result = sickbay.fit(study, intervals="bootstrap", resample=resample, replicates=2000)
    assert half_width(result, "m") == pytest.approx(1.96 * counts.std(ddof=1) / 200**0.5, rel=0.15)
    assert result["replicates"] == {"tried": 2000, "failed": 0, "unsettled": 0, "resample": {"y": resample}}
    band = result.to_frame("curves").iloc[0]
    assert (band["upper"] - band["lower"]) / 2 == pytest.approx(half_width(result, "m"), rel=0.15)


def test_streaks_choose_blocks_and_widen_every_method(regression):
    shocks = np.random.default_rng(1).normal(0, 2, (1, 2000))
    study = regression(100 + ar1(shocks, 0.7)[0], "m", parameters=MEAN)
    theory = 1.96 * 2 / (1 - 0.7) / 2000**0.5
    results = {
        method: sickbay.fit(study, intervals=method) for method in ("bootstrap", "curvature", "profile")
    }
    assert [half_width(own, "m") for own in results.values()] == pytest.approx([theory] * 3, rel=0.2)
    assert results["bootstrap"]["replicates"]["resample"] == {"y": "block"}
    naive = sickbay.fit(study, intervals="bootstrap", resample="residual")
    assert half_width(naive, "m") < 0.55 * theory
    assert "too narrow" in naive.summary()


@pytest.mark.parametrize(("size", "chosen"), [(1e9, "parametric"), (4, "residual")])
def test_poisson_noise_is_trusted_only_if_the_counts_obey_it(regression, size, chosen):
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.gamma(size, 30 / size, 150))
    study = regression(counts, "m", "poisson", MEAN)
    drawn, quick = sickbay.fit(study, intervals="bootstrap"), sickbay.fit(study)
    assert drawn["replicates"]["resample"] == {"y": chosen}
    theory = 1.96 * np.sqrt((30 + 30**2 / size) / 150)
    assert [half_width(drawn, "m"), half_width(quick, "m")] == pytest.approx([theory] * 2, rel=0.15)
    assert ("negbin" in quick.summary()) == (chosen == "residual")


@pytest.mark.parametrize("resample", ["residual", "block", "parametric"])
def test_made_up_counts_stay_possible(regression, fitted, resample):
    study = regression([0, 5, 1, 5, 0, 4, 5, 5, 5, 3], "min(m + t / 4, 4.9)", "binomial(5)", MEAN)
    fit = fitted(study)[2]
    expected = np.tile(fit.evaluation.expected, (500, 1))
    rows = resampled(residuals_of(fit)[0], resample, expected, np.random.default_rng(0))
    assert 0 <= rows.min() < 1 < 4.9 < rows.max() <= 5


def test_scatter_that_grows_with_the_count_is_resampled_so(regression, fitted):
    mean = 1 + 5.0 * np.arange(200)
    fit = fitted(regression(np.random.default_rng(3).poisson(mean)))[2]
    rows = resampled(residuals_of(fit)[0], "residual", np.tile(mean, (2000, 1)), np.random.default_rng(0))
    assert rows.std(axis=0)[[40, 199]] == pytest.approx(np.sqrt(mean[[40, 199]]), rel=0.25)


def test_failed_replicates_are_counted_and_reported(regression, monkeypatch):
    whole = Refitter.refit

    def spoiled(self, rows, *rest, **options):
        rows[::5, 0] = np.nan
        return whole(self, rows, *rest, **options)

    monkeypatch.setattr(Refitter, "refit", spoiled)
    study = regression([4, 6, 5, 7, 3, 5], "m", parameters=MEAN)
    result = sickbay.fit(study, intervals="bootstrap", replicates=100)
    assert result.replicates.failed == result.replicates_table["m"].isna().sum() == 20
    assert "20 of 100 replicates could not be refitted" in result.summary()


def test_the_coarse_step_and_tolerance_leave_the_intervals_unchanged(fitted):
    study = sickbay.Study(
        population=800,
        parameters={"beta": {"bounds": [0, 5]}, "days": {"bounds": [1, 9]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "exponential(days)"}},
        initial={"S": "rest", "I": 10},
        observe={"ill": {"model": "I"}},
        data=pd.DataFrame({"day": range(12), "ill": [9, 22, 20, 51, 55, 104, 131, 170, 199, 231, 202, 199]}),
    )
    fit, noise = fitted(study)[2], np.random.default_rng(0).normal(0, 8, (400, 12))
    refitter = Refitter.of(fit)
    assert refitter.problem.step > fit.problem.step
    quick = quantiles(refitter.refit(refitter.problem.evaluate(fit.x).expected + noise).x)
    exact = quantiles(fit.problem.minimise(np.tile(fit.x, (400, 1)), fit.evaluation.expected + noise).x)
    assert (np.abs(quick - exact) < 0.01 * np.diff(exact, axis=0)).all()


@pytest.mark.parametrize("method", ["bootstrap", "simulated"])
def test_one_seed_gives_one_result_whatever_runs_it(school, method):
    class Pickling(Jobs):
        def map(self, work, tasks, label=""):
            return super().map(pickle.loads(pickle.dumps(work)), pickle.loads(pickle.dumps(tasks)), label)

    one, two = (
        assess(school[2], method, replicates=20, seed=5, jobs=jobs) for jobs in (Jobs(1), Pickling(2))
    )
    assert np.array_equal(one.draws, two.draws)
    assert one.intervals == two.intervals
    assert not np.array_equal(bootstrap(school[2], 20, seed=5).draws, bootstrap(school[2], 20, seed=6).draws)


def test_a_further_draw_falls_inside_the_interval_95_times_in_100():
    lower, upper = quantiles(np.random.default_rng(0).random((60, 4000)))
    assert np.mean(upper - lower) == pytest.approx(0.95, abs=0.002)


def test_ten_thousand_replicates_of_the_campus_model(shared, run):
    study = shared("studies/campus-spir.toml")
    result = run("fit", study, "--intervals", "bootstrap", "--replicates", 10_000, "--json")
    r0 = result["derived"]["r0"]
    assert r0["estimate"] == pytest.approx(5.98, abs=0.01)
    assert 4 < r0["lower"] < 5.83 < 6.61 < r0["upper"] < 9
    assert result["replicates"]["failed"] == 0
    assert result["replicates"]["resample"] == {"reported": "block"}


def test_a_count_where_none_is_expected_is_named():
    study = sickbay.Study(
        population=100,
        parameters={"beta": {"bounds": [0.1, 3]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "fixed(4)"}},
        initial={"S": "rest", "I": 1},
        observe={"well_again": {"model": "R", "noise": "poisson"}},
        data=pd.DataFrame({"day": range(8), "well_again": [0, 0, 3, 0, 1, 2, 3, 6]}),
    )
    with pytest.raises(InputError, match="expects 0 of well_again on day 2, but 3 were observed"):
        sickbay.fit(study, intervals="bootstrap")
