import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.methods.forecasting import backtest as scoring
from sickbay.methods.forecasting.seasonal import _conditioned

SEASONS = {"new": "cases", "priors": "seasons", "draws": 400}


def simulated(years=8):
    """A wave each February, and a dip at each New Year."""
    rng, dates = np.random.default_rng(0), pd.date_range("2010-07-05", periods=52 * years + 10, freq="7D")
    level = np.where(dates.day_of_year <= 7, 500.0, 1000.0)
    for year in range(2011, 2011 + years):
        days = (dates - pd.Timestamp(year, 2, 15)).days.to_numpy() + rng.normal(0, 7)
        level *= 1 + rng.uniform(2, 4) / np.cosh(days / 18) ** 2
    return pd.DataFrame({"date": dates, "cases": np.round(level * rng.lognormal(0, 0.04, len(dates)))})


def test_earlier_seasons_foretell_the_wave_and_the_holiday():
    changes = {"half": {"contact": 0.5}, "same": {"contact": 1}}
    result = sickbay.forecast(simulated(), origin="2017-11-20", days=70, what_if=changes, **SEASONS)
    series = result["series"]["cases"]
    assert series["peak_time"]["lower"] < "2018-02-15" < series["peak_time"]["upper"]
    assert "2018-02-01" < series["peak_time"]["median"] < "2018-03-01"
    assert 3000 < series["peak"]["median"] < 5000
    median = dict(zip(series["time"], series["quantiles"]["0.5"], strict=True))
    assert median["2018-01-01"] < 0.9 * median["2017-12-25"]
    assert result["scenarios"]["same"]["cases_averted"]["upper"] == 0
    assert result["scenarios"]["half"]["cases_averted"]["median"] > 0.9 * result["final_size"]["median"]


def test_later_seasons_do_not_leak_into_the_baseline_or_the_priors():
    table = simulated()
    other = table.assign(cases=np.where(table["date"] > "2015-01-26", 7, table["cases"]))
    made = [sickbay.forecast(own, backtest=True, origin="2015-01-26", **SEASONS) for own in (table, other)]
    pd.testing.assert_frame_equal(*(result.to_frame("hubverse") for result in made))
    assert made[0]["backtest"]["relative_wis"] < 0.6 < made[1]["backtest"]["relative_wis"]


def test_the_flat_baseline_learns_from_every_earlier_week():
    table = simulated()
    scores = sickbay.forecast(table, backtest=True, origin=table["date"][300], **SEASONS).to_frame("scores")
    flat = scoring.flat_quantiles(table["cases"].to_numpy()[:301], 4)
    wanted = scoring.weighted_interval_score(flat, table["cases"].to_numpy()[301:305])
    assert scores["flat_wis"].to_numpy() == pytest.approx(wanted)


def test_an_earlier_year_is_not_taken_for_the_peak():
    table = simulated()
    table.loc[30, "cases"] = 50_000
    assert sickbay.forecast(table, origin="2018-01-22", **SEASONS)["series"]["cases"]["peak"]["median"] < 6000


def test_the_drift_is_conditioned_as_a_gaussian_is():
    covariance = np.array([[1.0, 0.8], [0.8, 1.0]])
    chosen, future = _conditioned(np.array([[1.0], [30.0]]), covariance, np.random.default_rng(0), 20_000)
    assert np.mean(chosen == 0) > 0.999
    assert future.mean() == pytest.approx(0.8, abs=0.02)
    # Student's law with 7 degrees of freedom, whose scale the one miss of 1 leaves as it was.
    assert future.var() == pytest.approx(0.36 * 7 / 5, rel=0.06)


def test_too_short_a_history_is_refused():
    with pytest.raises(InputError, match="52 weeks"):
        sickbay.forecast(simulated()[:40], **SEASONS)
