"""Delays, weekdays and holidays are recovered from counts that were simulated with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sickbay
from sickbay.data import read_counts
from sickbay.inference.reporting import estimate_reporting

MONDAY = np.datetime64("2024-01-01")
DELAY = np.array([0.05, 0.15, 0.25, 0.2, 0.15, 0.1, 0.06, 0.04])
WEEK = np.array([1.4, 1.2, 1.1, 1.1, 1.0, 0.7, 0.5])


def reports(rng, expected, delay=DELAY, step=1):
    """What is known on the last row's day, and each row's eventual count. `delay` may have a row for each."""
    triangle = rng.poisson(expected[:, None] * delay)
    row, lag = np.indices(triangle.shape).reshape(2, -1)
    table = pd.DataFrame({"onset": MONDAY + step * row, "reported": MONDAY + step * (row + lag)})
    return table.assign(cases=triangle.ravel())[row + lag < len(expected)], triangle.sum(axis=1)


def daily(values):
    return read_counts(pd.DataFrame({"date": MONDAY + np.arange(len(values)), "cases": values}))


def test_the_delay_is_recovered_while_fast_growth_hides_the_long_ones():
    table, eventual = reports(np.random.default_rng(0), 20 * np.exp(0.2 * np.arange(30)))
    result = sickbay.nowcast(table, report_date="reported")
    seen = np.average((table["reported"] - table["onset"]).dt.days, weights=table["cases"])
    assert seen < DELAY @ np.arange(8) - 0.5
    assert result.delay.mean.estimate == pytest.approx(DELAY @ np.arange(8), abs=0.12)
    assert result.recent.eventual.lower < eventual[-7:].sum() < result.recent.eventual.upper
    assert result.recent.ratio.estimate == pytest.approx(np.exp(1.4), rel=0.1)


def test_bands_hold_the_eventual_counts():
    rng, held = np.random.default_rng(1), []
    for growth in np.linspace(-0.05, 0.05, 20):
        table, eventual = reports(rng, rng.gamma(50, np.exp(growth * np.arange(35)) * np.tile(WEEK, 5)))
        quantiles = sickbay.nowcast(table, report_date="reported", draws=400).series["cases"].quantiles
        held.append(((quantiles["0.1"] <= eventual) & (eventual <= quantiles["0.9"]))[-4:])
    assert 0.8 - 3 * 0.045 < np.mean(held) < 0.8 + 3 * 0.045


def test_reports_that_grow_prompter_are_followed():
    prompt = np.array([0.4, 0.3, 0.15, 0.07, 0.04, 0.02, 0.01, 0.01])
    moved = np.clip(np.arange(-25, 35) / 14, 0, 1)[:, None]
    table, eventual = reports(np.random.default_rng(2), np.full(60, 300.0), DELAY + moved * (prompt - DELAY))
    result = sickbay.nowcast(table, report_date="reported")
    assert result.delay.recent_mean.estimate == pytest.approx(prompt @ np.arange(8), abs=0.15)
    assert result.recent.eventual.estimate == pytest.approx(eventual[-7:].sum(), rel=0.05)


def test_weekly_versions_that_are_revised_downward():
    rng = np.random.default_rng(3)
    final = rng.poisson(1000, 30)
    first = np.round(final * rng.normal(1.2, 0.03, 30))
    weeks = MONDAY + 6 + 7 * np.arange(30)
    table = pd.DataFrame(
        {"week_ending": np.tile(weeks, 2), "version": np.append(weeks + 7, weeks + 14), "n": [*first, *final]}
    )
    reading = sickbay.Reading(versions=True)
    recent = sickbay.nowcast(table, report_date="version", as_of=weeks[-1] + 7, reading=reading).recent
    assert recent.eventual.lower < final[-1] < recent.eventual.upper < recent.reported


def test_a_stated_delay_gives_its_own_distribution_function():
    waited = np.arange(40)[::-1, None] + np.linspace(0, 1, 200)
    arrived = stats.gamma(4, scale=1.25).cdf(waited).mean(axis=1)
    table = pd.DataFrame({"day": np.arange(40), "cases": np.round(5000 * arrived)})
    rows = sickbay.nowcast(table, delay=(5, 2.5)).to_frame("nowcast")
    assert rows["share_reported"].to_numpy() == pytest.approx(arrived, abs=1e-4)
    assert rows["median"].to_numpy() == pytest.approx(5000, rel=0.03)


def test_a_stated_delay_that_the_latest_rows_rule_out_is_refused():
    complete = pd.DataFrame({"day": np.arange(40), "cases": 50})
    with pytest.raises(sickbay.InputError, match="cannot be in"):
        sickbay.nowcast(complete, delay=(10, 2))
    assert sickbay.nowcast(complete, delay=(10, 2), as_of=70).recent.eventual.estimate == 350


def test_weekdays_and_holidays_are_found_without_report_dates():
    days = np.arange(98)
    usual = 400 * np.exp(-(((days - 50) / 35) ** 2)) * WEEK[days % 7]
    off = np.isin(days, [30, 58, 80])
    counts = daily(np.random.default_rng(4).poisson(usual * np.where(off, 0.3, 1)))
    reporting = estimate_reporting(counts, "cases", holidays=[MONDAY + 30, MONDAY + 58, MONDAY + 100])
    assert reporting.dips.tolist() == [80]
    assert reporting.exposure[~off] == pytest.approx(WEEK[days % 7][~off], rel=0.06)
    assert reporting.exposure[off] / WEEK[days % 7][off] == pytest.approx(0.3, rel=0.25)
    assert reporting.ahead(np.arange(98, 102)) == pytest.approx(WEEK[:4] * [1, 1, 0.3, 1], rel=0.15)


def test_carried_weekends_in_steady_growth_are_no_weekday_effect():
    table = pd.DataFrame({"date": MONDAY + np.arange(33), "cases": 100 * np.exp(0.15 * np.arange(33))})
    table.loc[7::7, "cases"] = table["cases"].rolling(3).sum()
    counts = read_counts(table[table.index % 7 < 5], sickbay.Reading(closed="sat,sun", closed_as="carried"))
    assert estimate_reporting(counts, "cases").weekdays is None


def test_plain_outbreaks_are_left_as_they_are():
    rng, changed = np.random.default_rng(5), 0
    for length, size in zip(rng.integers(14, 70, 40), np.geomspace(3, 3000, 40), strict=True):
        curve = size * np.exp(-(np.linspace(-2.5, 2.5, length) ** 2))
        reporting = estimate_reporting(daily(rng.poisson(rng.gamma(10, curve / 10))), "cases")
        changed += (reporting.exposure != 1).any() or reporting.exposure_cv.any()
    assert changed <= 1


def test_a_saved_nowcast_draws_its_report_again(tmp_path):
    table, _ = reports(np.random.default_rng(6), 80 * np.tile(WEEK, 4))
    result = sickbay.nowcast(table, report_date="reported")
    loaded = sickbay.load(result.save(tmp_path / "out"))
    assert (loaded.as_of, loaded.recent) == (result.as_of, result.recent)
    assert len(loaded.plot("weekdays").axes[0].patches) == 7


@pytest.mark.parametrize(("origin", "reported", "eventual"), [("07-27", 195, 494), ("08-31", 97, 191)])
def test_mpox_in_new_york(shared, origin, reported, eventual):
    table = shared("data/mpox-nyc-2022/by-diagnosis.csv")
    recent = sickbay.nowcast(table, report_date="report_date", as_of=f"2022-{origin}").recent
    assert recent.reported == reported
    assert recent.eventual.lower < eventual < recent.eventual.upper


def test_a_stated_delay_adds_nothing_to_rows_that_the_table_shows_to_be_old():
    table = pd.DataFrame({"day": range(60), "cases": 100})
    assert sickbay.nowcast(table, delay=(3, 2), as_of=20).recent.eventual.upper == 700
    steady = sickbay.rt(table, delay=(3, 2), as_of=30, serial_interval=(4, 2))
    assert steady.windows[-1].mean == pytest.approx(1, abs=0.02)
    table.loc[21:, "cases"] = 0
    assert sickbay.nowcast(table, delay=(3, 2), as_of=20).recent.eventual.lower > 1000


def test_zeros_are_a_backlog_only_where_the_delay_does_not_explain_them():
    def backlogs(later):
        table = pd.DataFrame({"day": range(14 + later), "cases": [*[20] * 10, 0, 0, 0, 80, *[20] * later]})
        return sickbay.nowcast(table, new="cases", delay=(2, 1)).reporting.backlogs

    assert (backlogs(10), backlogs(0)) == ((13,), ())
