import math
from dataclasses import astuple

import numpy as np
import pytest
from models import course, sir

import sickbay
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.model.graph import value_of
from sickbay.model.reproduction import r0_expression
from sickbay.report.text.model import reproduction_findings
from sickbay.study.outline import reproduction_of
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


def hand_written_groups(waning=(), immune=0):
    flows = {
        "S1 -> I1": {"force": "0.8 * I1 / 2000 + 0.1 * I2 / 8000"},
        "S2 -> I2": {"force": "0.1 * I1 / 2000 + 0.3 * I2 / 8000"},
        "I1 -> R1": {"rate": 0.25},
        "I2 -> R2": {"rate": 0.25},
    } | {f"R{group} -> S{group}": {"rate": 0.002} for group in waning}
    initial = {"S1": 1999 - immune, "I1": 1, "R1": immune, "S2": 8000 - immune, "R2": immune}
    return {"population": 10_000, "flows": flows, "initial": initial}


def facts(**keys):
    model = sickbay.Study(**keys).model
    return reproduction_of(model, model.values())


@pytest.mark.parametrize("waning", ["", "1", "2", "12"])
@pytest.mark.parametrize("immune", [0, 1500])
def test_nobody_changes_group_on_the_way_back(waning, immune):
    expected = max(np.linalg.eigvals([[3.2, 0.1], [1.6, 1.2]]))
    assert facts(**hand_written_groups(waning, immune)).r0 == pytest.approx(expected)
    assert expected == pytest.approx(3.277, abs=5e-4)


def random_tables(rng):
    """Up to three groups or species, with or without latency, deaths, and moves between groups."""
    groups, flows = range(rng.integers(1, 4)), {}
    for g in groups:
        force = " + ".join(f"{rng.uniform(0.02, 0.5) / len(groups):.3f} * I{h} / 1000" for h in groups)
        first = f"E{g}" if rng.random() < 0.5 else f"I{g}"
        flows[f"S{g} -> {first}"] = {"force": force}
        if first != f"I{g}":
            flows[f"E{g} -> I{g}"] = {"after": "exponential(2)"}
        flows[f"I{g} -> R{g}"] = {"after": rng.choice(["fixed(4)", "gamma(4, 2)", "exponential(4)"]).item()}
        if rng.random() < 0.3:
            flows[f"I{g} -> D"] = {"rate": 0.05}
        if g and rng.random() < 0.3:
            flows |= {f"{c}{g} -> {c}0": {"rate": 1e-7} for c in "SR"}
    initial = {f"S{g}": int(rng.integers(500, 1500)) for g in groups} | {"I0": 1e-6}
    return {"population": sum(initial.values()), "flows": flows, "initial": initial}, groups


@pytest.mark.parametrize("seed", range(40))
def test_r0_is_r_start_among_the_susceptible_whatever_wanes_or_is_immune(seed):
    rng = np.random.default_rng(seed)
    tables, groups = random_tables(rng)
    plain = facts(**tables)
    assert plain.r0 == pytest.approx(plain.r_start, rel=1e-6)
    for g in groups:
        if rng.random() < 0.6:
            tables["flows"][f"R{g} -> S{g}"] = {"rate": 0.01}
        tables["initial"] |= {f"S{g}": tables["initial"][f"S{g}"] - 300, f"R{g}": 300}
    assert facts(**tables).r0 == pytest.approx(plain.r0, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_r0_is_above_one_exactly_when_a_small_outbreak_grows(seed):
    tables, groups = random_tables(np.random.default_rng(seed))
    scale = 1 / facts(**tables).r0
    for flow in tables["flows"].values():
        if "force" in flow:
            flow["force"] = f"k * {scale} * ({flow['force']})"
    model = sickbay.Study(**tables, parameters={"k": 1}).model
    for r0 in (0.97, 1.03):
        sizes = trajectory(model, {"k": r0}, 120).sizes
        infectious = sum(sizes[f"I{g}"] for g in groups)
        assert (infectious[120] > infectious[80]) == (r0 > 1)


LEAKY = {"V -> I": {"force": "0.3 * 0.6 * I / N"}}


def vaccinated(flows, **more):
    flows = {"S -> I": {"force": "0.6 * I / N"}, "I -> R": {"rate": 0.2}} | flows
    return facts(population=1000, flows=flows, initial={"S": "rest", "I": 1e-6, "V": 600}, **more)


@pytest.mark.parametrize("waning", [{}, {"R -> S": {"rate": 0.01}}, {"V -> S": {"rate": 0.01}}])
def test_the_vaccinated_are_counted_as_the_study_says(waning):
    assert vaccinated(waning).r0 == pytest.approx(3)
    assert vaccinated(LEAKY | waning, protected=["V"]).r0 == pytest.approx(3)
    undeclared = vaccinated(LEAKY | waning)
    assert undeclared.r0 == pytest.approx(1.74)
    said = " ".join(reproduction_findings(undeclared))
    assert "S and V as susceptible" in said
    assert 'protected = ["V"] in the study: with nobody protected R0 is 3.' in said


def test_vaccinated_hosts_do_not_become_mosquitoes():
    flows = {
        "Sh -> Ih": {"force": "0.15 * Iv / 10000"},
        "Ih -> Rh": {"rate": 0.2},
        "Sv -> Iv": {"force": "0.15 * Ih / 10000"},
        "Iv -> Dv": {"rate": 0.1},
    }
    tables = {"population": 60_000, "flows": flows, "initial": {"Sh": 3999, "Ih": 1, "V": 6000, "Sv": 50_000}}
    whole = math.sqrt(0.15**2 * 5 / 0.02)
    assert facts(**tables, protected={"V": "Sh"}).r0 == pytest.approx(whole)
    assert facts(**tables).r0 == pytest.approx(whole * math.sqrt(0.4))
    assert "leaves out those in V" in " ".join(reproduction_findings(facts(**tables)))


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("(0.5 if t >= 2 else 0)", (0, 0, 2, 2 * 363 / 365)),
        ("0.3 * (1 + 0.4 * cos(2 * pi * t / 365))", (1.68, 0.72, 1.68, 1.2)),
        ("(0.5 if t < 400 else 0.1)", (2, 0.4, 2, (800 + 0.4) / 401)),
    ],
)
def test_rates_that_vary_are_given_with_their_range(rate, expected):
    study = sir("exponential(4)", flows={"S -> I": {"force": f"{rate} * I / N"}})
    said = reproduction_of(study.model, study.model.values())
    assert (said.r0, *astuple(said.over_time)[:3]) == pytest.approx(expected, abs=1e-4)
    assert "reads them on model day 0" in reproduction_findings(said)[-1]
