"""What `check` says of a study before it is fitted."""

import pandas as pd
import pytest

import sickbay


def sir(force="beta * I / N", beta=0.5, recovery=0.2, **more):
    flows = {"S -> I": {"force": force}, "I -> R": {"rate": recovery}}
    tables = {
        "population": 1000,
        "parameters": {"beta": beta},
        "flows": flows,
        "initial": {"S": "rest", "I": 1},
    }
    return sickbay.Study(**tables | more)


@pytest.mark.parametrize(
    ("study", "caution"),
    [
        ({"force": "beta * I"}, "R0 is 2,500, far above .* but 2.5 when divided .* lack / N"),
        ({"force": "beta * I", "beta": {"bounds": [0, 2]}}, "middle of the bounds.* lack / N"),
        ({"beta": 0.0005}, "2.5 when multiplied"),
        ({"force": "beta * S * I"}, "for one susceptible person"),
        ({"beta": 12, "recovery": 5}, "4.8 hours"),
    ],
)
def test_slips_of_scale_are_caught(study, caution):
    assert pd.Series(sickbay.check(sir(**study))["warnings"]).str.contains(caution).tolist() == [True]


@pytest.mark.parametrize("study", [{}, {"force": "beta * I", "beta": 0.0005}, {"beta": 0.05}, {"beta": 3.6}])
def test_sound_studies_raise_no_caution(study):
    result = sickbay.check(sir(**study))
    assert result["warnings"] == []
    assert "R0 counts those in S as susceptible." in result["findings"]


def test_counts_above_the_population_are_caught():
    data = pd.DataFrame({"day": [0, 1], "ill": [800, 2400]})
    (caution,) = sickbay.check(sir(observe={"ill": {"model": "I"}}), data=data)["warnings"]
    assert "2,400 is more than the population of 1,000" in caution


@pytest.mark.parametrize(
    ("group", "caution"),
    [
        ({"contacts": [[8, 4], [1.7, 6]]}, None),
        ({"contacts": [[8, 1.7], [4, 6]]}, "looks transposed"),
        ({"contacts": [[8, 1.7], [4, 6]], "transpose": True}, None),
        (
            {"contacts": [[8, 4], [1, 6]]},
            "child have 1,200 contacts a day with adult, who have 700.*reciprocal = true",
        ),
        ({"contacts": [[8, 4], [1, 6]], "reciprocal": True}, None),
    ],
)
def test_a_contact_matrix_is_judged_against_the_sizes(group, caution):
    groups = {"age": {"sizes": {"child": 300, "adult": 700}} | group}
    result = sickbay.check(
        sir("beta * contacts(I)", 0.04, groups=groups, initial={"S": "rest", "I": {"child": 1}})
    )
    assert pd.Series(result["warnings"], dtype=str).str.contains(caution or "").tolist() == (
        [True] if caution else []
    )
    assert result["final_size"] is None
    assert result.plot("contacts").axes[0].images[0].get_array()[0, 0] == 8


def test_results_keep_their_attributes_when_saved(tmp_path):
    table = sickbay.check(pd.DataFrame({"date": ["2024-01-01", "2024-01-02"], "ill": [1, 2]}))
    assert sickbay.load(table.save(tmp_path / "table")).data == table.data
    study = sickbay.load(sickbay.check(sir(), r0_against="beta").save(tmp_path / "study"))
    assert (study.data, study.model.r0_against.crossing) == (None, pytest.approx(0.2))
