"""Priors in the objective, and Laplace's approximation, against SciPy and exact posteriors."""

import numpy as np
import pytest
from models import days_table, problem_of, sir
from scipy import integrate, optimize, special, stats

import sickbay
from sickbay.inference.fitting import best_fit
from sickbay.inference.laplace import laplace
from sickbay.model.priors import Truncated, parse_prior

COUNTS = np.array([4, 7, 5, 3, 6, 9, 4, 5])
LAWS = {
    "uniform": stats.uniform(0.2, 0.7),
    "loguniform": stats.loguniform(0.2, 0.9),
    "normal(-2, 0.25)": stats.norm(-2, 0.25),
    "lognormal(2, 1)": stats.lognorm(np.log(1.25) ** 0.5, scale=2 / 1.25**0.5),
    "gamma(0.5, 3)": stats.gamma(3, scale=0.5 / 3),
    "beta(2, 5)": stats.beta(2, 5),
}


def level(parameters, noise="poisson"):
    return sickbay.Study(
        population=10,
        step=1,
        parameters=parameters,
        flows={"A -> B": {"rate": 0.1}},
        initial={"A": "rest"},
        data=days_table(y=COUNTS),
        observe={"y": {"model": "mu", "noise": noise}},
    )


@pytest.mark.parametrize("text", LAWS)
def test_a_truncated_prior_is_scipys(text):
    prior, law, x = Truncated(parse_prior(text), 0.2, 0.9), LAWS[text], np.array([0.21, 0.3, 0.6])
    mass = law.sf(0.2) - law.sf(0.9)
    assert prior.log_density(x) == pytest.approx(law.logpdf(x) - np.log(mass))
    assert prior.to_score(x) == pytest.approx(-special.ndtri((law.sf(x) - law.sf(0.9)) / mass))
    assert prior.from_score(prior.to_score(x)) == pytest.approx(x)
    assert prior.log_density(0.1) == -np.inf


@pytest.mark.parametrize("dispersion", [1, 4])
def test_the_map_estimate_of_a_poisson_mean_is_the_mode_of_a_gamma(dispersion):
    problem = problem_of(level({"mu": {"bounds": [0, 100], "prior": "gamma(2, 3)"}}))
    fit = best_fit(problem.with_priors(dispersion=dispersion))
    assert fit.x[0] == pytest.approx((2 + COUNTS.sum() / dispersion) / (1.5 + 8 / dispersion), rel=1e-3)
    assert problem.log_likelihood(fit.data_objective) == pytest.approx(
        stats.poisson(fit.x).logpmf(COUNTS).sum()
    )


def test_least_squares_weighs_a_prior_against_its_estimated_variance():
    problem = problem_of(level({"mu": {"bounds": [0, 100], "prior": "normal(3, 1)"}}, "normal"))

    def log_likelihood(mu):
        return stats.norm(mu, np.mean((COUNTS - mu) ** 2) ** 0.5).logpdf(COUNTS).sum()

    slow = optimize.minimize_scalar(lambda mu: -log_likelihood(mu) - stats.norm(3, 1).logpdf(mu), (3, 6))
    fit = best_fit(problem.with_priors())
    assert fit.x[0] == pytest.approx(slow.x, rel=1e-3)
    assert problem.log_likelihood(fit.data_objective) == pytest.approx(log_likelihood(fit.x[0]))


@pytest.mark.parametrize(
    ("bounds", "prior"), [([0, 100], "gamma(2, 3)"), ([0, 100], "uniform"), ([0, 3], "uniform")]
)
def test_the_evidence_is_that_of_quadrature_and_an_idle_parameter_is_free(bounds, prior):
    study = level({"mu": {"bounds": bounds, "prior": prior}, "idle": {"bounds": [0, 1], "value": 0}})
    fit, law = best_fit(problem_of(study).with_priors()), Truncated(parse_prior(prior), *bounds)
    grid = np.linspace(0.01, min(bounds[1], 15), 3000)
    joint = np.exp(stats.poisson(grid[:, None]).logpmf(COUNTS).sum(axis=1) + law.log_density(grid))
    approximate = laplace(fit.problem, fit.x)
    assert approximate.log_evidence == pytest.approx(np.log(integrate.trapezoid(joint, grid)), abs=0.1)
    draws = approximate.draw(np.random.default_rng(0), 4000)
    assert draws.mean(axis=0) == pytest.approx([np.average(grid, weights=joint), 0.5], rel=0.04)
    assert approximate.covariance[1, 1] == pytest.approx(1)


def test_a_prior_on_the_generation_time_is_one_on_the_stage_that_sets_it():
    def fitted(entry, derived):
        parameters = {"beta": {"bounds": [0.1, 3]}, "days": {"bounds": [0.5, 10]} | entry}
        observed = {
            "data": days_table(ill=[5, 7, 9, 13, 16, 22]),
            "observe": {"ill": {"model": "I", "noise": "poisson"}},
        }
        study = sir("exponential(days)", infected=5, parameters=parameters, **observed)
        fit = best_fit(problem_of(study).with_priors(derived))
        return fit.x, laplace(fit.problem, fit.x).log_evidence

    direct = fitted({"prior": "lognormal(3, 0.5)"}, None)
    derived = fitted({}, {"generation_time": parse_prior("lognormal(3, 0.5)")})
    assert derived[0] == pytest.approx(direct[0], rel=2e-3)
    assert derived[1] == pytest.approx(direct[1], abs=0.15)
