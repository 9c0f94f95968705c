"""What a Bayesian fit says about itself, and what it hands to ArviZ."""

import dataclasses
import sys

import numpy as np
import pytest
from scipy import signal, stats

import sickbay
from sickbay.inference import predictive
from sickbay.inference.fitting import best_fit
from sickbay.inference.mcmc import convergence
from sickbay.inference.mcmc.posterior import sample_posterior
from sickbay.inference.problem import Problem
from sickbay.report.text.fit_posterior import sampler_cautions
from sickbay.study.observations import observations_of

FLAT = {"mu": {"bounds": [0, 100]}}


def cautions(study):
    return " ".join(sickbay.fit(study, intervals="bayes", replicates=2000)["warnings"])


@pytest.fixture(scope="module")
def healthy(sir):
    return sample_posterior(best_fit(Problem.of(sir(), observations_of(sir()))))


@pytest.mark.parametrize(("correlation", "shift"), [(0, 0), (0.9, 0), (-0.4, 0), (0.5, 1)])
def test_statistics_match_arviz(correlation, shift):
    import arviz

    chains = signal.lfilter([1], [1, -correlation], np.random.default_rng(2).standard_t(4, (4, 501)))
    chains[0] += shift
    assert convergence.rhat(chains) == pytest.approx(float(arviz.rhat(chains)), rel=1e-4)
    assert convergence.bulk_ess(chains) == pytest.approx(float(arviz.ess(chains, method="bulk")), rel=0.02)
    tails = min(float(arviz.ess(chains, method="quantile", prob=prob)) for prob in (0.05, 0.95))
    assert convergence.tail_ess(chains) == pytest.approx(tails, rel=0.02)
    assert convergence.error_of_mean(chains) == pytest.approx(np.ravel(arviz.mcse(chains))[0], rel=0.02)


def test_healthy_chains_raise_no_caution(healthy):
    assert healthy.converged
    assert not sampler_cautions(healthy)


@pytest.mark.parametrize("fault", ["frozen", "elsewhere"])
def test_one_stuck_chain_is_named_in_words(healthy, fault):
    x = healthy.x.copy()
    x[2] = x[2, 0] if fault == "frozen" else x[2] + [0, 2]
    faulty = dataclasses.replace(healthy, x=x)
    assert sampler_cautions(faulty)[0].startswith(
        "Chain 2 is stuck: it stays near " + "days" * (fault == "elsewhere")
    )
    assert faulty.stuck == [2]
    assert not faulty.converged


def test_chains_that_all_stand_still_are_not_called_converged(healthy):
    faulty = dataclasses.replace(healthy, x=np.ones_like(healthy.x))
    assert sampler_cautions(faulty)[0].startswith("Every chain is stuck")


def test_divergences_are_counted(healthy):
    diverging = np.arange(4000).reshape(4, -1) % 40 == 0
    faulty = dataclasses.replace(healthy, statistics=healthy.statistics | {"diverging": diverging})
    assert sampler_cautions(faulty)[0].startswith("100 of 4,000 draws diverged")


def test_a_second_peak_is_found_and_reported(level):
    said = cautions(level({"mu": {"bounds": [-20, 20]}}, [98, 104, 95, 101], "mu * mu", noise="poisson"))
    assert "is stuck: it stays near mu" in said
    assert "at least 2 separate peaks" in said


def test_a_peak_that_the_prior_rules_out_gets_no_chain(level):
    parameters = {"mu": {"bounds": [-20, 20], "value": -10, "prior": "normal(8, 3)"}}
    assert "chain" not in cautions(level(parameters, [98, 104, 95, 101], "mu * mu", noise="poisson")).lower()


def test_counts_too_scattered_for_their_noise_are_flagged(level):
    assert "y scatters more than the noise" in cautions(
        level(FLAT, [2, 40, 9, 31, 0, 55, 12], noise="poisson")
    )


def test_streaks_of_residuals_are_flagged(level):
    assert "y stays above or below the model" in cautions(level(FLAT, list(range(10, 40))))


def test_a_prior_that_the_data_contradict_is_flagged(level):
    said = cautions(level({"mu": {"bounds": [0, 100], "prior": "normal(5, 1)"}}, [50] * 20, noise="poisson"))
    assert "far outside its prior's range" in said
    assert "The priors rarely give data like y" in said


