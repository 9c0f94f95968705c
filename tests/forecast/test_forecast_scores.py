import sys

import numpy as np
import pytest
from scipy import stats

from sickbay.methods.forecasting import backtest as scoring
from sickbay.methods.forecasting.paths import PROBABILITIES


def test_the_score_of_a_worked_case():
    levels, bands = np.array([0.1, 0.25, 0.5, 0.75, 0.9]), np.array([2.0, 4, 5, 7, 10])
    assert scoring.weighted_interval_score(bands, np.array(12.0), levels) == pytest.approx(4.82)


def test_the_score_agrees_with_scoringrules(monkeypatch):
    # If it finds Numba, it compiles all its scores on import, which takes longer than all these tests.
    monkeypatch.setitem(sys.modules, "numba", None)
    rules, rng = pytest.importorskip("scoringrules"), np.random.default_rng(0)
    bands, outcome = np.sort(rng.gamma(2, 50, (23, 500)), axis=0), rng.gamma(1, 120, 500)
    ours = scoring.weighted_interval_score(bands, outcome)
    assert ours == pytest.approx(
        rules.crps_quantile(outcome, bands.T, PROBABILITIES, backend="numpy"), rel=1e-12
    )
    alphas = 2 * PROBABILITIES[:11]
    intervals = rules.interval_score(outcome, bands[:11].T, bands[:11:-1].T, alphas, backend="numpy")
    assert ours == pytest.approx((np.abs(outcome - bands[11]) / 2 + intervals @ alphas / 2) / 11.5, rel=1e-12)


def test_the_flat_baseline_is_a_random_walk_from_the_last_count():
    history = 1e4 + np.cumsum(np.random.default_rng(1).normal(0, 10, 3000))
    bands = scoring.flat_quantiles(history, 4)
    assert bands[11] == pytest.approx(np.full(4, history[-1]))
    assert bands[20] - history[-1] == pytest.approx(
        stats.norm.ppf(0.95) * 10 * np.sqrt([1, 2, 3, 4]), rel=0.06
    )
    assert scoring.flat_quantiles(np.array([50.0, 1]), 2).min() == 0
