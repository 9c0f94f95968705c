"""The main job allows for a stated delay and for holidays. The counts are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sickbay


def test_late_reports_and_a_holiday_do_not_pass_for_a_fall():
    days = np.arange(22)
    arrived = stats.gamma(4, scale=0.75).cdf(days[::-1] + 0.5)
    cases = np.random.default_rng(0).poisson(3 * np.exp(0.2 * days) * arrived * np.where(days == 15, 0.3, 1))
    table = pd.DataFrame({"day": days, "cases": cases})
    known = {"population": 10**6, "disease": "influenza", "delay": (3, 1.5), "holidays": [15]}
    result = sickbay.analyse(table, new="cases", starts=1, workers=1, **known)
    assert result.answer.growth_rate.lower < 0.2 < result.answer.growth_rate.upper
    assert result.answer.ended_by.not_ended > 0.7
    assert result.reporting.holiday_factor == pytest.approx(0.3, abs=0.2)
    assert result.stated.arrived[:-1] == pytest.approx(arrived[:-1], abs=0.02)
    with pytest.raises(sickbay.InputError, match="allowed for holidays"):
        sickbay.forecast(result)
    with pytest.raises(sickbay.InputError, match="only in new cases"):
        sickbay.analyse(table, census="cases", **known)


def test_running_totals_cannot_have_report_dates():
    table = pd.DataFrame({"day": [0, 1, 1], "reported": [1, 1, 2], "cases": [1, 3, 4]})
    with pytest.raises(sickbay.InputError, match="rows are the new cases"):
        sickbay.analyse(table, population=100, cumulative="cases", report_date="reported")
