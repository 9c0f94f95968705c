import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sickbay
from sickbay.api.example import EXAMPLES
from sickbay.data import read_counts
from sickbay.errors import InputError

SCHOOL = EXAMPLES / "boarding-school" / "counts.csv"
RISING = pd.DataFrame({"day": range(10, 18), "ill": [9, 13, 17, 25, 31, 44, 55, 73]})


def sir(data=RISING, first_day="lead", **changes):
    tables = {
        "population": 1000,
        "parameters": {"beta": {"bounds": [0.2, 2]}, "days": 4, "lead": {"bounds": [0, 20]}},
        "flows": {"S -> I": {"force": "beta * I / N"}, "I -> R": {"after": "exponential(days)"}},
        "initial": {"S": "rest", "I": 1},
        "observe": {"ill": {"model": "I", "noise": "poisson"}},
        "data": {"file": data, "first_day": first_day},
    }
    return sickbay.Study(**tables | changes)


def known(people, first):
    """Nothing is estimated: R0 is 2, and the origin is day 1."""
    counts = pd.DataFrame({"day": [0, 1], "ill": [first, round(first * 1.28)]})
    fixed = {"parameters": {"beta": 0.5, "days": 4}, "initial": {"S": "rest", "I": first}}
    return sir(counts, 0, population=people, **fixed)


def test_a_large_population_follows_the_final_size_relation():
    changes = {"half": {"contact": 0.75}, "sooner": {"isolation": 0.75}, "safe": {"protect": 0.25}}
    changes["lower"] = {"reproduction": 1.5}
    result = sickbay.forecast(known(1e6, 100), what_if=changes, days=400, draws=40)

    def size(r0):
        return 1e6 * optimize.brentq(lambda z: z - 1 + np.exp(-r0 * z), 0.01, 1)

    assert result["final_size"]["median"] == pytest.approx(size(2), rel=1e-3)
    for name, left in (
        ("half", size(1.5)),
        ("lower", size(1.5)),
        ("sooner", size(1.5)),
        ("safe", 0.75 * size(1.5)),
    ):
        assert result["scenarios"][name]["cases_averted"]["median"] == pytest.approx(size(2) - left, rel=3e-3)
    # Each case averted would have lain for four days.
    half = result["scenarios"]["half"]
    assert half["bed_days_averted"]["median"] == pytest.approx(4 * half["cases_averted"]["median"], rel=1e-3)


def test_a_small_population_may_die_out_as_branching_says():
    result = sickbay.forecast(known(3000, 2), capacity=100, draws=2000, days=30)
    # Three have been infected by the origin, and up to three are still ill: each line dies with chance 1/2.
    assert 1 - 0.5**2 - 0.03 < result["capacity"]["chance"] < 1 - 0.5**3 + 0.02
    assert result["final_size"]["lower"] < 20 < 2200 < result["final_size"]["median"]


@pytest.fixture(scope="module")
def acted():
    changes = {
        "nothing": {"contact": 1, "protect": 0},
        "later": {"contact": 0.3, "from": "+5"},
        "now": {"contact": 0.3},
        "all": {"protect": 1},
    }
    study = sir(scenarios={"own": {"beta": "0.3 * beta"}, "never": {"beta": 0, "from_day": 900}})
    return sickbay.forecast(study, what_if=changes, capacity=150, draws=200, days=20)


def test_actions_share_their_random_streams(acted):
    usual, scenarios = acted["series"]["ill"]["quantiles"], acted["scenarios"]
    for name in ("nothing", "never"):
        assert scenarios[name]["series"]["ill"]["quantiles"] == usual
        assert set(scenarios[name]["cases_averted"].values()) == {0}
    later = scenarios["later"]["series"]["ill"]["quantiles"]
    assert all(later[level][:5] == usual[level][:5] for level in usual)
    assert later["0.5"][9] < 0.8 * usual["0.5"][9]
    assert scenarios["own"]["cases_averted"] == scenarios["now"]["cases_averted"]


def test_acting_sooner_averts_more_but_never_more_than_there_are(acted):
    averted = {name: own["cases_averted"] for name, own in acted["scenarios"].items()}
    assert 0 < averted["later"]["median"] < averted["now"]["median"] < averted["all"]["median"]
    assert averted["all"]["upper"] < 1000 - 73
    assert acted["scenarios"]["all"]["final_size"]["lower"] >= 73
    assert acted["scenarios"]["now"]["capacity"]["chance"] < 0.05 < 0.9 < acted["capacity"]["chance"]


def test_the_hubverse_table_holds_the_quantiles(acted):
    hub, series = acted.to_frame("hubverse"), acted["series"]["ill"]
    columns = "reference_date target horizon target_end_date location output_type output_type_id value"
    assert list(hub) == columns.split()
    assert list(series["time"]) == list(range(18, 38))
    assert list(hub[hub["output_type_id"] == "0.15"]["value"]) == list(series["quantiles"]["0.15"])
    assert (hub["target_end_date"] == hub["reference_date"] + hub["horizon"]).all()
    assert (np.diff(list(series["quantiles"].values()), axis=0) >= 0).all()


