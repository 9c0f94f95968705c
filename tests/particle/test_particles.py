"""The resumable state, against the laws themselves and against runs that are never stopped."""

import numpy as np
import pytest
from scipy import stats

from sickbay.engine.stochastic.lanes import TauLeapingProcess
from sickbay.engine.stochastic.particles import ExactProcess, Leg
from sickbay.engine.stochastic.plan import planner
from sickbay.engine.stochastic.runs import SIZES, Request, well_mixed
from sickbay.study.study import Study

# Shares, a skip, a competing exit, a cycle, a chain, atoms, a smooth law and a spread start.
TANGLED = {
    "S -> E": {"force": "0.9 * (I + 0.5 * A) / N"},
    "E -> I": {"after": "gamma(2, 2.5)", "share": 0.7, "skip": 0.2},
    "E -> A": {"after": "erlang(2, 2)", "share": 0.3},
    "I -> R": {"after": "fixed(3)"},
    "I -> D": {"rate": 0.1},
    "A -> R": {"after": "exponential(2)"},
    "A -> D": {"rate": 0.05},
    "R -> S": {"after": "lognormal(6, 2)"},
}


def process_of(model, step):
    values = model.values()
    return TauLeapingProcess(model, values, 1, step) if step else ExactProcess(planner(model), values, 1)


def advance(process, particles, parents, begin, end, key):
    parents = np.array([parents])
    leg = Leg(key, parents, np.array([begin], float), np.array([end], float), np.ones(parents.shape), False)
    return process.advance(particles, leg)


def in_legs(model, step, count, days):
    """The tallies on each day, indexed [particle, day, tally]."""
    process, particles, tallies = process_of(model, step), None, []
    for key, (begin, end) in enumerate(zip([0, *days], days, strict=False)):
        particles = advance(process, particles, np.arange(count), begin, end, key)
        tallies.append(particles.counts[: SIZES + 2 * len(model.compartments)].T)
    return np.stack(tallies, axis=1)


@pytest.mark.parametrize(
    "law", ["gamma(3, 0.5)", "gamma(3, 40)", "lognormal(3, 2)", "weibull(3, 2)", "table(0, 0.2, 0.3, 0.5)"]
)
def test_a_stay_that_is_redrawn_on_every_leg_keeps_its_law(law):
    model = Study(population=1000, flows={"I -> R": {"after": law}}, initial={"I": "rest"}).model
    days = np.arange(1, 14) * 0.45
    staying = in_legs(model, None, 100, days)[..., SIZES].sum(axis=0)
    expected = 1e5 * model.flows[0].law.survival(days)
    assert np.all(np.abs(staying - expected) <= 4 * np.sqrt(expected * (1 - expected / 1e5)) + 1)


@pytest.mark.parametrize("step", [None, 1 / 32])
def test_copies_share_nothing_of_their_future(step):
    model = Study(population=200, flows={"I -> R": {"after": "gamma(4, 3)"}}, initial={"I": "rest"}).model
    process = process_of(model, step)
    original = advance(process, None, [0], 0, 3, key=1)
    staying = advance(process, original, np.zeros(2000, int), 3, 5, key=2).counts[SIZES]
    earlier, later = stats.gamma(3, scale=4 / 3).sf([3, 5])
    law = stats.binom(int(original.counts[SIZES, 0]), later / earlier)
    assert staying.mean() == pytest.approx(law.mean(), abs=4 * law.std() / np.sqrt(2000))
    assert staying.std() == pytest.approx(law.std(), rel=0.07)


@pytest.mark.parametrize(("own_step", "step"), [(None, None), (None, 0.125), (0.5, 0.5)])
def test_resumed_runs_are_like_unbroken_ones(own_step, step):
    initial = {"S": "rest", "E": {"count": 2.5, "entered_over": 2}}
    model = Study(population=40, flows=TANGLED, initial=initial, step=own_step).model
    days, count = np.arange(1.0, 13), 3000
    request = Request(3, "test", range(count), days + 1e-9, 13.0, entries=True)
    unbroken = well_mixed(model, model.values(), request).read(np.arange(len(days)))
    resumed = in_legs(model, step, count, days + 1e-9)
    assert np.all(resumed[..., SIZES : SIZES + len(model.compartments)].sum(axis=-1) == 40)
    error = np.sqrt((unbroken.var(axis=0) + resumed.var(axis=0)) / count)
    assert np.all(np.abs(resumed.mean(axis=0) - unbroken.mean(axis=0)) <= 4 * error + 0.03)
    assert resumed[:, -1].std(axis=0) == pytest.approx(unbroken[:, -1].std(axis=0), rel=0.08)


@pytest.mark.parametrize(("people", "share"), [(1, 0.3), (12, 0.9), (300, 0.3), (5000, 0.003), (10**6, 0.6)])
def test_lanes_draw_binomials(people, share):
    model = Study(population=people, flows={"I -> R": {"rate": share}}, initial={"I": "rest"}, step=1).model
    moved = in_legs(model, 1.0, 20_000, [1.0])[:, 0, SIZES + 1]
    values, counts = np.unique(moved, return_counts=True)
    distance = np.abs(np.cumsum(counts) / len(moved) - stats.binom.cdf(values, people, share)).max()
    assert distance < 1.95 / np.sqrt(len(moved))


def test_steps_are_of_second_order_even_for_one_case():
    flows = {"S -> I": {"force": "2 * I / N"}, "I -> R": {"after": "exponential(1)"}}
    model = Study(population=10**6, flows=flows, initial={"S": "rest", "I": 1}).model
    # Reading forces at each step's start would fall over a tenth short of this.
    assert in_legs(model, 1 / 16, 40_000, [2.0])[:, 0, SIZES + 1].mean() == pytest.approx(np.exp(2), rel=0.04)


@pytest.mark.parametrize("engine", ["exact", "tau-leaping", "resumed", "lanes"])
@pytest.mark.parametrize("arriving", [0.5, 300])
def test_arrivals_who_stay_a_while_are_poisson(engine, arriving):
    flows = {"-> A": {"inflow": arriving}, "A -> B": {"after": "gamma(3, 9)"}, "B ->": {"rate": 1}}
    model, count = Study(population=2, flows=flows, initial={"B": "rest"}).model, 300
    if engine in ("resumed", "lanes"):
        tallies = in_legs(model, 0.25 if engine == "lanes" else None, count, [3.0, 8.0])[:, -1]
    else:
        request = Request(3, "test", range(count), np.array([8.0]), 9.0)
        tallies = well_mixed(model, model.values(), request, engine == "tau-leaping").read(np.arange(1))[:, 0]
    staying = tallies[:, SIZES + model.compartments.index("A")]
    assert staying.mean() == pytest.approx(3 * arriving, abs=4 * np.sqrt(3 * arriving / count))
    assert staying.var() == pytest.approx(3 * arriving, rel=0.3)


@pytest.mark.parametrize("step", [None, 0.125])
def test_groups_that_mix_evenly_are_one_population(step):
    def infected(force, seeds, **groups):
        flows = {"S -> I": {"force": force}, "I -> R": {"after": "gamma(2, 3)"}}
        model = Study(population=60, flows=flows, initial={"S": "rest", "I": seeds}, **groups).model
        return in_legs(model, step, 1500, [3.0, 6.0])[:, -1, 0]

    houses = {"house": {"sizes": {"a": 20, "b": 40}, "contacts": [[1, 2], [1, 2]]}}
    plain, grouped = infected("0.9 * I / N", 2), infected("0.3 * contacts(I)", {"a": 2}, groups=houses)
    assert stats.ks_2samp(plain, grouped).pvalue > 1e-3
