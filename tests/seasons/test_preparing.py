import numpy as np
import pytest
from seasons.simulated import town

from sickbay.data.weekly import fill_gaps, find_dips, noise_cv, raise_weeks, to_days, to_weeks
from sickbay.inference.surveillance import find_outbreaks, seasonal_baseline

WEEKS = np.arange(30.0)
CUBIC = 500 + 40 * WEEKS - 3 * WEEKS**2 + 0.07 * WEEKS**3


def outbreaks(weekly, **options):
    return find_outbreaks(weekly, seasonal_baseline(weekly), **options)


def test_short_gaps_in_a_cubic_are_filled_exactly_and_others_stay():
    gappy = CUBIC.copy()
    gappy[[0, 5, 10, 11, 12, 18, 19, 20, 21, 29]] = np.nan
    filled = fill_gaps(gappy)
    assert np.flatnonzero(np.isnan(filled)).tolist() == [0, 18, 19, 20, 21, 29]
    assert filled[~np.isnan(filled)] == pytest.approx(CUBIC[~np.isnan(filled)])
    assert np.isnan(gappy).sum() == 10


def test_a_holiday_week_is_raised_but_never_lowered():
    reported = CUBIC.copy()
    reported[[8, 20]] *= 0.6, 1.2
    mended = raise_weeks(reported, np.isin(WEEKS, [8, 20]))
    assert mended[8] == pytest.approx(CUBIC[8])
    assert np.array_equal(np.delete(mended, 8), np.delete(reported, 8))


def test_thursday_has_a_seventh_of_its_week_and_a_cubic_lies_between():
    daily = to_days(CUBIC)
    week = (np.arange(3, len(daily) - 3) - 3) / 7
    assert daily[3:-3] == pytest.approx((500 + 40 * week - 3 * week**2 + 0.07 * week**3) / 7)
    assert np.isnan(daily[[0, 1, 2, -3, -2, -1]]).all()


def test_days_add_up_to_weeks_and_missing_is_not_zero():
    days = np.array([2.0] * 7 + [3, 3, 3, 3, 3, np.nan, np.nan] + [1, 1])
    assert to_weeks(days) == pytest.approx([14, 21, np.nan], nan_ok=True)


def test_scatter_recovers_the_noise_whatever_the_trend():
    noise = np.random.default_rng(0).normal(0, 0.05, 4000)
    assert noise_cv(np.exp(6 + np.sin(np.arange(4000) / 9) + noise)) == pytest.approx(0.05, rel=0.08)


def test_deep_dips_are_found_and_the_foot_of_an_outbreak_is_not_one():
    weekly = town(4e5, [(170, 0.06, 0.5)], 104)["cases"].to_numpy(copy=True)
    assert not find_dips(weekly).any()
    weekly[[15, 70, 71]] *= 0.6
    assert np.flatnonzero(find_dips(weekly)).tolist() == [15, 70, 71]


def test_a_shallow_dip_is_found_when_it_recurs_every_year():
    weekly = 1e4 * np.exp(np.random.default_rng(1).normal(0, 0.04, 1560))
    holidays = ((100 + np.round(365.25 * np.arange(1, 29))) // 7).astype(int)
    assert find_dips(weekly).mean() < 0.04
    weekly[holidays] *= 0.92
    assert find_dips(weekly)[holidays].mean() > 0.8


def test_the_baseline_is_the_winter_level_and_follows_a_trend():
    growth = np.linspace(1, 1.3, 520)
    weekly = town(1e5, [(180 + 365 * year, 0.05, 0.4) for year in range(10)], 520)["cases"].to_numpy()
    assert seasonal_baseline(weekly * growth) == pytest.approx(700 * growth, rel=0.04)


def test_a_season_may_have_no_outbreak_or_two():
    weekly = town(4e5, [(470, 0.05, 0.45), (560, 0.06, 0.4)], 156)["cases"].to_numpy()
    first, second = outbreaks(weekly)
    assert 470 < first.start < first.peak < first.end <= second.start < second.peak < second.end < 680
    assert second.peak // 7 == np.argmax(weekly[80:]) + 80
    assert outbreaks(weekly, flagged=np.arange(156) == second.peak // 7) == [second]


def test_a_flag_admits_a_wave_below_the_threshold():
    weekly = town(4e5, [(170, 0.01, 0.3)], 60)["cases"].to_numpy()
    assert outbreaks(weekly) == []
    assert len(outbreaks(weekly, flagged=weekly == weekly.max())) == 1


def test_an_outbreak_that_the_data_cut_short_is_marked():
    weekly = town(4e5, [(170, 0.06, 0.4), (540, 0.06, 0.4)], 82)["cases"].to_numpy()
    assert [span.whole for span in outbreaks(weekly)] == [True, False]


@pytest.mark.parametrize("mean", [0.3, 5, 2000])
def test_twenty_years_of_noise_hold_hardly_an_outbreak(mean):
    assert len(outbreaks(np.random.default_rng(2).poisson(mean, 1040).astype(float))) <= 1


@pytest.mark.parametrize("seed", range(30))
def test_any_series_gives_ordered_spans_over_known_days(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 300)
    reported = np.round(np.exp(np.cumsum(rng.normal(0, 0.4, size)) % 9) * (rng.random(size) > 0.05))
    reported[rng.random(size) < rng.choice([0, 0.1, 0.6])] = np.nan
    weekly = fill_gaps(raise_weeks(reported, find_dips(reported)))
    assert not (weekly < np.nan_to_num(reported)).any()
    daily, last = to_days(weekly), 0
    for span in outbreaks(weekly):
        assert last <= span.start <= span.peak <= span.end
        assert (daily[span.start : span.end + 1] >= 0).all()
        last = span.end
