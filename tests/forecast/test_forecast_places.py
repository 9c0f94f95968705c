"""Many places at once. The tables are simulated."""

import io

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.methods.forecasting import pooled

BY_PLACE = {"incidence": "cases", "reading": sickbay.Reading(group="place")}
TODAY = pd.Timestamp("2023-01-14")


def seasons(places=8, weeks=180, seed=0, first="2019-09-07"):
    """A wave each winter, whose timing and height the places partly share."""
    rng, dates = np.random.default_rng(seed), pd.date_range(first, periods=weeks, freq="7D")
    level = np.ones((places, weeks))
    for year in range(dates[0].year, dates[-1].year + 2):
        days = (
            (dates - pd.Timestamp(year, 2, 1)).days.to_numpy()
            + rng.normal(0, 12)
            + rng.normal(0, 5, (places, 1))
        )
        level += rng.uniform(10, 20) * rng.lognormal(0, 0.2, (places, 1)) / np.cosh(days / 28) ** 2
    cases = rng.poisson(level * np.geomspace(10, 200, places)[:, None])
    labels = np.repeat([f"{i + 1:02}" for i in range(places)], weeks)
    return pd.DataFrame({"place": labels, "date": np.tile(dates, places), "cases": cases.ravel()})


def in_versions(table, share=0.7):
    """Each week is first reported a week after it ends, at a `share` of its count, and then in full."""
    week = pd.Timedelta(days=7)
    first = table.assign(issued=table["date"] + week, cases=(share * table["cases"]).round())
    return pd.concat([first, table.assign(issued=table["date"] + 2 * week)], ignore_index=True)


def medians(result):
    return np.array([place.series["cases"].quantiles["0.5"] for place in result.groups.values()])


def test_a_back_test_of_all_places_beats_the_flat_baseline_with_honest_bands(tmp_path):
    origins = pd.date_range("2021-11-06", "2022-04-01", freq="21D")
    result = sickbay.forecast(seasons(), backtest=True, origin=origins, **BY_PLACE)
    assert result.backtest.forecasts == 8 * 4 * len(origins)
    assert result.backtest.relative_wis < 0.5
    assert 0.8 < result.backtest.coverage_90 < 0.99
    assert len(sickbay.load(result.save(tmp_path / "out")).place_table) == 8


def test_the_newest_week_is_raised_by_its_usual_revision():
    table = seasons()
    whole = sickbay.forecast(table, as_of=TODAY - pd.Timedelta(days=1), **BY_PLACE)
    early = sickbay.forecast(in_versions(table), report_date="issued", as_of=TODAY, **BY_PLACE)
    assert early.origin == whole.origin
    shown, final = (each.counts.query("used")["observed"].iloc[-1] for each in (early, whole))
    assert shown == round(0.7 * final)
    assert medians(early) == pytest.approx(medians(whole), rel=0.06)


def test_nothing_reported_later_is_seen_nor_later_weeks_of_a_related_series():
    table, related = in_versions(seasons()), seasons(4, 400, 1, "2016-01-02")
    related["cases"] /= 7
    options = {"report_date": "issued", "related_group": "place", **BY_PLACE}
    first = sickbay.forecast(table, as_of=TODAY, related=related, workers=2, **options)
    table.loc[table["issued"] > TODAY, "cases"] *= 3
    related.loc[related["date"] >= TODAY, "cases"] = 1
    again = sickbay.forecast(table, backtest=True, origin=TODAY, related=related, workers=1, **options)
    pd.testing.assert_frame_equal(first.to_frame("hubverse"), again.to_frame("hubverse"))
    alone = sickbay.forecast(table, as_of=TODAY, report_date="issued", **BY_PLACE)
    assert (medians(alone) != medians(first)).any()


def test_a_failing_place_spoils_no_other(tmp_path):
    table = seasons().astype({"cases": object})
    sound = sickbay.forecast(table[table["place"] > "02"], **BY_PLACE)
    table.loc[5, "cases"] = "12a"
    table = table[(table["place"] != "02") | (table["date"] < "2022-06-01")]
    result = sickbay.forecast(table, **BY_PLACE)
    assert result["groups"] == sound["groups"]
    assert not result["complete"]
    assert ["12a" in result["warnings"][0], "2022-05-28" in result["warnings"][1]] == [True, True]
    assert "Places without a forecast" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")


def test_a_place_that_missed_a_week_follows_the_others_with_wider_bands():
    table = seasons().query("date < @TODAY")
    usual, late = (sickbay.forecast(t, **BY_PLACE).groups["08"].series["cases"] for t in (table, table[:-1]))
    assert (late.time == usual.time).all()
    assert late.quantiles["0.5"] == pytest.approx(usual.quantiles["0.5"], rel=0.25)
    late_width, usual_width = (s.quantiles["0.95"][0] / s.quantiles["0.05"][0] for s in (late, usual))
    assert late_width > usual_width


def test_the_file_for_a_hub():
    codes = pd.DataFrame({"name": [f"{i:02}" for i in range(1, 9)], "location": [f"X{i}" for i in range(8)]})
    hub = {"hub": "team-model", "target": "wk inc flu hosp", "locations": codes}
    result = sickbay.forecast(seasons().query("date < @TODAY"), **hub, **BY_PLACE)
    file = pd.read_csv(io.StringIO(result.files["2023-01-14-team-model.csv"]), dtype=str)
    assert len(file) == 8 * 4 * 23
    assert list(file.iloc[0])[:-1] == [
        "2023-01-14",
        "wk inc flu hosp",
        "0",
        "2023-01-14",
        "X0",
        "quantile",
        "0.01",
    ]
    assert list(file.iloc[-1])[2:5] == ["3", "2023-02-04", "X7"]
    assert (np.diff(file["value"].astype(int).to_numpy().reshape(-1, 23)) >= 0).all()


def test_degenerate_places_get_finite_forecasts():
    counts = np.zeros((3, 60))
    counts[1], counts[2, :-1], counts[2, -1] = 7, np.nan, 5
    bands = pooled.forecast_panel(pooled.Panel(counts, 19000.0), 13, None, sickbay.jobs.SERIAL)
    assert np.isfinite(bands).all()
    assert (bands[11] == [[0], [7], [5]]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"what_if": {"a": {"contact": 0.5}}}, "one place"),
        ({"hub": "../a-b"}, "TEAM-MODEL"),
        ({"hub": "a-b", "target": "=1+1"}, "cannot stand"),
        ({"locations": pd.DataFrame({"location": ["01"], "name": ["A"]})}, 'No row names "02"'),
        ({"related_group": "place"}, "without `related`"),
        ({"days": 100}, "out of range"),
        ({"origin": "2020-01-04"}, "52 weeks"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        sickbay.forecast(seasons(2), **options, **BY_PLACE)
