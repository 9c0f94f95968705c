"""`fit` by the particle filter, on a model whose likelihood can be written down."""

import numpy as np
import pytest
from models import days_table
from scipy import stats

import sickbay

LEFT = [30, 21, 16, 12, 7]


def decay(rate, noise="exact"):
    """Thirty people who each leave at one rate, so that each day's stayers are binomial."""
    return sickbay.Study(
        population=30,
        parameters={"k": rate},
        flows={"A -> B": {"rate": "k"}},
        initial={"A": "rest"},
        data=days_table(left=LEFT),
        observe={"left": {"model": "A", "noise": noise}},
    )


def exact(k):
    return stats.binom(LEFT[:-1], np.exp(-np.asarray(k)[..., None])).logpmf(LEFT[1:]).sum(axis=-1)


def test_with_nothing_to_estimate_there_is_the_log_likelihood_and_the_state():
    result = sickbay.fit(decay(0.3), method="particle", particles=2000)
    assert abs(result["log_likelihood"]["estimate"] - exact(0.3)) < 4 * result.log_likelihood.error < 0.2
    assert result["filtered"]["B"] == {"estimate": 23, "lower": 23, "upper": 23}
    alone = sickbay.log_likelihood(decay(0.3), method="particle", particles=2000)
    assert alone == result.log_likelihood.estimate


def test_the_posterior_is_that_of_quadrature_and_opens_again(tmp_path):
    study = decay({"bounds": [0.01, 2], "prior": "gamma(0.2, 4)"})
    result, grid = sickbay.fit(study, method="particle"), np.linspace(0.01, 2, 2000)
    weights = np.exp(exact(grid)) * stats.gamma(4, scale=0.05).pdf(grid)
    k = result.parameters["k"]
    assert k.estimate == pytest.approx(np.average(grid, weights=weights), rel=0.04)
    ends = np.interp([0.025, 0.975], weights.cumsum() / weights.sum(), grid)
    assert [k.lower, k.upper] == pytest.approx(ends, rel=0.12)
    assert result.log_likelihood.estimate == pytest.approx(exact(grid).max(), abs=0.2)
    assert "ignores" not in result.summary()
    loaded = sickbay.load(result.save(tmp_path / "out"))
    assert loaded.filtered == result.filtered
    assert float(loaded.to_arviz().posterior["k"].mean()) == pytest.approx(k.estimate, rel=1e-4)
    assert loaded.study.model.parameters["k"].value == pytest.approx(result.particle.maximum["k"])


def test_a_least_squares_series_is_told_its_observation_model():
    result = sickbay.fit(decay(0.3, "normal"), method="particle", particles=64, intervals="none")
    assert result["particle"]["noise"] == {"left": "negbin"}
    assert "given negative binomial noise, whose spread is estimated as left_dispersion" in result.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 100}, "no effect without `method='particle'`"),
        ({"method": "particle", "intervals": "profile"}, "come from its posterior"),
        ({"method": "particle", "particles": 10**9}, "out of range"),
        ({"method": "particle", "replicates": 10**5}, "`replicates`"),
        ({"method": "particles"}, 'Did you mean "particle"'),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(sickbay.InputError, match=message):
        sickbay.fit(decay(0.3), **options)
