import math

import numpy as np
import pytest
from models import LAWS, course, days_table, problem_of, sir

import sickbay
from sickbay.model import reproduction
from sickbay.study.reproduction import generation_distribution


@pytest.mark.parametrize("law", LAWS)
def test_final_size_does_not_depend_on_the_law(law):
    study = sir(law)
    r0, end = sickbay.check(study)["r0"], course(study).sizes
    assert math.log(999 / end["S"][-1]) == pytest.approx(r0 * end["R"][-1] / 1000, rel=1e-4)


def test_the_first_cases_recover_too():
    end = course(sir("fixed(4)", beta=0.5, infected=10), 200).sizes
    assert (end["S"][-1], end["I"][-1]) == pytest.approx((199.80, 0), abs=0.005)


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("law", LAWS)
def test_early_growth_solves_the_euler_lotka_equation(law, step):
    study = sir(law, infected=1e-6, population=1e12, step=step, flows={"I -> Q": {"rate": 0.05}})
    found = course(study, 70).ever["I"]
    growth = math.log((found[70] - found[65]) / (found[65] - found[60])) / 5
    transform = reproduction.matrix(study.model, discounted=True)
    at_growth = reproduction.spectral_radius(
        study.model, transform, study.model.values(), {reproduction.DISCOUNT: growth}
    )
    assert at_growth == pytest.approx(1, abs=5e-4)


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("law", ["fixed(3)", "gamma(3, 2.5)", "erlang(3, 2)"])
def test_the_generation_times_distribution_has_the_derived_mean(law, step):
    study = sir(law, step=step, flows={"I -> Q": {"rate": 0.1}})
    chances = generation_distribution(study.model, {})
    assert chances @ np.arange(len(chances)) == pytest.approx(
        sickbay.check(study)["generation_time"], abs=3e-3
    )


@pytest.mark.parametrize(("law", "order"), [("erlang(3, 2)", 3.7), ("gamma(3, 4)", 1.8), ("fixed(2.3)", 1.8)])
def test_order_of_convergence(law, order):
    problem = problem_of(
        sir(law, beta=0.9, observe={"ill": {"model": "I"}}, data=days_table(ill=np.ones(25)))
    )
    curves = [problem.varied(step=2.0**-k).evaluate(np.empty(0)).expected for k in (2, 5, 9)]
    errors = [np.abs(curve - curves[-1]).max() for curve in curves[:2]]
    assert math.log2(errors[0] / errors[1]) / 3 > order


def test_a_change_on_a_given_day_is_exact_and_scenarios_agree():
    by_formula = sir(flows={"S -> I": {"force": "(0.6 if t < 12.4 else 0.3) * I / N"}})
    scenario = sickbay.simulate(sir(scenarios={"half": {"beta": "beta / 2", "from_day": 12.4}}), days=30)
    assert scenario["scenarios"]["half"]["compartments"]["I"] == pytest.approx(
        course(by_formula, 30).sizes["I"]
    )
    decay = sickbay.Study(
        population=1, flows={"A -> B": {"rate": "1 if 1 <= t < 2.3 else 0"}}, initial={"A": 1}
    )
    assert course(decay, 4).sizes["A"] == pytest.approx(
        [1, 1, math.exp(-1), math.exp(-1.3), math.exp(-1.3)], 1e-5
    )


def test_a_changed_duration_holds_for_those_who_enter_afterwards():
    study = sickbay.Study(
        population=1e9,
        parameters={"stay": 4},
        flows={"A -> B": {"rate": 1e-8}, "B -> C": {"after": "fixed(stay)"}},
        initial={"A": "rest"},
        scenarios={"quick": {"stay": 1, "from_day": 6}},
    )
    found = sickbay.simulate(study, days=11)["scenarios"]["quick"]["compartments"]["B"]
    assert found[5:] == pytest.approx([40, 40, 40, 30, 20, 10, 10], abs=0.01)


def test_a_changed_exponential_still_follows_competing_rates_in_discrete_time():
    study = sickbay.Study(
        population=1000,
        step=1,
        parameters={"stay": 4, "lost": 0.2},
        flows={"A -> B": {"after": "exponential(stay)"}, "A -> C": {"rate": "lost"}},
        initial={"A": "rest"},
        scenarios={"quick": {"stay": 2, "lost": 0.5, "from_day": 2}},
    )
    done = sickbay.simulate(study, days=3)["scenarios"]["quick"]["compartments"]["B"]
    assert np.diff(done) == pytest.approx([1000 * 0.8 / 4, 600 * 0.8 / 4, 360 * 0.5 / 2])


def test_a_cycle_of_delays_alone_keeps_its_period():
    flows = {"A -> B": {"after": "fixed(2)"}, "B -> A": {"after": "fixed(1)"}}
    found = course(sickbay.Study(population=10, flows=flows, initial={"A": 10}), 9)
    assert found.sizes["A"] == pytest.approx([10, 10, 0] * 3 + [10], abs=1e-9)


@pytest.mark.parametrize(("population", "beta"), [(6e7, 0.6), (1e5, 0.36)])
def test_a_run_to_the_end_waits_for_a_large_or_slow_outbreak(population, beta):
    found = sickbay.simulate(sir(population=population, beta=beta))
    assert found["infected"] / population == pytest.approx(sickbay.final_size(3 * beta), rel=2e-3)
    assert not found["warnings"]


def test_a_run_to_the_end_waits_for_a_second_wave_and_says_when_there_is_no_end():
    lifted = sir(population=1e5, flows={"S -> I": {"force": "(0.1 if 5 < t < 90 else beta) * I / N"}})
    assert sickbay.simulate(lifted)["infected"] > 70_000
    assert "had not ended" in sickbay.simulate(sir(flows={"R -> S": {"rate": 0.05}}))["warnings"][0]


def test_an_outbreak_faster_than_a_step_stays_positive():
    found = course(sir(population=100_000, flows={"S -> I": {"force": "0.5 * I"}}), 3)
    assert found.infected[-1] == pytest.approx(100_000)
    assert found.sizes["I"][-1] == pytest.approx(100_000 * math.exp(-1), rel=0.01)


def test_erlang_stages_from_a_parameter_are_never_varied_in_silence():
    study = sir("erlang(3, k)", parameters={"k": 1})
    sharp = sickbay.simulate(study, days=20, overrides={"k": 3})["compartments"]["I"]
    assert sharp == pytest.approx(course(sir("erlang(3, 3)"), 20).sizes["I"])
    with pytest.raises(sickbay.InputError, match="cannot vary"):
        sickbay.simulate(study, days=20, grid={"k": [1, 3]})
    with pytest.raises(sickbay.InputError, match="cannot vary"):
        study.revised({"scenarios": {"sharp": {"k": 3}}})
