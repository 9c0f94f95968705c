"""Rows as intervals, and the reporting schedule. The tables are simulated."""

import numpy as np
import pandas as pd
import pytest

import sickbay

WEEKLY = [61, 122, 244, 485, 949, 1806, 3261, 5373]
DATED = pd.DataFrame({"week_ending": pd.date_range("2024-01-07", periods=8, freq="7D"), "cases": WEEKLY})
NUMBERED = pd.DataFrame({"year": 2024, "week": range(1, 9), "cases": WEEKLY})


def sir(table, people=100_000, beta=None, **data):
    return sickbay.Study(
        population=people,
        parameters={"beta": beta or {"bounds": [0.1, 1]}},
        flows={"S -> I": {"force": "beta * I / N"}, "I -> R": {"rate": 0.2}},
        initial={"S": "rest", "I": 20},
        observe={"cases": {"model": "new(I)", "noise": "poisson"}},
        data={"file": table, "first_day": 7} | data,
    )


@pytest.mark.parametrize("table", [DATED, NUMBERED], ids=["dated", "numbered"])
def test_an_intervention_starts_on_its_day_however_weeks_are_written(table):
    result = sickbay.forecast(sir(table), what_if={"half": {"contact": 0.5, "from": "2024-02-26"}}, draws=200)
    median = result.scenarios["half"].series["cases"].quantiles["0.5"]
    assert median == pytest.approx([3340, 1685, 975, 562], rel=0.02)
    assert result.hubverse["target_end_date"][0] == pd.Timestamp("2024-03-03")


def test_an_origin_keeps_no_week_that_ends_after_it():
    dated, numbered = (sickbay.forecast(sir(t), origin="2024-02-13", draws=40) for t in (DATED, NUMBERED))
    assert numbered["origin"] == "2024-02-11"
    assert numbered["series"] == dated["series"]


def carried_weekends(days):
    """Cases grow by a tenth a day, and those of each weekend are reported on Monday."""
    dates = pd.date_range("2024-01-15", periods=days)
    total = 60 * (np.exp(0.1 * (40 + np.arange(-3, days))) - 1)
    cases = total[3:] - np.where(dates.day_of_week == 0, total[:-3], total[2:-1])
    return pd.DataFrame({"date": dates, "cases": np.where(dates.day_of_week >= 5, 0, cases.round())})


@pytest.mark.parametrize("rows", [12, 14], ids=["from Friday", "from Sunday"])
def test_a_forecast_follows_the_reporting_schedule(rows):
    table = carried_weekends(rows + 8)
    study = sir(table[:rows], 1e9, 0.3, first_day=40, closed="sat,sun", closed_as="carried")
    result = sickbay.forecast(study, days=8, draws=100)
    assert result.series["cases"].quantiles["0.5"] == pytest.approx(table["cases"][rows:], rel=0.01)
    assert not any("last count" in line for line in result["warnings"])


def test_a_back_test_scores_carried_reports_too():
    study = sir(carried_weekends(22), 1e9, 0.3, first_day=40, closed="sat,sun", closed_as="carried")
    scores = sickbay.forecast(study, backtest=True, origin="2024-01-26", days=4, draws=100).scores
    assert list(scores["date"].dt.day_name()) == ["Monday", "Tuesday"]
    assert scores["median"].to_numpy() == pytest.approx(scores["observed"], rel=0.01)
