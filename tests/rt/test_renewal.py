"""Rt by day of infection, on outbreaks from a renewal equation with known delays."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sickbay

MONDAY = np.datetime64("2024-01-01")
SERIAL = np.array([0, 0.15, 0.35, 0.3, 0.2])
RT = np.repeat([1.4, 0.8], [35, 28])
OPTIONS = {"method": "renewal", "serial_table": SERIAL, "incubation": (4, 1.5)}


def waits(rng, mean, sd, count):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).rvs(count, rng)


@pytest.fixture(scope="module")
def cases():
    """Each one's day of onset and of report, of which some lie in the future."""
    rng, infections = np.random.default_rng(0), [20] * 4
    for number in [1.4] * 10 + RT.tolist():
        infections.append(rng.poisson(number * SERIAL[:0:-1] @ infections[-4:]))
    infected = np.repeat(np.arange(-14, len(RT)), infections)
    onset = infected + rng.random(len(infected)) + waits(rng, 4, 1.5, len(infected))
    times = pd.DataFrame({"onset": onset, "reported": onset + waits(rng, 3, 2, len(onset))})
    return (times // 1).astype(int).apply(lambda days: MONDAY + days.to_numpy())


def by_day(cases, column, known=None):
    days = pd.date_range(MONDAY, periods=len(RT), name="date")
    kept = cases if known is None else cases[cases[known] <= days[-1]]
    return kept[column].value_counts().reindex(days, fill_value=0).rename("cases").reset_index()


def test_a_step_is_dated_through_both_delays(cases, tmp_path):
    result = sickbay.rt(
        cases[cases["onset"] >= MONDAY], report_date="reported", as_of=MONDAY + len(RT) - 1, **OPTIONS
    )
    (change,) = result.changes
    assert abs(change.date - datetime.date(2024, 2, 5)) <= datetime.timedelta(1)
    assert (change.before, change.after) == pytest.approx((1.4, 0.8), abs=0.06)
    days = result.to_frame("windows").tail(len(RT))
    assert ((days["lower"] < RT) & (days["upper"] > RT)).mean() > 0.9
    # Half of a day's infections are in the data after about the two mean delays together.
    assert days["flags"].str.contains("unseen").sum() in (6, 7, 8)
    rate = result.growth_rate.estimate
    assert 1 / (SERIAL @ np.exp(-rate * np.arange(5))) == pytest.approx(days["median"].iloc[-1], rel=0.002)
    assert result.doubling_time.estimate == pytest.approx(np.log(2) / rate)
    assert result.probability_growing < 0.15
    assert sickbay.load(result.save(tmp_path / "rt")).changes == result.changes


@pytest.mark.parametrize("by_report", [False, True])
def test_a_stated_delay_serves_without_report_dates(cases, by_report):
    table = by_day(cases, "reported") if by_report else by_day(cases, "onset", "reported")
    result = sickbay.rt(table, delay=(3, 2), by_report=by_report, **OPTIONS)
    assert abs(result.changes[0].date - datetime.date(2024, 2, 5)) <= datetime.timedelta(1)
    assert result.windows[-6].median == pytest.approx(0.8, abs=0.06)


def test_weekly_rows_and_imported_cases():
    # With 20 imported cases a day and R = 0.6, local cases settle at 20 R / (1 - R) = 30.
    table = pd.DataFrame({"day": 7 * np.arange(1, 13), "local": 210, "abroad": 140})
    result = sickbay.rt(table, new="local", imported="abroad", **OPTIONS)
    assert result.windows[40].median == pytest.approx(0.6, abs=0.03)


def test_windows_allow_for_late_reports_too(cases):
    options = {"serial_table": SERIAL, "as_of": MONDAY + 30}
    late = sickbay.rt(cases, report_date="reported", **options).windows[-1]
    whole = sickbay.rt(by_day(cases, "onset"), **options).windows[-1]
    assert late.cases < 0.7 * whole.cases
    assert late.lower < whole.mean < late.upper
    assert (late.flags, late.sd > 1.5 * whole.sd) == (("incomplete",), True)
