"""Stochastic runs against exact results."""

import gc
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sickbay.engine.compile import routines
from sickbay.engine.compile.native import kernel
from sickbay.engine.stochastic import draws
from sickbay.engine.stochastic.ceilings import UNTIL, ceiling
from sickbay.engine.stochastic.plan import Planner
from sickbay.model.graph import TIME, evaluate
from sickbay.study.study import Study

EXACT = ["exact", "people"]


def fits(counts, chances):
    """Pearson's test, with rare outcomes pooled."""
    expected = np.asarray(chances) * counts.sum()
    rare = expected < 5
    seen, expected = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    return stats.chi2.sf(np.sum((seen - expected) ** 2 / np.maximum(expected, 1)), len(seen) - 1) > 1e-3


def final_size_chances(susceptible, escape):
    """Ball's triangular equations. `escape(k)` is the chance that one case misses each of k people."""
    chances = []
    for k in range(susceptible + 1):
        spared = escape(susceptible - k)
        known = sum(math.comb(susceptible - j, k - j) * p / spared ** (j + 1) for j, p in enumerate(chances))
        chances.append((math.comb(susceptible, k) - known) * spared ** (k + 1))
    return chances


@kernel
def _draw(n, p, out):
    stream = np.zeros(1, np.uint64)
    draws.restart(stream, 1, 0)
    for i in range(len(out)):
        out[i] = draws.binomial(stream, n, p) if n else draws.exponential(stream)
    return out


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (30, 0.2), (21, 0.5), (500, 0.93), (1e9, 1e-9), (1e7, 1e-5)])
def test_binomial_draws(n, p):
    counts = np.bincount(_draw(float(n), p, np.empty(200_000)).astype(int), minlength=600)
    assert fits(counts, stats.binom.pmf(np.arange(600), int(n), p))


def test_exponential_draws_out_to_the_tail():
    edges = np.append(np.arange(0, 11, 0.05), np.inf)
    assert fits(np.histogram(_draw(0.0, 0.0, np.empty(2_000_000)), edges)[0], -np.diff(np.exp(-edges)))


@pytest.mark.parametrize("engine", EXACT)
@pytest.mark.parametrize(
    ("law", "transform"),
    [
        ("exponential(1)", lambda s: 1 / (1 + s)),
        ("fixed(1)", lambda s: math.exp(-s)),
        ("erlang(1, 3)", lambda s: (1 + s / 3) ** -3),
        ("gamma(1, 0.6)", lambda s: (1 + s / 0.6) ** -0.6),
        ("table(0.25, 0.5, 0.25)", lambda s: (1 + math.exp(-s)) ** 2 / 4),
    ],
)
def test_final_sizes_among_ten_people(sir, runs_of, engine, law, transform):
    sizes = runs_of(sir(10, law=law).model, engine, 40_000).infected.astype(int)
    assert fits(np.bincount(sizes - 1), final_size_chances(9, lambda k: transform(0.2 * k)))


@pytest.mark.parametrize("engine", EXACT)
def test_discrete_time_is_the_reed_frost_chain_binomial(sir, runs_of, engine):
    sizes = runs_of(sir(10, "1 - 0.8 ** I", "fixed(1)", step=1).model, engine, 40_000).infected.astype(int)
    assert fits(np.bincount(sizes - 1), final_size_chances(9, lambda k: 0.8**k))


@pytest.mark.parametrize(("engine", "people"), [("exact", 1500), ("people", 1000), ("stepped", 10**7)])
@pytest.mark.parametrize(
    ("law", "offspring"),
    [("exponential(1)", lambda q: 1 / (3 - 2 * q)), ("fixed(1)", lambda q: math.exp(2 * q - 2))],
)
def test_chance_of_dying_out(sir, runs_of, engine, people, law, offspring):
    minor = np.mean(runs_of(sir(people, law=law).model, engine, 2000).infected < people / 10)
    chance = optimize.brentq(lambda q: offspring(q) - q, 0, 0.99)
    assert abs(minor - chance) < 3.5 * math.sqrt(chance * (1 - chance) / 2000)


