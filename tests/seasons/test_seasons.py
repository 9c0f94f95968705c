from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from seasons.simulated import TOWNS, onsets, town

import sickbay
from sickbay import InputError, Reading

EXAMPLE = files("sickbay") / "examples" / "seasons"
COLUMNS = {"new": "cases", "population": "people"}
ONE = town(400_000, [(170, 0.06, 0.45)], 60)
SIR = {
    "population": 400_000,
    "parameters": {"b": {"bounds": [0.1, 3]}, "s": {"bounds": [0.01, 1]}},
    "flows": {"S -> I": {"force": "b * I / (s * N)"}, "I -> R": {"rate": 0.2}},
    "initial": {"S": "s * N - 20", "I": 20, "R": "rest"},
    "observe": {"cases": {"model": "new(I)"}},
}


def only(frame=ONE, **options):
    (row,) = sickbay.seasons(frame, **COLUMNS | options)["outbreaks"]
    return row


@pytest.fixture(scope="module")
def example():
    return sickbay.seasons(EXAMPLE / "weekly.csv", reading=Reading(group="town"), **COLUMNS)


def test_the_examples_outbreaks_and_parameters_are_recovered(example):
    truth = [(name, *outbreak) for name, (_, outbreaks) in TOWNS.items() for outbreak in outbreaks]
    for row, (name, _, alpha, beta) in zip(example["outbreaks"], truth, strict=True):
        assert (row["group"], row["status"]) == (name, "ok")
        assert row["parameters"]["alpha"] == pytest.approx(alpha, rel=0.15)
        assert row["parameters"]["beta"] == pytest.approx(beta, rel=0.1)
        assert row["derived"]["r_start"] == pytest.approx(row["parameters"]["beta"] / 0.133, rel=0.005)


def test_every_changed_week_is_marked(example):
    weeks = example.to_frame("weeks")
    assert ((weeks["value"] != weeks["reported"]) == (weeks["change"] != "")).all()
    assert weeks.index[weeks["change"] == "filled"].tolist() == [60, 61]


def test_a_saved_result_draws_its_report_again(example, tmp_path):
    loaded = sickbay.load(example.save(tmp_path / "out"))
    assert loaded["outbreaks"] == example["outbreaks"]
    assert len(loaded.plot("fits-2").axes[0].texts) == 4


def test_listed_holidays_are_raised_to_their_true_level():
    reported = ONE.assign(cases=ONE["cases"] * np.where(ONE.index.isin([12, 45]), 0.95, 1))
    holidays = pd.DataFrame({"year": [2015, 2016], "month": [10, 5], "day": [4, 16]})
    weeks = sickbay.seasons(reported, holidays=holidays, **COLUMNS).to_frame("weeks")
    assert weeks.index[weeks["change"] == "holiday"].tolist() == [12, 45]
    assert weeks["value"].to_numpy() == pytest.approx(ONE["cases"].to_numpy(), rel=0.005)


@pytest.mark.parametrize("noise", ["negbin", "poisson", "normal"])
def test_weekly_totals_avoid_the_bias_of_interpolation(noise):
    assert only()["parameters"]["beta"] < 0.45 * 0.99
    row = only(fit="weekly", noise=noise)
    assert row["parameters"]["beta"] == pytest.approx(0.45, rel=0.002)
    assert row["parameters"]["alpha"] == pytest.approx(0.06, rel=0.002)
    # Day 1 of the model is the day of seeding, which is day 170 of the series.
    start = (pd.Timestamp(row["start"]) - ONE["week_start"][0]).days
    assert row["parameters"]["shift"] == pytest.approx(start - 169, abs=0.1)


def test_a_mended_week_is_no_observation():
    gappy = ONE.assign(cases=ONE["cases"].mask(ONE["cases"] == ONE["cases"].max()))
    row = only(gappy, fit="weekly")
    assert (row["mended_weeks"], row["r2"]) == (1, pytest.approx(1, abs=1e-5))


def test_the_rising_half_ignores_the_fall():
    late = ONE.index > ONE["cases"].argmax() + 1
    lingering = ONE.assign(cases=ONE["cases"].mask(late, ONE["cases"] + 0.5 * (ONE["cases"] - 2800).clip(0)))
    row = only(lingering, fit="weekly", noise="poisson", rising=True, holidays="none")
    assert row["parameters"]["beta"] == pytest.approx(0.45, rel=0.005)
    assert row["r2_whole"] < 0.99 < row["r2"]