def test_a_posterior_against_a_bound_is_open_and_says_nothing_of_the_optimum(level):
    study = level({"mu": {"bounds": [0.1, 3]}}, [4, 7, 5, 3, 6, 9, 4, 5], noise="poisson")
    assert any("sits on its upper bound" in warning for warning in sickbay.fit(study)["warnings"])
    result = sickbay.fit(study, intervals="bayes", replicates=400)
    assert not any("sits on" in warning for warning in result["warnings"])
    assert result["parameters"]["mu"]["open"] == "upper"


def test_a_parameter_that_only_repeats_its_prior_is_named(level):
    study = level(FLAT | {"idle": {"bounds": [0, 1]}}, [5, 7, 4], noise="poisson")
    assert sickbay.fit(study, intervals="bayes")["bayes"]["set_by_prior"] == ["idle"]


def test_a_saved_fit_opens_in_arviz_with_pointwise_log_likelihoods(level, tmp_path):
    import arviz

    counts = np.array([4, 7, 5, 3, 6, 9, 4, 5])
    sickbay.fit(level(FLAT, counts, noise="poisson"), intervals="bayes", replicates=2000).save(
        tmp_path / "out"
    )
    assert "Could the model have made these data?" in (tmp_path / "out/report.html").read_text("utf-8")
    data = sickbay.load(tmp_path / "out").to_arviz()
    mu = data.posterior["mu"].to_numpy()
    assert mu.shape == data.sample_stats["diverging"].shape == (4, 500)
    assert data.observed_data["counts"].to_numpy() == pytest.approx(counts)
    exact = stats.poisson(mu[..., None]).logpmf(counts)
    assert data.log_likelihood["counts"].to_numpy() == pytest.approx(exact, abs=1e-5)
    assert data.posterior_predictive["counts"].to_numpy().mean() == pytest.approx(mu.mean(), abs=0.08)
    # Leaving a count out gives a gamma posterior, and so a negative binomial prediction.
    left_out = stats.nbinom(1 + counts.sum() - counts, 7 / 8).logpmf(counts).sum()
    loo = arviz.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(left_out, abs=0.15)


def test_huge_pointwise_tables_are_left_out_with_a_caution(level, monkeypatch):
    monkeypatch.setattr(predictive, "MAX_POINTWISE", 1000)
    result = sickbay.fit(level(FLAT, [5, 7, 4], noise="poisson"), intervals="bayes", replicates=1000)
    assert "Pointwise log likelihoods are left out" in result.summary()
    assert "log_likelihood" not in result.tables
    assert result.to_arviz().posterior["mu"].size == 1000


@pytest.mark.parametrize(
    ("entry", "replicates", "message"),
    [
        ({"bounds": [0, float("inf")]}, None, '"mu" has a flat prior and an infinite bound'),
        ({"bounds": [90, 100], "prior": "normal(0, 1)"}, None, "gives no weight to anything within"),
        (FLAT["mu"], 900_000, "out of range"),
    ],
)
def test_what_cannot_be_sampled_is_refused(level, entry, replicates, message):
    with pytest.raises(sickbay.InputError, match=message):
        sickbay.fit(level({"mu": entry}, [5, 7, 4]), intervals="bayes", replicates=replicates)


def test_only_a_bayesian_fit_opens_in_arviz(level):
    with pytest.raises(sickbay.InputError, match="no posterior draws"):
        sickbay.fit(level(FLAT, [5, 7, 4])).to_arviz()


def test_without_nutpie_the_install_command_is_given(level, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(sickbay.SickbayError, match=r"sickbay\[bayes\]"):
        sickbay.fit(level(FLAT, [5, 7, 4]), intervals="bayes")


def test_the_pull_of_a_uniform_prior_is_that_of_the_conjugate_posterior(level):
    # A Poisson count of 3 gives a gamma posterior of shape 4, and of shape 3 under a log-uniform prior.
    draws = np.random.default_rng(0).gamma(4, size=(20_000, 1))
    for parameters, moved in ((FLAT, -1), ({"mu": {"bounds": [0.01, 100], "prior": "loguniform"}}, 0)):
        study = level(parameters, [3], noise="poisson")
        shift = predictive.flat_prior_shift(Problem.of(study, observations_of(study)), draws, draws[:, 0])
        assert shift * draws.std() == pytest.approx(moved, abs=0.04)