def test_nothing_after_the_origin_leaks():
    def made(later, total, **options):
        counts = pd.concat([RISING, pd.DataFrame({"day": [18, 19], "ill": later})])
        study = sir(counts, totals={"all": {"model": "ever(I)", "value": total}})
        return sickbay.forecast(study, origin=17, draws=40, days=2, **options).to_frame("hubverse")

    first = made([90, 110], 800, workers=1)
    pd.testing.assert_frame_equal(first, made([2, 900], 200, workers=2))
    pd.testing.assert_frame_equal(first, made([5, 0], 300, backtest=True))


def test_a_later_correction_of_a_running_total_is_not_seen():
    counts = read_counts(pd.DataFrame({"day": range(8), "total": [1, 3, 7, 30, 12, 20, 31, 45]}))
    assert 23 not in counts.series("total", new=True, cumulative=True).values
    assert list(counts.until(3).series("total", new=True, cumulative=True).values) == [1, 2, 4, 23]


def test_a_line_list_keeps_its_quiet_days_when_cut():
    onsets = pd.DataFrame({"id": list("abcde"), "onset": [f"2024-01-0{day}" for day in (1, 2, 2, 6, 7)]})
    cut = read_counts(onsets, sickbay.Reading(line_list=True)).until(3)
    assert list(cut.series("cases", new=True).values) == [1, 2, 0, 0]


def test_a_table_is_forecast_by_an_ensemble(run, tmp_path):
    flags = ["--population", 763, "--census", "in_bed", "--priors", "influenza", "--draws", 200]
    result = run("forecast", SCHOOL, *flags, "--origin", "1978-01-25", "--json", "--out", "out")
    assert sum(model["paths"] > 0 for model in result["models"]) > 1
    series = result["series"]["in_bed"]
    assert series["time"][0] == "1978-01-26"
    assert series["peak"]["lower"] < 298 < series["peak"]["upper"]
    assert "What followed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert result["final_size"]["lower"] < 512 < result["final_size"]["upper"] <= 763


def test_a_study_with_wide_bounds_finds_its_optimum_and_names_what_is_left_open():
    study = EXAMPLES / "boarding-school" / "boarding-school.toml"
    late = sickbay.forecast(study, draws=40, days=1)
    assert late["series"]["convalescent"]["quantiles"]["0.5"][0] < 20
    assert not any("poorly" in line for line in late["warnings"])
    early = sickbay.forecast(study, draws=40, days=1, origin="1978-01-26")
    assert early["series"]["in_bed"]["quantiles"]["0.05"][0] > 150
    assert any("say little of" in line and "convalescent_days" in line for line in early["warnings"])


def test_a_study_with_groups_takes_its_dated_scenario_and_the_levers():
    changes = {"none": {"contact": 0}, "safe": {"protect": 1}}
    result = sickbay.forecast(
        EXAMPLES / "ages" / "ages.toml", origin="2024-02-01", what_if=changes, draws=40, days=7
    )
    averted = {name: scenario.cases_averted.median for name, scenario in result.scenarios.items()}
    assert result["scenarios"]["school_shut"]["from"] == "2024-02-05"
    assert 0 < averted["school_shut"] < averted["none"] == pytest.approx(averted["safe"], rel=0.05)


def test_a_back_test_scores_its_own_quantiles(tmp_path):
    result = sickbay.forecast(sir(), backtest=True, origin=[13, 15], days=3, draws=80)
    scores, hub = result.to_frame("scores"), result.to_frame("hubverse")
    assert list(scores["observed"]) == [31, 44, 55, 55, 73]
    own = hub.query("reference_date == 15 and horizon == 2")
    miss, levels = 73 - own["value"], own["output_type_id"].astype(float)
    assert scores["wis"].iloc[-1] == pytest.approx(2 * np.mean(miss * (levels - (miss < 0))))
    assert result["backtest"]["relative_wis"] < 0.6
    result.save(tmp_path / "out")
    assert (
        json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))["backtest"]["origins"] == 2
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"what_if": {"a": {"protect": 1500}}}, "share of the susceptible"),
        ({"what_if": {"a": {"contacts": 0.5}}}, 'Did you mean "contact"'),
        ({"what_if": {"a": {"lead": 3}}}, "in no flow"),
        ({"what_if": {"a": {"contact": 0.5}}, "act_from": "2024-01-01"}, "not a day number"),
        ({"what_if": {"contact": 0.5}}, "Name each scenario"),
        ({"origin": 10}, "needs 2 rows"),
        ({"origin": 99}, "counts end on day 17"),
        ({"origin": [13, 14]}, "one origin"),
        ({"days": 1e9}, "out of range"),
        ({"beds": "il"}, 'Did you mean "ill"'),
        ({"population": 5}, "go with a table"),
        ({"intervention": 12}, "go with a table"),
        ({"backtest": True, "capacity": 5}, "counts alone"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        sickbay.forecast(sir(), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": {"days": "gamma(4, 9)"}}, "is fixed"),
        ({"delay": (2, 1)}, "only in new cases"),
        ({"holidays": [12]}, "only in new cases"),
    ],
)
def test_what_would_have_no_effect_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        sickbay.forecast(sir(), **options)