def test_daily_curves_already_cut_give_back_their_parameters():
    cases = 1e6 * onsets(0.05, 0.5, 90, gamma=0.7, delta=0.2)[9:] + 2000
    curve = pd.DataFrame({"day": np.arange(81), "cases": cases, "people": 1e6})
    row = only(curve, whole=True, bounds={"delta": (0.08, 0.33)}, overrides={"gamma": 0.7})
    found = [row["parameters"][name] for name in ("alpha", "beta", "delta", "shift")]
    assert found == pytest.approx([0.05, 0.5, 0.2, 10], rel=0.002)


def test_without_a_population_alpha_is_left_open_and_the_rest_stands():
    result = sickbay.seasons(ONE, new="cases", fit="weekly")
    (row,) = result["outbreaks"]
    assert row["parameters"]["alpha"] is None
    assert row["derived"]["susceptible"] == pytest.approx(24_000, rel=0.005)
    assert row["parameters"]["beta"] == pytest.approx(0.45, rel=0.005)
    assert "alpha and the attack rate are not determined" in result.summary()


def test_sentinel_counts_in_a_large_population_still_fit():
    assert only(population=4e8, fit="weekly")["parameters"]["alpha"] == pytest.approx(6e-5, rel=0.03)


def test_a_study_replaces_the_default_model():
    row = only(study=sickbay.Study(**SIR))
    assert set(row["parameters"]) == {"b", "s", "k", "shift"}
    assert row["r2"] > 0.98
    # The final-size relation ties the two estimates to the data's 24,000 susceptibles, 96% infected.
    infected = row["parameters"]["s"] * 400_000 * sickbay.final_size(row["derived"]["r_start"])
    assert infected == pytest.approx(0.96 * 24_000, rel=0.08)


def test_draws_of_nothing_are_not_ignored_in_silence():
    assert "`draws` was not used" in sickbay.seasons(ONE, draws=4, **COLUMNS)["warnings"][0]


def test_a_draw_is_the_fit_with_those_values_fixed():
    result = sickbay.seasons(ONE, draw={"gamma": (0.2, 8), "delta": (0.08, 0.33)}, draws=4, **COLUMNS)
    draws = result.to_frame("draws")
    alone = only(overrides=dict(draws.loc[2, ["gamma", "delta"]]))
    assert draws["beta"][2] == pytest.approx(alone["parameters"]["beta"], rel=1e-4)
    spread = result["outbreaks"][0]["sensitivity"]["beta"]
    assert spread["relative_sd"] == pytest.approx(draws["beta"].std() / draws["beta"].mean())
    assert len(result.plot("sensitivity").axes) == 4


def test_two_overlapping_strains_are_a_poor_fit_with_that_reason():
    row = only(town(4e5, [(170, 0.04, 0.6), (185, 0.07, 0.42)], 60), holidays="none")
    assert row["poor"]
    assert "2 peaks" in row["reason"]


def test_weeks_dated_by_their_end_give_the_same_dates():
    ending = ONE.drop(columns="week_start").assign(date=ONE["week_start"] + pd.Timedelta(days=6))
    assert only(ending) == only()


def test_five_series_give_five_status_rows(run, tmp_path):
    corrupt = ONE.astype({"cases": object})
    corrupt.loc[9, "cases"] = "12a"
    parts = {"good": ONE, "zero": ONE.assign(cases=0), "two": ONE[:2], "corrupt": corrupt, "fine": ONE}
    pd.concat(part.assign(town=name) for name, part in parts.items()).to_csv(
        tmp_path / "five.csv", index=False
    )
    rows = run("seasons", "five.csv", "--new", "cases", "--group", "town", "--json", "--out", "out", status=1)
    good, zero, two, bad, fine = rows["outbreaks"]
    assert (good["status"], fine["status"], good["r2"]) == ("ok", "ok", fine["r2"])
    assert (zero["status"], zero["reason"]) == ("no outbreak", "Every week's count is zero.")
    assert (two["status"], "the counts number 2" in two["reason"]) == ("too short", True)
    assert (bad["status"], 'row 133, column cases: "12a"' in bad["reason"]) == ("failed", True)
    assert "12a" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_series_without_outbreaks_is_a_result_not_an_error(tmp_path):
    result = sickbay.seasons(town(4e5, []), **COLUMNS)
    assert (result["complete"], result["outbreaks"][0]["status"]) == (True, "no outbreak")
    assert sickbay.load(result.save(tmp_path / "out"))["mean_r2"] is None


