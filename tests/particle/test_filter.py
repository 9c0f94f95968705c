"""The filter's likelihood, posterior and paths, against the forward algorithm over all states."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from sickbay.errors import InputError
from sickbay.inference.fitting import best_fit
from sickbay.inference.mcmc.convergence import error_of_mean
from sickbay.inference.particle.filtering import Scenario, draw_paths, log_likelihoods, simulate_data
from sickbay.inference.particle.likelihood import AssumedNoise, log_likelihood, setting_of
from sickbay.inference.particle.posterior import particle_fit, particle_posterior
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.model.graph import as_node
from sickbay.model.model import size
from sickbay.model.scenarios import changed
from sickbay.study.observations import observations_of
from sickbay.study.study import Study

NOTHING = np.empty(0)
PEOPLE = 10
STATES = np.array([(s, i) for s, i in itertools.product(range(PEOPLE + 1), repeat=2) if s + i <= PEOPLE])
S, ILL = STATES.T
COUNTS = pd.DataFrame({"day": [2, 4, 6, 8], "new": [2, 3, 1, 0], "ill": [3, np.nan, 2, 1]})
OBSERVE = {"new": {"model": "new(I)", "noise": "exact"}, "ill": {"model": "0.8 * I", "noise": "binomial(I)"}}


def study_of(counts=COUNTS, observe=OBSERVE, law="exponential(days)", people=PEOPLE, first_day=2, **others):
    return Study(
        population=people,
        parameters={"beta": 0.9, "days": 3} | others.pop("parameters", {}),
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": law}},
        initial={"S": "rest", "I": 2},
        data={"file": counts, "time": "day", "first_day": first_day},
        observe=observe,
        **others,
    )


def fitted(study):
    observations = observations_of(study)
    return best_fit(Problem.of(study, observations), 4), observations.calendar


def generator(beta):
    rates = np.zeros((len(STATES), len(STATES)))
    rates += (S[:, None] == S + 1) * (ILL[:, None] == ILL - 1) * (beta * S * ILL / PEOPLE)[:, None]
    rates += (S[:, None] == S) * (ILL[:, None] == ILL + 1) * (ILL / 3)[:, None]
    return rates - np.diag(rates.sum(axis=1))


def forward(beta):
    """The probability of COUNTS together with each state on the last day."""
    mass, moves = 1.0 * ((S == PEOPLE - 2) & (ILL == 2)), linalg.expm(2 * generator(beta))
    for new, ill in zip(COUNTS["new"], COUNTS["ill"], strict=True):
        mass = mass @ (moves * (S[:, None] - S == new))
        mass = mass if np.isnan(ill) else mass * stats.binom.pmf(ill, ILL, 0.8)
    return mass


def pooled(space, particles, filters=16):
    estimates = log_likelihoods(space, np.empty((filters, 0)), particles, np.random.default_rng(0))
    return np.logaddexp.reduce(estimates) - np.log(filters), estimates.std(ddof=1) / np.sqrt(filters)


def test_sums_gaps_exact_counts_and_a_total_have_the_exact_likelihood():
    total = {"cases": {"model": "ever(I)", "value": 9, "noise": "exact"}}
    fit, calendar = fitted(study_of(totals=total))
    exact = np.log((forward(0.9) @ linalg.expm(500 * generator(0.9)))[S == 1].sum())
    estimated = log_likelihood(setting_of(fit).space, NOTHING, calendar, particles=4000)
    assert estimated.step is None
    assert estimated.estimate == pytest.approx(exact, abs=4 * estimated.error)
    assert estimated.error < 0.08
    estimate, error = pooled(replace(setting_of(fit).space, step=0.125), 4000)
    assert estimate == pytest.approx(exact, abs=4 * error + 0.03)


@pytest.mark.parametrize(
    ("column", "model", "noise", "exponential", "gamma"),
    [
        ("ill_poisson", "0.8 * I + 1e-6", "poisson", -25.000273, -22.699675),
        ("ill_binomial", "0.8 * I", "binomial(I)", -25.292884, -23.760813),
        ("new_binomial", "0.8 * new(I)", "binomial(new(I))", -12.560427, -11.455),
    ],
)
def test_thirty_people(shared, column, model, noise, exponential, gamma):
    counts, observe = shared("data/exact-likelihoods/small.csv"), {column: {"model": model, "noise": noise}}
    for law, exact in (("exponential(2.5)", exponential), ("gamma(2.5, 2)", gamma)):
        study = study_of(counts, observe, law, 30, first_day=1, parameters={"beta": 1})
        estimate, error = pooled(setting_of(fitted(study)[0]).space, 1000)
        assert estimate == pytest.approx(exact, abs=4 * error)
        assert error < 0.06


def test_the_posterior_and_the_filtered_state_are_those_of_the_forward_algorithm():
    fit, calendar = fitted(study_of(parameters={"beta": {"bounds": [0.1, 3], "prior": "gamma(1, 2)"}}))
    grid = np.linspace(0.1, 3, 60)
    likelihoods = np.array([forward(beta) for beta in grid])
    joint = likelihoods * stats.gamma.pdf(grid, 2, scale=0.5)[:, None]
    joint /= joint.sum()
    result = particle_fit(fit, calendar, draws=200)
    draws, mean = result.posterior.x[..., 0], joint.sum(axis=1) @ grid
    assert draws.mean() == pytest.approx(mean, abs=4 * error_of_mean(draws))
    assert draws.std() == pytest.approx(np.sqrt(joint.sum(axis=1) @ (grid - mean) ** 2), rel=0.15)
    assert result.log_likelihood.estimate == pytest.approx(np.log(likelihoods.sum(axis=1).max()), abs=0.15)
    assert result.sizes["I"][:, -1].mean() == pytest.approx(joint.sum(axis=0) @ ILL, abs=0.1)
    # Every path has the counts that were exact, and they are in its past too.
    assert np.all(result.expected[:, :4] == COUNTS["new"].to_numpy())
    assert np.all(result.sizes["S"] == [6, 3, 2, 2])


def test_one_seed_gives_one_posterior_whatever_the_workers():
    observe = {"ill": {"model": "I", "noise": "poisson"}}
    fit, calendar = fitted(study_of(observe=observe, parameters={"beta": {"bounds": [0.1, 3]}}))
    one, two = (particle_posterior(fit, calendar, draws=20, jobs=Jobs(workers)).x for workers in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("law", ["exponential(days)", "gamma(days, 2)"])
def test_paths_go_on_from_the_filtered_state_under_each_scenario(law, step):
    fit = fitted(study_of(COUNTS[:2], law=law))[0]
    space, model, series = replace(setting_of(fit).space, step=step), fit.problem.model, fit.problem.series[0]
    ill = replace(series, observed=replace(series.observed, expression=size("I")))
    days = np.array([2.0, 3, 6])
    late, stopped = (changed(model, {"beta": as_node(0), "days": as_node(1)}, day) for day in (5, 4))
    scenarios = [Scenario(model), Scenario(late), Scenario(stopped)]
    wanted = [series.at(days, 1), ill.at(days, 1)]
    paths = draw_paths(space, np.empty((64, 0)), wanted, 512, each=32, scenarios=scenarios)
    usual, late, stopped = paths.points
    assert np.array_equal(usual[:, [0, 3]], stopped[:, [0, 3]])
    assert usual[:, 1].mean() > 0.3
    assert not stopped[:, 1:3].any()
    assert late[:, 1].mean() == pytest.approx(usual[:, 1].mean(), abs=0.08)
    if law.startswith("exponential"):
        assert stopped[:, 4].mean() == pytest.approx(stopped[:, 3].mean() * np.exp(-1), rel=0.06)


@pytest.mark.parametrize("step", [None, 0.25])
def test_transmission_noise_makes_a_days_infections_negative_binomial(step):
    study = Study(
        population=10**6,
        flows={"S -> R": {"force": "10 * I / N"}, "I -> R": {"rate": 0}},
        initial={"S": "rest", "I": 2},
        data={"file": pd.DataFrame({"day": [1, 2], "new": [10, 30]}), "time": "day", "first_day": 1},
        observe={"new": {"model": "new(R)", "noise": "exact"}},
    )
    space = replace(setting_of(fitted(study)[0], 0.5).space, step=step)
    estimate, error = pooled(space, 4000)
    assert estimate == pytest.approx(stats.nbinom.logpmf([10, 30], 4, 4 / 24).sum(), abs=4 * error)
    counts = simulate_data(space, np.empty((2000, 0)), np.random.default_rng(0))
    assert counts.var(axis=0) == pytest.approx(20 + 400 / 4, rel=0.15)


def test_a_start_that_is_estimated_moves_each_members_rows():
    parameters = {"start": {"bounds": [0, 4]}}
    free = setting_of(fitted(study_of(first_day="start", parameters=parameters))[0]).space
    x = np.tile([[2.0], [0.0]], (16, 1))
    estimates = log_likelihoods(free, x, 2000, np.random.default_rng(0))
    assert np.log(np.exp(estimates[::2]).mean()) == pytest.approx(np.log(forward(0.9).sum()), abs=0.2)
    assert np.all(estimates[1::2] == -np.inf)


def test_least_squares_gets_an_observation_model():
    counts = COUNTS.assign(share=[0.3, 0.4, 0.2, 0.1])
    observe = {"new": {"model": "new(I)", "weight": 7}, "share": {"model": "I / N"}}
    setting = setting_of(
        fitted(study_of(counts, observe, totals={"all": {"model": "ever(I)", "value": 9}}))[0]
    )
    assert setting.assumed == (
        AssumedNoise("new", "negbin", "new_dispersion"),
        AssumedNoise("share", "normal", "share_sd"),
        AssumedNoise("all", "poisson", None),
    )
    assert setting.space.problem.names == ("new_dispersion", "share_sd")
    assert set(setting.space.problem.weights) == {1}


@pytest.mark.parametrize(
    ("ill", "words"),
    [
        ([3, 0, 2], "ill is 2 on day 6, and the outbreak had died out"),
        ([3, 11, 2], "ill is 11 on day 4, and the runs gave only 0 to"),
    ],
)
def test_a_collapse_is_named_by_its_row_and_cause(ill, words):
    counts = pd.DataFrame({"day": [2, 4, 6], "ill": ill})
    fit, calendar = fitted(study_of(counts, {"ill": {"model": "I", "noise": "exact"}}))
    with pytest.raises(InputError, match=words):
        log_likelihood(setting_of(fit).space, NOTHING, calendar, particles=500)
