"""The sampler against posteriors that are known, exactly or by quadrature."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import sickbay
from sickbay.inference.fitting import best_fit
from sickbay.inference.mcmc import convergence, nuts
from sickbay.inference.mcmc.density import Density
from sickbay.inference.mcmc.posterior import sample_posterior
from sickbay.inference.priors import prior_quantiles
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.study.observations import observations_of

COUNTS = [4, 7, 5, 3, 6, 9, 4, 5]
INF = float("inf")


def problem_of(study):
    return Problem.of(study, observations_of(study))


def posterior_of(study, **options):
    return sample_posterior(best_fit(problem_of(study)), **options)


def assert_follows(chains, law):
    """Kolmogorov's distance, against its 99.9% point for this many effective draws."""
    size = min(convergence.bulk_ess(chains), chains.size)
    assert size > 400
    assert stats.kstest(chains.ravel(), law.cdf).statistic < 1.95 / size**0.5


def test_poisson_counts_with_a_gamma_prior_give_a_gamma(level):
    study = level({"mu": {"bounds": [0, INF], "prior": "gamma(2, 3)"}}, COUNTS, noise="poisson")
    assert_follows(posterior_of(study).x[..., 0], stats.gamma(3 + sum(COUNTS), scale=1 / (1.5 + len(COUNTS))))


def test_binomial_counts_with_a_beta_prior_give_a_beta(level):
    study = level({"p": {"bounds": [0, 1], "prior": "beta(2, 5)"}}, COUNTS, "10 * p", noise="binomial(10)")
    assert_follows(posterior_of(study).x[..., 0], stats.beta(2 + sum(COUNTS), 5 + 80 - sum(COUNTS)))


@pytest.mark.parametrize("weight", [1, 25])
def test_least_squares_gives_students_law_and_its_noise_level(level, weight):
    result = sickbay.fit(level({"mu": {"bounds": [-50, 50]}}, COUNTS, weight=weight), intervals="bayes")
    draws = result.to_frame("posterior")
    assert_follows(draws["mu"].to_numpy().reshape(4, -1), stats.t(7, np.mean(COUNTS), stats.sem(COUNTS)))
    squares = weight * 8 * np.var(COUNTS)
    assert_follows(squares / draws["noise_sd"].to_numpy().reshape(4, -1) ** 2, stats.chi2(7))
    first = stats.norm(draws["mu"], draws["noise_sd"] / weight**0.5).logpdf(COUNTS[0])
    assert result.to_frame("log_likelihood")["y[0]"].to_numpy() == pytest.approx(first, abs=1e-5)


def test_parameters_that_the_data_ignore_keep_their_priors(level):
    """Between them these use every prior and every way of removing bounds."""
    cases = {
        "a": ([-INF, INF], "normal(-300, 20)", stats.norm(-300, 20)),
        "b": ([-INF, 1], "normal(0, 2)", stats.truncnorm(-INF, 0.5, 0, 2)),
        "c": ([0.01, 100], "loguniform", stats.loguniform(0.01, 100)),
        "d": ([0, INF], "lognormal(2, 1)", stats.lognorm(np.log(1.25) ** 0.5, scale=2 / 1.25**0.5)),
        "e": ([12, 20], "normal(0, 1)", stats.truncnorm(12, 20)),
        "f": ([-3, 5], "uniform", stats.uniform(-3, 8)),
    }
    parameters = {name: {"bounds": bounds, "prior": prior} for name, (bounds, prior, _) in cases.items()}
    study = level(parameters, COUNTS, "5", noise="poisson")
    posterior, quartiles = posterior_of(study), prior_quantiles(problem_of(study), np.array([[0.25]]))[0]
    for i, (*_, law) in enumerate(cases.values()):
        assert_follows(posterior.x[..., i], law)
        assert quartiles[i] == pytest.approx(law.ppf(0.25))


@pytest.mark.parametrize("law", ["exponential(days)", "fixed(days)", "gamma(days, 2.5)"])
def test_continuous_and_delay_models_match_quadrature(sir, law):
    posterior = posterior_of(sir(law), draws=1200)
    centre, root = posterior.draws.mean(axis=0), np.linalg.cholesky(np.cov(posterior.draws.T))
    grid = centre + np.stack(np.meshgrid(*[np.linspace(-6, 6, 25)] * 2), axis=-1).reshape(-1, 2) @ root.T
    fine = posterior.problem.varied(step=0.125)
    logs = np.array([-fine.evaluate(x).objective / 2 for x in grid])
    spread = np.log(1 + (0.2 / 0.9) ** 2) ** 0.5
    logs += stats.lognorm(spread, scale=0.9 / np.exp(spread**2 / 2)).logpdf(grid[:, 0])
    weights = np.exp(logs - logs.max() + stats.norm(2.5, 0.5).logpdf(grid[:, 1]))
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.average((grid - mean) ** 2, axis=0, weights=weights) ** 0.5
    assert (np.abs(centre - mean) < 4 * sd / posterior.ess**0.5).all()
    assert posterior.draws.std(axis=0) == pytest.approx(sd, rel=0.12)


@pytest.mark.parametrize("name", ["boarding-school-daily.toml", "boarding-school.toml"])
def test_the_gradient_is_that_of_the_density(school, name):
    density = pickle.loads(pickle.dumps(Density(problem_of(sickbay.Study.read(school / name)))))
    u = np.random.default_rng(1).normal(-0.5, 0.4, density.count)
    assert density.to_free(density.from_free(u)) == pytest.approx(u)
    differences = [(density(u + h)[0] - density(u - h)[0]) / 2e-6 for h in 1e-6 * np.eye(density.count)]
    assert density(u)[1] == pytest.approx(differences, rel=1e-4, abs=1e-4)


def test_values_at_which_the_model_fails_have_no_weight(level):
    study = level({"mu": {"bounds": [-1, 1]}}, [0, 1, 0], "1 + 0.1 * sqrt(mu)", noise="poisson")
    density = Density(problem_of(study))
    assert density(np.array([-1.0]))[0] == -INF
    assert posterior_of(study, draws=100).draws.min() >= 0


def test_draws_depend_on_the_seed_alone(sir, monkeypatch):
    fit = best_fit(problem_of(sir()))
    first = sample_posterior(fit, draws=100, seed=3).x
    assert np.array_equal(first, sample_posterior(fit, draws=100, seed=3, jobs=Jobs(3)).x)
    assert not np.array_equal(first, sample_posterior(fit, draws=100, seed=4).x)
    # A release of nutpie that is not known goes through its documented interface.
    monkeypatch.setattr(nuts, "KNOWN_RELEASES", {})
    assert np.array_equal(first, sample_posterior(fit, draws=100, seed=3).x)


def test_a_fit_does_not_load_arviz(school):
    if nuts._release() not in nuts.KNOWN_RELEASES:
        pytest.skip("this release of nutpie is driven through its package, which imports ArviZ")
    script = (
        "import sys, sickbay; sickbay.fit(sys.argv[1], intervals='bayes', replicates=100); "
        "assert not {'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(school / "boarding-school-daily.toml")], check=True)