def test_a_time_out_gets_a_status_row_and_an_exit_status(run, tmp_path):
    ONE.to_csv(tmp_path / "one.csv", index=False)
    done = run("seasons", "one.csv", "--new", "cases", "--timeout", 0.001, "--starts", 400, status=1)
    assert "timed out. It took more than 0.001 seconds." in done.output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"new": "case"}, 'Did you mean "cases"'),
        ({"new": None, "population": None}, "Name it with `new`"),
        ({"overrides": {"gama": 1}}, 'Did you mean "gamma"'),
        ({"overrides": {"gamma": -1}}, "E -> I"),
        ({"bounds": {"gamma": (8, 0.2)}}, "the lower first"),
        ({"bounds": {"gamma": "free"}, "overrides": {"gamma": 1}}, "also fixed"),
        ({"noise": "poisson"}, "Add `fit='weekly'`"),
        ({"population": None, "overrides": {"alpha": 0.1}}, "share of the population"),
        ({"between": ("2016", "soon")}, "not two dates"),
        ({"draw": {"gamma": (1, 2)}, "draws": 10**9}, "out of range"),
        ({"holidays": pd.DataFrame({"day": [3, 9]})}, "day numbers"),
        ({"study": sickbay.Study(**SIR | {"observe": {"ill": {"model": "I"}}})}, "series of new cases"),
        ({"study": sickbay.Study(**SIR | {"define": {"k": "2 * b"}})}, 'a parameter "k" of its own'),
    ],
)
def test_bad_options_are_refused_with_a_remedy(options, words):
    with pytest.raises(InputError, match=words):
        only(**options)


def test_st_petersburg_2003_gives_the_papers_table_3(shared):
    curve = shared("data/russia-ari/outbreaks/spb/epi_20031115.txt")
    row = only(curve, new=None, population=4_656_500, whole=True, holidays="none")
    assert row["parameters"]["alpha"] == pytest.approx(0.046, abs=0.0005)
    assert 0.38 <= row["parameters"]["beta"] <= 0.39


def test_daily_rows_without_weekends_make_marked_weeks():
    cases = 400 + 4e5 * np.r_[np.zeros(170), onsets(0.06, 0.45, 250)]
    days = pd.DataFrame({"date": pd.date_range("2015-07-06", periods=420), "cases": cases, "people": 4e5})
    result = sickbay.seasons(days[np.arange(420) % 7 < 5], **COLUMNS)
    weeks = result.to_frame("weeks")
    assert set(weeks["change"]) == {"scaled"}
    assert (weeks["reported"][0], weeks["value"][0]) == pytest.approx((2000, 2800))
    assert result["outbreaks"][0]["parameters"]["beta"] == pytest.approx(0.45, rel=0.002)


def test_a_parameter_may_bear_the_name_of_a_column():
    renamed = {"flows": SIR["flows"] | {"S -> I": {"force": "peak * I / (s * N)"}}}
    renamed["parameters"] = {"peak": SIR["parameters"]["b"], "s": SIR["parameters"]["s"]}
    result = sickbay.seasons(
        ONE, study=sickbay.Study(**SIR | renamed), draw={"k": (0.9, 1)}, draws=2, **COLUMNS
    )
    (row,) = result["outbreaks"]
    assert (row["peak"], result.to_frame()["parameter_peak"][0]) == ("2016-01-27", row["parameters"]["peak"])
    assert row["sensitivity"]["parameter_peak"]["mean"] == result.to_frame("draws")["parameter_peak"].mean()


def test_a_flat_curve_is_no_outbreak_even_with_whole():
    assert only(ONE.assign(cases=7), whole=True)["status"] == "no outbreak"


def test_the_durations_behind_the_reproduction_number_are_stated(example):
    said = "a generation time of 10.1 days: people are latent for 2.56 days and infectious for 7.52"
    assert said in example.summary()


def test_a_disease_gives_the_reproduction_number_of_its_own_generation_time():
    result = sickbay.seasons(ONE, incidence="cases", fit="weekly", generation_time=(3, 1.5))
    (row,) = result.outbreaks
    assert row.derived["generation_time"] == pytest.approx(3, rel=1e-3)
    # The simulated outbreak's growth rate solves (r + gamma)(r + delta) = beta gamma. A wave whose number is
    # nearer 1 falls faster, so the fit to all of it matches that rate only roughly.
    growth = np.roots([1, 0.39 + 0.133, 0.39 * (0.133 - 0.45)]).max()
    assert row.derived["r_start"] == pytest.approx((1 + growth * 3 / 4) ** 4, rel=0.1)
    with pytest.raises(InputError, match="its own durations"):
        only(disease="influenza", study=sickbay.Study(**SIR))