def _lone_case(flow, **start):
    flows = {"S -> I": {"force": "0 * I"}, "I -> R": flow}
    return Study(population=2, flows=flows, initial={"S": 1, "I": {"count": 1} | start})


@pytest.mark.parametrize("engine", EXACT)
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("erlang(3, 4)", stats.gamma(4, scale=0.75)),
        ("gamma(3, 0.2)", stats.gamma(0.2, scale=15)),
        ("gamma(3, 900)", stats.gamma(900, scale=3 / 900)),
        ("weibull(3, 2)", stats.weibull_min(2, scale=3 / math.gamma(1.5))),
        ("lognormal(3, 4)", stats.lognorm(math.sqrt(math.log(25 / 9)), scale=9 / 5)),
    ],
)
def test_durations_follow_their_laws(runs_of, engine, law, reference):
    stays = runs_of(_lone_case({"after": law}).model, engine, 50_000, limit=1e5).ended
    assert stats.kstest(stays, reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("engine", EXACT)
@pytest.mark.parametrize(
    "rate",
    ["1 + sin(5 * t)", "0.1 + 400 * exp(-((t - 1.1) / 0.002) ** 2)", "0 if t < 2.3 else 2", "t / (1 + t)"],
)
def test_rates_that_vary_with_time(runs_of, engine, rate):
    model = _lone_case({"rate": rate}).model
    days = np.linspace(0, 200, 1_000_001)
    hazard = integrate.cumulative_trapezoid(
        evaluate([model.flows[1].rate], {}, {TIME: days})[0], days, initial=0
    )
    stays = runs_of(model, engine, 5000).ended
    assert stats.kstest(np.interp(stays, days, hazard), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    "rate",
    [
        "cos(t * t) * sin(3 - t)",
        "(t - 2) ** 2 - (t - 1) ** 3",
        "max(t, 2 - t) / min(t + 1, 3)",
        "sqrt(t) * log(1 + t) - 2 ** (-t)",
        "1 / (t - 2.0001)",
        "t if 2 * t > 3 else 5 - t",
    ],
)
def test_a_ceiling_is_never_passed_and_closes_in(rate):
    node = _lone_case({"rate": rate}).model.flows[1].rate
    start, width, part = np.random.default_rng(1).uniform(0, [[4], [2], [1]], (3, 5000))
    true = evaluate([node], {}, {TIME: start + part * width})[0]
    assert np.all(true <= evaluate([ceiling(node)], {}, {TIME: start, UNTIL: start + width})[0] + 1e-12)
    tight = evaluate([ceiling(node), node], {}, {TIME: start, UNTIL: start + 1e-12})
    assert np.allclose(*tight, rtol=1e-6, atol=1e-5)


def test_fractional_counts_keep_their_means_and_their_sum(runs_of):
    flows = {"S -> I": {"force": "I / N"}, "I -> R": {"after": "fixed(1)"}}
    model = Study(population=20, flows=flows, initial={"S": "rest", "I": 0.3, "R": 4.6}).model
    starts = runs_of(model, "exact", 20_000).read(np.array([0]))[:, 0, 1:4]
    assert np.all(starts.sum(axis=1) == 20)
    assert np.all(np.ptp(starts, axis=0) == 1)
    assert starts.mean(axis=0) == pytest.approx([15.1, 0.3, 4.6], abs=0.012)
    assert np.all(runs_of(model, "exact", 500, at_least_one=True).read(np.array([0]))[:, 0, 2] == 1)


def test_a_plans_machine_code_is_freed_with_its_planner(sir):
    planned = Planner(sir(100, force="1.978 * I / N").model)
    gc.collect()
    speeds = planned.plan.speeds
    assert speeds in {routine.address for routine in routines._alive.values()}
    del planned
    gc.collect()
    assert speeds not in {routine.address for routine in routines._alive.values()}
