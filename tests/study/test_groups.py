"""Groups, against the final-size relation, the plain model, a network, and the model written out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models import course, problem_of, sir
from scipy.stats import ks_2samp

import sickbay
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.model.derivatives import derivative
from sickbay.model.graph import evaluate, value_of
from sickbay.model.model import parameter, size
from sickbay.model.reproduction import derived_expressions, derived_values
from sickbay.study.observations import observations_of
from sickbay.study.reproduction import generation_distribution, rt_along

AGES = {"sizes": {"child": 3000, "adult": 7000}, "contacts": [[8.0, 4.0], [12 / 7, 6.0]]}
HOUSES = {"sizes": {"north": 0.25, "south": 0.75}, "within": "share"}
MANY = {"g": {"sizes": dict.fromkeys(map(str, range(250)), 100)}}


def grouped(groups=None, law="exponential(3)", force="q * s * contacts(I)", **more):
    keys = {
        "parameters": {"q": 0.05, "s": 1, "share": 0.6} | more.pop("parameters", {}),
        "flows": {"S -> I": {"force": force}, "I -> R": {"after": law}} | more.pop("flows", {}),
        "initial": {"S": "rest", "I": 5},
    }
    return sickbay.Study(groups=groups or {"age": AGES}, **keys | more)


@pytest.mark.parametrize(
    ("r0", "s", "law", "options", "expected"),
    [
        (1.5, 1, "exponential(3)", {}, [0.663539, 0.537885, 0.452229, 0.259657]),
        (2.5, 1, "gamma(3, 2.5)", {}, [0.936875, 0.876762, 0.813941, 0.581206]),
        (1.5, 0.5, "fixed(3)", {}, [0.388529, 0.115910, 0.084682, 0.040644]),
        (1.5, 1, "lognormal(3, 1)", {"transpose": True}, [0.636557, 0.544719, 0.527188, 0.191532]),
    ],
)
def test_final_sizes_by_age(shared, r0, s, law, options, expected):
    file = shared("data/uk-contacts/four-ages.csv")
    parameters = {"q": r0 / 13.466372 / 3, "s": {"by": "age", "values": [1, s, s, s]}}
    study = grouped({"age": {"sizes": file, "contacts": file} | options}, law, parameters=parameters)
    result = sickbay.simulate(study)
    assert [group.attack_rate for group in result.groups.values()] == pytest.approx(expected, abs=1e-4)
    assert s != 1 or result.r0 == pytest.approx(r0)
    assert ("looks transposed" in result.summary()) == bool(options)


@pytest.mark.parametrize(
    "factor",
    [
        {"sizes": {"all": 1000}},
        {"sizes": {"a": 100, "b": 250, "c": 650}},
        {"sizes": {"a": 200, "b": 800}, "contacts": [[0.2, 0.8], [0.2, 0.8]]},
    ],
)
@pytest.mark.parametrize("step", [None, 1])
def test_one_group_or_even_mixing_is_the_plain_model(factor, step):
    plain = sickbay.simulate(sir("gamma(3, 2)", infected=5, step=step), days=40)
    result = sickbay.simulate(
        grouped({"g": factor}, "gamma(3, 2)", parameters={"q": 0.6}, step=step), days=40
    )
    for name, curve in plain.compartments.items():
        assert result.compartments[name] == pytest.approx(curve, abs=1e-6)
    assert (result.r0, result.generation_time) == pytest.approx((plain.r0, plain.generation_time), rel=1e-5)


def involved(**more):
    """Two factors, with every kind of flow, and laws and counts that differ by group."""
    days = {"by": "age", "bounds": [1, 9], "values": [2.2, 3.4]}
    return grouped(
        {"age": AGES, "house": HOUSES},
        "fixed(days)",
        "q * contacts(I + 0.2 * R) + 0.01 * I[child] / total(N)",
        parameters={"q": {"bounds": [0, 1], "value": 0.04}, "days": days},
        flows={
            "R -> S": {"after": "gamma(4 * days, 2)", "skip": 0.1},
            "-> S": {"inflow": {"child": 20}},
            "I ->": {"rate": 0.02},
        },
        initial={"S": "rest", "I": {"count": {"child,north": 5, "adult": 2}, "entered_over": 1}},
        **more,
    )


def test_the_loops_agree_with_the_model_written_out():
    scenario = {"q": {"child": 0.01}, "days": "days / 2", "from_day": 6}
    study = involved(scenarios={"shut": scenario})
    for model in (study.scenarios["shut"], study.model):
        flat, values = replace(model, expansion=None), model.values()
        assert model.template is not model
        looped, written = (trajectory(each, values, 12) for each in (model, flat))
        for name in model.present:
            assert looped.sizes[name] == pytest.approx(written.sizes[name], rel=1e-9, abs=1e-9)
    assert derived_values(model, values) == pytest.approx(derived_values(flat, values), rel=1e-6)
    assert rt_along(model, values, looped) == pytest.approx(rt_along(flat, values, written))


def test_the_generation_time_of_groups_has_its_mean():
    model = grouped(law="gamma(days, 3)", parameters={"days": {"by": "age", "values": [2, 5]}}).model
    probabilities = generation_distribution(model, {})
    mean = derived_values(model, model.values())["generation_time"]
    assert probabilities @ np.arange(len(probabilities)) == pytest.approx(mean, rel=2e-3)


def test_derivatives_through_the_loops():
    data = pd.DataFrame({"day": range(1, 9), "child": 9, "adult": 7, "all": 30})
    observe = {"cases": {"model": "new(I)", "by": "age"}, "all": {"model": "I", "noise": "poisson"}}
    study = involved(observe=observe, data=data)
    problem, x = problem_of(study), np.array([0.04, 2.2, 3.4])
    moved = [[problem.evaluate(x + sign * h).objective for sign in (1, -1)] for h in np.diag(x * 1e-6)]
    assert problem.evaluate(x).gradient == pytest.approx(
        np.subtract(*np.transpose(moved)) / (2e-6 * x), rel=1e-4
    )
    r0, values = derived_expressions(study.model)["r0"], study.model.values()
    above, below = (value_of(r0, values | {"q": 0.04 + h}) for h in (1e-3, -1e-3))
    assert value_of(derivative(r0, parameter("q")), values) == pytest.approx((above - below) / 2e-3, rel=1e-5)


def test_a_fit_by_group_recovers_its_parameters_and_can_be_saved_and_run(tmp_path):
    truth = grouped(parameters={"q": 0.06, "s": {"by": "age", "values": [1, 0.5]}})
    ever = course(truth, 60).ever
    rows = [
        (day, age, ever[f"I[{age}]"][day] - ever[f"I[{age}]"][day - 1])
        for age in AGES["sizes"]
        for day in range(1, 61)
    ]
    table = pd.DataFrame(rows[::-1], columns=["day", "age", "cases"]).round()
    study = grouped(
        parameters={"q": {"bounds": [0, 1]}, "s": {"by": "age", "bounds": [0, 2]}, "s[child]": 1},
        data={"file": table, "group": "age", "time": "day", "first_day": 1},
        observe={"cases": {"model": "new(I)", "by": "age", "noise": "poisson"}},
    )
    fitted = sickbay.fit(study, starts=4, workers=1, intervals="profile")
    fitted.study.save(tmp_path / "fitted.toml")
    again = sickbay.Study.read(tmp_path / "fitted.toml")
    assert again.model.values() == pytest.approx(truth.model.values(), rel=0.01)
    r0 = fitted["derived"]["r0"]
    assert r0["lower"] < sickbay.simulate(truth, days=1).r0 < r0["upper"] < 1.1 * r0["lower"]
    assert again.counts.numbers("cases[adult]").sum() == table.query("age == 'adult'")["cases"].sum()


@pytest.mark.parametrize("method", ["exact", "stepped"])
def test_stochastic_runs_agree_with_the_same_groups_as_a_network(method):
    houses = {"house": {"sizes": {f"h{i}": 100 for i in range(4)}, "within": 0.95}}
    keys = {"parameters": {"q": 0.6}, "initial": {"S": "rest", "I": {"h0": 1}}}
    result = sickbay.simulate(grouped(houses, "gamma(3, 2)", **keys), runs=1500, method=method, workers=1)
    # In a house a person has 99 contacts and not 100, and likewise in the school.
    strengths = [0.95 * 0.99, 0.05 * 399 / 400]
    plain = sir("gamma(3, 2)", 0.6 * sum(strengths) * 400 / 399, population=400)
    network = sickbay.simulate(plain, runs=1500, network=["groups(4 x 100)", "complete"], strengths=strengths)
    assert ks_2samp(result.runs.infected, network.runs.infected).pvalue > 0.01
    assert sum(group.infected for group in result.groups.values()) == pytest.approx(result.infected)
    assert sum(group.compartments["R"] for group in result.groups.values()) == pytest.approx(
        result.compartments["R"]
    )
    assert result.groups["h0"].infected > 1.2 * result.groups["h1"].infected


def test_a_scenario_can_close_a_group():
    study = grouped(
        force="q * open * contacts(open * I)",
        parameters={"open": 1, "q": 0.08},
        scenarios={"shut": {"open": {"child": 0}}},
    )
    shut = sickbay.simulate(study).scenarios["shut"]
    assert shut.r0 == pytest.approx(0.08 * 6 * 3)
    assert shut.groups["child"].infected == pytest.approx(1.5)


def test_two_hundred_groups_run_and_are_saved(tmp_path):
    factor = {"sizes": {f"g{i}": 50 + i for i in range(200)}, "within": 0.7}
    result = sickbay.simulate(grouped({"g": factor}, parameters={"q": 0.6}), days=120)
    assert result.r0 == pytest.approx(1.8)
    assert result.groups["g7"].attack_rate == pytest.approx(sickbay.final_size(1.8), abs=1e-3)
    wide = grouped({"g": {"sizes": {f"g{i}": 9 for i in range(40)}, "contacts": np.full((40, 40), 1 / 3)}})
    wide.save(tmp_path / "wide.toml")
    assert sickbay.Study.read(tmp_path / "wide.toml") == wide


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"groups": {"g": {"sizes": dict.fromkeys(map(str, range(300)), 1)}}}, "more than 250 groups"),
        ({"groups": {k: {"sizes": {f"{k}{i}": 1 for i in range(16)}} for k in "ab"}}, "more than 250 groups"),
        ({"groups": {"g": {"sizes": [1, 2]}}}, "no labels"),
        ({"groups": {"g": {"sizes": {"a,b": 5}}}}, "cannot be the label"),
        ({"groups": {"age": AGES | {"within": 0.5}}}, "Keep one"),
        ({"groups": {"g": {"sizes": {"a": 9, "b": 9}, "within": 2}}}, "from 0 to 1"),
        ({"population": 500}, "sum to 10,000"),
        ({"initial": {"S": "rest", "I": {"chld": 1}}}, 'Did you mean "child"'),
        ({"initial": {"S": "rest", "I": {"child": 4000}}}, "In group child"),
        ({"parameters": {"s": {"by": "age", "values": [1]}}}, "1 values for 2 groups"),
        ({"parameters": {"s": {"by": "ages", "values": [1, 2]}}}, 'Did you mean "age"'),
        ({"parameters": {"s": {"by": "age", "values": {"child": 1}}}}, "no value for adult"),
        ({"observe": {"x": {"model": "contacts(I)"}}}, "differs from group to group"),
        ({"totals": {"x": {"model": "ever(I)", "by": "age", "value": 5}}}, "a value for each group"),
        ({"scenarios": {"x": {"N": {"child": 5}}}}, "cannot differ"),
        ({"scenarios": {"x": {"s[child]": {"adult": 5}}}}, "names its groups twice"),
        (
            {"groups": MANY, "parameters": {f"p{i}": {"by": "g", "value": 1} for i in range(21)}},
            "5,000 param",
        ),
        ({"groups": MANY, "observe": {k: {"model": "I", "by": "g"} for k in "abc"}}, "more than 500 entries"),
        ({"groups": MANY, "scenarios": {f"x{i}": {"q": i} for i in range(400)}}, "1,000,000 terms"),
    ],
)
def test_mistakes(keys, said):
    with pytest.raises(sickbay.InputError, match=said):
        sickbay.simulate(grouped(**keys), days=1)


def test_labels_may_be_numbers():
    study = grouped({"year": {"sizes": {7: 100, 8: 50}}}, initial={"S": "rest", "I": {8: 2}})
    assert course(study, 1).sizes["I[8]"][0] == 2


def test_groups_that_never_meet_are_pointed_out():
    assert "never meet" in sickbay.simulate(grouped(force="0.6 * I / N"), days=1).summary()


def long_table(**columns):
    """Ten days of children's rows, and then ten of adults'."""
    return pd.DataFrame(
        {"day": [*range(1, 11)] * 2, "age": np.repeat(["child", "adult"], 10), "cases": 2, **columns}
    )


@pytest.mark.parametrize(("adults", "gaps"), [(1, "missing"), (0.5, "missing"), (0.5, "zero")])
def test_each_group_reads_its_own_rows_of_a_long_table_and_not_their_sum(adults, gaps, tmp_path):
    table = long_table(term=[1] * 5 + [0.2] * 5 + [adults] * 5 + [0.2] * 5).drop(12)
    study = grouped(
        force="q * term * contacts(I)",
        data={"file": table, "group": "age", "first_day": 1, "gaps": gaps},
        observe={"cases": {"model": "new(I)", "by": "age"}},
    )
    by_hand = grouped(
        force="q * (s if t < 5 else 0.2) * contacts(I)",
        parameters={"s": {"by": "age", "values": [1, adults]}},
    )
    study.save(tmp_path / "term.toml")
    for each in (study, sickbay.Study.read(tmp_path / "term.toml")):
        assert course(each, 12).infected == pytest.approx(course(by_hand, 12).infected)


def test_arrivals_in_a_long_table_are_each_groups_own():
    study = grouped(
        flows={"-> S": {"inflow": "new_pupils"}}, data={"file": long_table(new_pupils=3), "group": "age"}
    )
    assert sickbay.simulate(study, days=10).turnover.arrived == pytest.approx(60)


def test_a_survey_by_group_has_each_groups_trials(tmp_path):
    study = grouped(
        data={"file": long_table(tested=[30] * 10 + [50] * 10), "group": "age"},
        observe={"cases": {"model": "tested * I / N", "noise": "binomial(tested)", "by": "age"}},
    )
    study.save(tmp_path / "survey.toml")
    for each in (study, sickbay.Study.read(tmp_path / "survey.toml")):
        assert [series.extra[0] for series in observations_of(each).series] == [30, 50]


@pytest.mark.parametrize(
    ("model", "expected"),
    [("prevalence", 3 / 3000), ("I / total(I)", 3 / 10), ("I / I[adult]", 3 / 7), ("I / everyone", 3 / 10)],
)
def test_a_ratio_by_one_of_two_factors_is_a_ratio_of_sums(model, expected):
    study = grouped(
        {"age": AGES, "house": HOUSES},
        define={"prevalence": "I / N", "everyone": "total(I)"},
        observe={"x": {"model": model, "by": "age"}},
    )
    sizes = {size(f"I[{label}]"): i + 1.0 for i, label in enumerate(study.groups.labels)}
    assert evaluate([study.observed[0].expression], study.model.values(), sizes)[0] == pytest.approx(expected)


def test_the_number_to_vaccinate_is_found_for_groups():
    study = grouped(initial={"S": "rest", "I": {"child": 1e-6}, "V": 0})
    model = sickbay.check(study, r0_against="V").model
    assert model.r0_against.crossing_at_start == pytest.approx(10_000 * (1 - 1 / model.r0))


def test_repeated_infections_are_not_called_a_share():
    summary = sickbay.simulate(grouped(flows={"R -> S": {"rate": 1}}), days=60).summary()
    assert "infections a person, repeats included" in " ".join(summary.split())


def test_births_in_proportion_to_everyone_can_join_one_group():
    result = sickbay.simulate(grouped(flows={"-> S": {"inflow": {"child": "0.01 * total(N)"}}}), days=20)
    present = [sum(curve[-1] for curve in group.compartments.values()) for group in result.groups.values()]
    assert present == pytest.approx([10_000 * np.exp(0.2) - 7000, 7000])
