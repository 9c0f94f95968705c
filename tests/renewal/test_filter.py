"""The renewal model's parts, each against mathematics or a plain simulation."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from sickbay.data import Series
from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal import smc
from sickbay.inference.renewal.future import gamma_quantile, poisson_quantile
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.later_events import later_event
from sickbay.inference.renewal.structure import IMMUNITY, Structure
from sickbay.study.disease import Knowledge, open_disease


def parameters(**changes):
    row = np.zeros(f.CHANGES)
    usual = {"R_START": 2, "GENERATION": 6, "GENERATION_CV": 0.4, "INCUBATION": 4, "INCUBATION_CV": 0.4}
    usual |= {"SUSCEPTIBLE": 1e12, "PROTECTED_SHARE": 1, "REPORTED_SHARE": 1, "CLUSTERING": 1}
    usual |= {"IMMUNE_DAYS": 30}
    for name, value in (usual | {"SEED_GROWTH": 1, "SOURCE_DAY": 0.5, "SOURCE_SIZE": 5} | changes).items():
        row[getattr(f, name)] = value
    return row[None]


def unseen(days, width=1.0):
    """Bins of which only the last is reported, so that its prediction rests on the model alone."""
    count = round(days / width)
    exposure = (np.arange(count) == count - 1).astype(float)
    return f.Bins(
        0.0, width, -5.0, np.zeros(count), exposure, np.zeros(count), np.ones(count), np.ones(count, bool)
    )


@pytest.mark.parametrize("width", [1.0, 2.0, 7.0])
@pytest.mark.parametrize("r", [0.7, 1.5, 4.0])
def test_growth_follows_euler_and_lotka(r, width):
    early, late = (
        f.run_filter(parameters(R_START=r), unseen(days, width), 1).predicted[0, -1, 0] for days in (42, 70)
    )
    shape = 1 / 0.4**2
    assert math.log(late / early) / 28 == pytest.approx((r ** (1 / shape) - 1) * shape / 6, rel=0.015)


@pytest.mark.parametrize("r", [1.3, 2.5, 9.0])
def test_the_final_size_is_kermack_and_mckendricks(r):
    bins = unseen(700, 7.0)._replace(exposure=np.zeros(100))
    infected = f.run_filter(parameters(R_START=r, SUSCEPTIBLE=1e6), bins).out[0, f.INFECTED]
    assert infected / 1e6 == pytest.approx(brentq(lambda z: 1 - z - math.exp(-r * z), 0.01, 1), rel=1e-3)


def test_the_moments_are_those_of_a_branching_process():
    """Case by case in continuous time, with super-spreading and under-reporting."""
    rng, runs, k, share, day = np.random.default_rng(1), 30_000, 0.5, 0.6, 20
    run = np.repeat(np.arange(runs), rng.poisson(5, runs))
    times, counts = np.full(len(run), 0.5), np.zeros(runs)
    while len(run):
        onset = times + rng.gamma(6.25, 4 / 6.25, len(run))
        counts += np.bincount(run[(np.ceil(onset) == day) & (rng.random(len(run)) < share)], minlength=runs)
        children = rng.poisson(2 * rng.gamma(k, 1 / k, len(run)))
        run, times = np.repeat(run, children), np.repeat(times, children)
        times = times + rng.gamma(6.25, 6 / 6.25, len(run))
        run, times = run[times < day], times[times < day]
    row = parameters(HETEROGENEITY=1 / k, REPORTED_SHARE=share)
    mean, variance = f.run_filter(row, unseen(day), 1).predicted[0, -1]
    assert mean == pytest.approx(counts.mean(), rel=0.03)
    assert variance == pytest.approx(counts.var(), rel=0.06)


def test_a_change_scales_transmission_from_its_day():
    changed = np.append(parameters(), [-10.0, 0.4, 0.0])[None]
    one, other = (
        f.run_filter(row, unseen(30), 1).predicted[0, -1] for row in (changed, parameters(R_START=0.8))
    )
    assert one == pytest.approx(other)


def test_bins_keep_every_case_and_tell_a_gap_from_a_zero():
    rng = np.random.default_rng(0)
    day = np.sort(rng.choice(60, 45, replace=False)).astype(float)
    cases = Incidence("c", day, np.ones(45), rng.poisson(20, 45).astype(float), 1e4)
    for resolution in (1, 3, 5):
        bins = cases.bins(resolution, 10)
        assert bins.counts.sum() == cases.reported
        assert bins.exposure.sum() * bins.width == pytest.approx(45)
        assert bins.start + bins.width * len(bins.counts) == day[-1]


def test_a_carried_weekend_is_one_count_over_three_days():
    cases = Incidence(
        "c", np.array([0.0, 1, 4, 5, 6]), np.array([1.0, 1, 3, 1, 1]), np.array([9.0, 9, 30, 9, 9]), 1e4
    )
    bins = cases.bins(1, 10)
    assert bins.closes.tolist() == [True, True, False, False, True, True, True]
    assert bins.exposure.tolist() == [1] * 7


def test_the_sampler_gives_a_normal_models_posterior_and_evidence():
    seen, sd = np.array([2.0, -1.0, 0.5, 1.5]), 0.1

    def density(x):
        return -0.5 * (x**2).sum(axis=1), stats.norm.logpdf(seen, x, sd).sum(axis=1)

    rng = np.random.default_rng(0)
    points = smc.temper(density, rng.standard_normal((2048, 4)), 64, rng)
    assert points.log_evidence == pytest.approx(stats.norm.logpdf(seen, 0, math.hypot(1, sd)).sum(), abs=0.35)
    assert points.x.mean(axis=0) == pytest.approx(seen / (1 + sd**2), abs=0.02)
    assert points.x.std(axis=0) == pytest.approx([sd / math.hypot(1, sd)] * 4, rel=0.15)


def test_the_coordinates_carry_the_stated_priors():
    """A wrong Jacobian would bend these."""
    cases = Incidence("c", np.arange(20.0), np.ones(20), np.full(20, 3.0), 1e4)
    structure = Structure(cases, Knowledge(open_disease(generation_time=(5, 2))), False, False)
    with np.errstate(all="ignore"):
        v = structure.values(structure.prior_draws(20_000, np.random.default_rng(0)))[0]
    partial = v["reported_share"][v["reported_share"] < 1]
    assert np.log(v["generation_time"]).std() == pytest.approx(0.1, rel=0.05)
    assert np.median(v["r0"]) == pytest.approx(5.3 / math.hypot(1, 5.9 / 5.3), rel=0.05)
    assert (v["immune_share"] > 0).mean() == pytest.approx(IMMUNITY, abs=0.03)
    assert np.median(partial) == pytest.approx(stats.beta(0.75, 1).median(), abs=0.03)


def test_the_quantiles_are_scipys():
    shares = np.linspace(0.01, 0.99, 99)
    for mean in (0.02, 1.0, 11.0, 13.0, 400.0):
        misses = poisson_quantile(np.full(99, mean), shares) - stats.poisson(mean).ppf(shares)
        assert np.abs(misses).max() <= (mean > 12) and np.abs(misses).mean() < 0.05
    for shape in (0.1, 2.0, 4.0, 50.0):
        exact = stats.gamma(shape, scale=3 / shape).ppf(shares)
        assert gamma_quantile(np.full(99, 3.0), 9 / shape, shares) == pytest.approx(exact, abs=0.02)


def test_deaths_still_to_come_do_not_lower_the_share():
    """The table stops soon after the peak, so a longer delay and a higher share fit too."""
    rng, day = np.random.default_rng(0), np.arange(70.0)
    counts = rng.poisson(300 * np.exp(-(((day - 55) / 14) ** 2)))
    died = np.repeat(day, rng.binomial(counts, 0.4))
    deaths = np.bincount(np.round(died + rng.gamma(4, 3, len(died))).astype(int), minlength=70)[:70]
    cases = Incidence("c", day, np.ones(70), counts.astype(float), 1e6)
    event = later_event(cases, Series("d", day, np.ones(70), deaths.astype(float)), 500, rng)
    lower, upper = np.quantile(event.share, [0.025, 0.975])
    assert deaths.sum() / counts.sum() < 0.27 < 0.3 < lower < 0.4 < upper < 0.7
    assert event.delays.mean() == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize("resolution", [1, 2, 3, 4])
def test_every_count_of_an_uneven_schedule_is_scored(resolution):
    day = np.array([d for d in range(40) if d % 7 < 5], float)
    cases = Incidence("c", day, np.diff(day, prepend=-1), np.full(len(day), 9.0), 1e4)
    bins = cases.bins(resolution, 10)
    assert bins.counts[bins.closes].sum() == cases.reported
