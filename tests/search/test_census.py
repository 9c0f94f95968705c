"""What the user states binds every candidate, and a census's answer is averaged over those that obey it."""

from dataclasses import replace

import numpy as np
import pytest
from models import SCHOOL, course, days_table, sir
from scipy import stats

import sickbay
from sickbay.inference.fitting import refine
from sickbay.inference.problem import Problem
from sickbay.report.text.analyse import columns_taken
from sickbay.selection import answer
from sickbay.selection.averaging import draw, growth_rate, outbreak_draws, weigh
from sickbay.selection.candidate import Candidate
from sickbay.selection.columns import read_columns
from sickbay.selection.ranges import Assumptions
from sickbay.selection.space import space_for
from sickbay.study.observations import observations_of


def school(**options):
    return read_columns(SCHOOL / "counts.csv", None, 763, ["in_bed", "convalescent"], total=512, **options)


def reachable(columns, **stated):
    """The drafts of the search's roots, of their neighbours, and of their plain rivals."""
    space = space_for(columns, Assumptions(columns.knowledge(**stated)))
    roots = [space.drafted(root)[1] for root in space.roots()[::4]]
    choices = [c for root in roots for c in (root, *space.neighbours(root), *space.plain_rivals(root))]
    return [space.drafted(choice)[0] for choice in choices]


def test_a_bounded_stage_is_neither_dropped_nor_skipped():
    assert not all("latent" in draft.parameters for draft in reachable(school()))
    for draft in reachable(school(), bounds={"latent": (10, 20), "immune": (0.1, 0.2)}):
        assert draft.parameters["latent"].bounds == (10, 20)
        assert draft.flows[draft.exit_of("E")].skip is None
        assert draft.parameters["immune_share"].bounds == (0.1, 0.2)


def test_the_isolated_infect_nobody_and_an_intervention_is_in_every_candidate():
    for draft in reachable(school(isolated="in_bed"), intervention="1978-01-26"):
        assert {"I", "change_1_now"} <= draft.in_forces
        assert "in_bed" not in draft.in_forces
        assert draft.parameters["change_1_day"] == 4


def test_a_disease_keeps_its_latent_stage_however_long_and_its_spread_before_onset():
    for draft in reachable(school(), disease="mumps"):
        assert draft.parameters["latent"].bounds[1] > 25
        assert "I" in draft.in_forces


@pytest.mark.parametrize("stated", [{"prior": {"latnt": "gamma(2, 9)"}}, {"bounds": {"latnt": (1, 2)}}])
def test_an_unknown_quantity_is_refused(stated):
    with pytest.raises(sickbay.InputError, match='Did you mean "latent"'):
        reachable(school(), **stated)


def test_the_schools_answer_holds_the_papers_r0():
    columns = school(isolated="in_bed")
    knowledge = columns.knowledge(disease="influenza")
    draws = outbreak_draws(weigh(columns, knowledge), knowledge)
    lower, upper = np.quantile(draws.r0, [0.025, 0.975])
    assert lower < 8.14 < upper < 5 * lower
    assert draws.infected.min() >= 510
    assert all(answer.predictive_check(each).passed for each in draws.predictions)
    assert np.mean(answer.endings(draws) == answer.DEPLETION) > 0.8


def ward():
    """R is 2.4 until day 24 and then 0.6. A fifth of those who leave the ward have died."""
    flows = {
        "S -> E": {"force": "(1.2 if t < 24 else 0.3) * I / N"},
        "E -> I": {"after": "erlang(1.2, 3)"},
        "I -> W": {"after": "erlang(2, 3)"},
        "W -> R": {"after": "gamma(6, 4)"},
    }
    run = course(sickbay.Study(population=100_000, flows=flows, initial={"S": "rest", "E": 1}), 50)
    entries, exits = (np.diff(run.ever[stage], prepend=0) for stage in "WR")
    table = days_table(ward=run.sizes["W"].round(), came=entries.round(), lost=(exits / 5).round())
    return table, run.infected[-1]


def test_a_column_of_events_follows_the_census_if_it_comes_after_it():
    table = ward()[0]
    came, lost = (read_columns(table, None, 100_000, "ward", name) for name in ("came", "lost"))
    assert 'new entries into "ward"' in columns_taken(came).columns
    assert 'later event that befalls some of those in "ward"' in columns_taken(lost).columns
    assert not replace(lost, counts=lost.counts.until(20)).counts_entries


def test_an_intervention_and_the_share_who_die_are_recovered():
    table, infected = ward()
    columns = read_columns(table, None, 100_000, "ward", "lost", isolated="ward")
    knowledge = columns.knowledge(disease="influenza", intervention=24, bounds={"r0": (0, 4)})
    draws = outbreak_draws(weigh(columns, knowledge), knowledge)
    change = draws.changes[0]
    for values, truth in ((draws.r_start, 2.4), (change.r_after, 0.6), (draws.shares["lost"], 0.2)):
        assert np.quantile(values, 0.025) < truth < np.quantile(values, 0.975)
    assert np.quantile(draws.infected, 0.025) < infected < np.quantile(draws.infected, 0.975)
    assert draws.r0.max() <= 4
    assert np.median(change.averted) > infected
    assert np.mean(answer.endings(draws) == answer.LOWER_TRANSMISSION) > 0.8


@pytest.mark.parametrize("beta", [0.1, 0.6, 3])
def test_the_growth_rate_of_sir_is_transmission_less_recovery(beta):
    model = sir("exponential(4)", infected=0, parameters={"beta": beta}).model
    assert growth_rate(model, model.values()) == pytest.approx(beta - 0.25, abs=1e-4)


def test_draws_follow_a_conjugate_posterior_and_an_untouched_prior():
    counts = np.array([31.0, 44, 38, 40, 35, 47])
    parameters = {
        "level": {"bounds": [1, 500], "value": 40, "prior": "gamma(30, 20)"},
        "idle": {"bounds": [0.01, 100], "value": 1, "prior": "lognormal(2, 2)"},
    }
    observe = {"y": {"model": "level", "noise": "poisson", "weight": 0.25}}
    study = sir(parameters=parameters, observe=observe, data=days_table(y=counts))
    observations = observations_of(study)
    fit = refine(Problem.of(study, observations).with_priors(), np.array([40.0, 1]))
    candidate = Candidate(study, observations, fit.problem, fit.x).fitted(fit)
    level, idle = draw(candidate, np.random.default_rng(0), 2000).T
    exact = stats.gamma(20 + counts.sum() / 4, scale=1 / (20 / 30 + len(counts) / 4))
    assert (level.mean(), level.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.08)
    assert (np.log(idle).mean(), np.log(idle).std()) == pytest.approx((0.347, 0.833), abs=0.08)


def test_a_few_rows_still_get_an_answer():
    early = days_table(ill=[3, 8, 26, 76, 225])
    result = sickbay.analyse(early, population=763, prevalence="ill", disease="influenza", isolated="ill")
    assert result.answer.growth_rate.lower < np.log(225 / 3) / 4 < result.answer.growth_rate.upper
    assert any("not yet have peaked" in caution for caution in result["warnings"])
