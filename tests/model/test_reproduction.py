import math

import numpy as np
import pytest
from models import course, sir

import sickbay
from sickbay.model.graph import value_of
from sickbay.model.reproduction import r0_expression
from sickbay.study.reproduction import rt_along


def test_final_size_in_both_directions():
    assert sickbay.r0_from_final_size(512 / 763) == pytest.approx(1.657, abs=1e-3)
    assert sickbay.final_size(0.9) == 0
    for r0, immune in [(1.01, 0), (2, 0), (5, 0.4)]:
        assert sickbay.r0_from_final_size(sickbay.final_size(r0, immune), immune) == pytest.approx(r0)
    with pytest.raises(sickbay.InputError, match="No finite R0"):
        sickbay.r0_from_final_size(1)


def test_two_groups_give_the_leading_eigenvalue():
    study = sickbay.Study(
        population=1000,
        define={"young": "(0.9 * I1 + 0.2 * I2) / N"},
        flows={
            "S1 -> I1": {"force": "young"},
            "S2 -> I2": {"force": "(0.1 * I1 + 0.3 * I2) / (S1 + S2 + I1 + I2 + R1 + R2)"},
            "I1 -> R1": {"after": "fixed(4)"},
            "I2 -> R2": {"after": "lognormal(6, 2)"},
        },
        initial={"S1": 290, "I1": 10, "S2": 500, "R2": 200},
    )
    matrix = np.array([[0.9 * 4, 0.2 * 6], [0.1 * 4, 0.3 * 6]])
    found = sickbay.check(study)
    assert found["r0"] == pytest.approx(max(np.linalg.eigvals(matrix * [[0.3], [0.7]])))
    assert found["r_start"] == pytest.approx(max(np.linalg.eigvals(matrix * [[0.29], [500 / 990]])))
    assert value_of(r0_expression(study.model), study.model.values()) == pytest.approx(found["r0"])


def test_relapse_skips_shares_and_quarantine():
    flows = {
        "I -> R": {"after": "fixed(3)", "share": 0.75, "skip": 0.2},
        "I -> L": {"after": "exponential(2)", "share": 0.25},
        "I -> Q": {"rate": 0.1},
        "L -> I": {"after": "gamma(9, 2)"},
    }
    a_visit, back = 0.75 * 0.8 * (1 - math.exp(-0.3)) / 0.1 + 0.25 / 0.6, 0.25 * 0.5 / 0.6
    assert sickbay.check(sir(flows=flows))["r0"] == pytest.approx(0.6 * a_visit / (1 - back))


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ({"S -> I": {"rate": "0.5 * I / N"}}, "no flow is marked"),
        ({"S -> I": {"force": "0.01"}}, "no force rises"),
        ({"S -> I": {"force": "0.1 * (I + R) / N"}}, "no exit"),
    ],
)
def test_where_there_is_no_r0_the_reason_is_given(flows, reason):
    found = sickbay.check(sir(flows=flows))
    assert found["r0"] is None
    assert reason in found.summary()


def test_rt_is_r0_times_the_share_still_susceptible():
    study = sir("gamma(3, 2)")
    run = course(study, 40)
    assert rt_along(study.model, {}, run) == pytest.approx(1.8 * run.sizes["S"] / 1000)


def test_where_r0_crosses_one():
    assert sickbay.check(sir(), r0_against="beta")["r0_against"]["crossing"] == pytest.approx(1 / 3)
    immune = sickbay.check(sir(), r0_against="R")["r0_against"]
    assert immune["crossing"] is None
    assert immune["crossing_at_start"] == pytest.approx(999 - 1000 / 1.8)


@pytest.mark.parametrize(
    ("flows", "initial"),
    [
        ({"U -> S": {"rate": 1e-4}, "S -> I": {"force": "beta * I / 1000"}}, {"S": 999, "U": "rest"}),
        ({"S -> E": {"rate": 1e-5}, "E -> I": {"rate": 1}, "R -> S": {"rate": 0.01}}, {}),
        ({"R -> I": {"force": "0.1 * beta * I / N"}}, {"R": 50_000}),
    ],
    ids=["births", "imported cases with waning", "partial immunity"],
)
def test_r0_is_that_of_a_population_with_no_immunity(flows, initial):
    study = sir(population=100_000, flows=flows)
    found = sickbay.check(study.revised({"initial": study.tables["initial"] | initial}))
    assert found["r0"] == pytest.approx(1.8)


def test_a_users_own_r0_is_kept_apart():
    found = sickbay.check(sir(define={"r0": "beta * 10"}))
    assert (found["r0"], found["derived"]["r0_defined"]) == pytest.approx((1.8, 6))
