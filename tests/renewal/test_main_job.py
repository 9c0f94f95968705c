"""`analyse` on tables of new cases, from end to end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.data import Series
from sickbay.jobs import Jobs
from sickbay.selection import answer as averaged
from sickbay.selection.new_cases import explain
from sickbay.study.disease import Knowledge, open_disease

COLLEGE = pd.read_csv(Path(sickbay.__file__).parent / "examples" / "college" / "cases.csv")
INFLUENZA = open_disease("influenza")


def explained(counts, population, knowledge, total=None, jobs=Jobs(1)):  # noqa: B008
    series = Series("cases", np.arange(float(len(counts))), np.ones(len(counts)), np.asarray(counts, float))
    return explain(series, [], population, total, knowledge, 0, jobs, draws=400)


def test_kikwit_is_a_small_deadly_outbreak_that_was_brought_under_control(shared):
    table = shared("data/kikwit-1995/daily.csv")
    result = sickbay.analyse(
        table, population=200_000, new=["onset", "death"], disease="ebola", intervention="1995-05-09"
    )
    answer = result.answer
    assert 1.3 < answer.r0.estimate < 2.5
    assert answer.infected.lower < 316 < answer.infected.upper < 1000
    assert answer.shares["death"].lower > 0.5 and answer.ended_by.lower_transmission > 0.95
    assert answer.interventions[0].r_after.upper < 1 < answer.interventions[0].cases_averted.lower
    assert result.stages[0].mean > 5 and result.stages[0].name not in result.study.model.infectious
    assert result["findings"] == result["answer"]["headline"] and len(answer.headline) == 5


def test_yap_infected_most_of_the_island_unseen(shared):
    answer = sickbay.analyse(
        shared("data/yap-2007/weekly.csv"), population=7391, new="cases", disease="zika"
    ).answer
    assert answer.r0.lower > 2.5 and answer.reported_share.estimate < 0.05
    assert answer.ended_by.depletion > 0.75


def test_derbyshire_had_a_common_exposure(shared):
    table = shared("data/derbyshire-2001/children.csv")
    answer = sickbay.analyse(table, population=492, new="cases", disease="norovirus").answer
    assert answer.common_source.probability > 0.8 and 13 <= answer.common_source.date <= 16
    assert "One exposure around day" in answer.headline[2]


def test_a_total_settles_what_was_missed_and_bounds_bind():
    """The college's outbreak was simulated with R 2.0 and then 0.6, and infected 528."""
    knowledge = Knowledge(INFLUENZA, bounds={"latent": (1.5, 2.0)}, interventions=(16.0,))
    result = explained(COLLEGE["cases"], 8000, knowledge, total=528)
    draws = result.draws
    assert np.quantile(draws.infected, [0.025, 0.975]) == pytest.approx([528, 528], rel=0.15)
    assert (averaged.endings(draws) == averaged.LOWER_TRANSMISSION).mean() > 0.95
    assert np.quantile(draws.r_start, 0.025) < 2 < np.quantile(draws.r_start, 0.975)
    assert all(((c.values["latent"] >= 1.5) & (c.values["latent"] <= 2)).all() for c in result.components)


def test_a_growing_outbreak_has_not_ended_and_a_seed_gives_one_result():
    one, two = (
        explained(COLLEGE["cases"][:14], 8000, Knowledge(INFLUENZA), jobs=Jobs(n)).draws for n in (1, 2)
    )
    assert np.array_equal(one.r0, two.r0) and np.array_equal(one.infected, two.infected)
    assert (averaged.endings(one) == averaged.NOT_ENDED).mean() > 0.7


def test_an_impossible_count_fails_the_predictive_check():
    counts = COLLEGE["cases"].to_numpy()[:30].copy()
    counts[[7, 25]] = 150
    draws = explained(counts, 8000, Knowledge(INFLUENZA, interventions=(16.0,))).draws
    assert not averaged.predictive_check(draws.predictions[0]).passed


def test_what_is_stated_must_agree():
    with pytest.raises(sickbay.InputError, match="fewer than the 416 cases"):
        explained(COLLEGE["cases"], 8000, Knowledge(INFLUENZA), total=100)
    with pytest.raises(sickbay.InputError, match="No model agrees"):
        explained(COLLEGE["cases"], 8000, Knowledge(bounds={"latent": (5, 6), "generation_time": (1, 2)}))
    with pytest.raises(sickbay.InputError, match="from 0 to 1"):
        explained(COLLEGE["cases"], 8000, Knowledge(bounds={"reported": (50, 80)}))


def test_a_few_cases_long_ago_died_out_and_a_date_before_them_is_set_aside():
    draws = explained([1, 0, 2, 0, 1, *[0] * 25], 500, Knowledge(INFLUENZA, interventions=(-300.0,))).draws
    assert (averaged.endings(draws) == averaged.NOT_ENDED).mean() < 0.02
    assert draws.set_aside.interventions == (-300,) and not any(change.stated for change in draws.changes)


def test_an_outbreak_that_ran_out_of_people_and_came_back_is_not_put_down_to_control():
    """Simulated in quarter days, with R 5. Seven in ten are susceptible again some 20 days later."""
    rng, people = np.random.default_rng(0), 1000
    free_from, force, counts = np.zeros(people), np.zeros(500), np.zeros(100)
    for step in range(4 * 60):
        free = np.flatnonzero(free_from <= step / 4)
        for person in free[rng.random(len(free)) < -np.expm1(-force[step] / people)] if step else free[:3]:
            free_from[person] = step / 4 + 4 + rng.gamma(2, 8) if rng.random() < 0.7 else np.inf
            counts[int(step / 4 + rng.gamma(4, 0.4))] += 1
            np.add.at(force, step + np.ceil(4 * rng.gamma(4, 0.62, 20)).astype(int), 5 / 20)
    result = explained(counts[:40], people, Knowledge(INFLUENZA))
    low, high = np.quantile(result.draws.r_start, [0.025, 0.975])
    assert 3 < low < 5 < high < 8
    assert (averaged.endings(result.draws) == averaged.DEPLETION).mean() > 0.9
    ahead = result.course(np.arange(40.0, 60), np.ones(20)).reported[:, 0].sum(axis=1)
    assert np.median(ahead) == pytest.approx(counts[40:60].sum(), rel=0.35)


def test_tristans_first_wave_ran_out_of_people(shared):
    table = shared("data/tristan-1971/fluTdc1971.csv")
    answer = sickbay.analyse(table, population=284, new="obs", disease="influenza", starts=1).answer
    assert answer.ended_by.depletion > 0.9 and answer.infected.lower >= 312


@pytest.mark.parametrize(
    ("made_up", "said"), [(True, "put down to a backlog"), (False, "gap in the reports")]
)
def test_days_without_reports_do_not_pass_for_a_common_source(made_up, said):
    table = COLLEGE.copy()
    table.loc[15, "cases"] += made_up * table["cases"][12:15].sum()
    table.loc[12:14, "cases"] = 0
    result = sickbay.analyse(table, population=8000, new="cases", disease="influenza", starts=1)
    assert said in " ".join(result.warnings)
    assert 1.2 < result.answer.r_start.lower < 2 < result.answer.r_start.upper
    assert result.answer.common_source is None or result.answer.common_source.probability < 0.2


def test_many_cases_at_once_after_none_are_a_common_source_within_the_population():
    """Simulated: 150 of 200 were infected on one evening, and 18 by them."""
    knowledge = Knowledge(open_disease("norovirus"))
    draws = explained([0, 0, 0, 75, 58, 14, 9, 3, 2, 3, 1, 0, 1, 2], 200, knowledge).draws
    sizes = draws.common_source[:, 1]
    assert np.isfinite(sizes).mean() > 0.8
    assert np.nanquantile(sizes, 0.025) < 150 < np.nanmax(sizes) <= 200
    assert averaged.contradicted_priors(draws, knowledge) == {}


def test_a_jump_in_a_citys_testing_is_no_common_source(shared):
    table = shared("data/hong-kong-2022/hong_kong_2022_jan_may.csv")
    answer = sickbay.analyse(table, population=7.4e6, new="new_confirmed", disease="omicron", starts=1).answer
    assert "a change in testing" in answer.headline[2] and "One exposure" not in answer.headline[2]


@pytest.mark.parametrize(("second", "lull"), [(40, pytest.approx(32, abs=2)), (4, None), (0, None)])
def test_a_second_wave_is_noticed_if_it_is_large(second, lull):
    days = np.arange(70.0)
    rates = 60 * np.exp(-(((days - 15) / 7) ** 2)) + second * np.exp(-(((days - 48) / 7) ** 2))
    counts = np.random.default_rng(1).poisson(rates * np.where(days % 7 > 4, 0.2, 1))
    assert averaged.lull(averaged.Predictions("cases", days, np.ones(70), *[counts] * 5), 3.0) == lull


def test_deaths_alone_and_zeros_that_come_too_suddenly_get_a_caution():
    def cautions(name, zeros, **stated):
        table = pd.DataFrame({"day": range(15 + zeros), name: [*COLLEGE["cases"][:15], *[0] * zeros]})
        result = sickbay.analyse(table, population=8000, new=name, disease="influenza", starts=1, **stated)
        said = " ".join(result.warnings)
        return "only the worst cases" in said, "leave those cells empty" in said

    assert cautions("new_deaths", 2) == (True, True)
    assert cautions("new_deaths", 0, prior={"reported_share": "beta(20, 80)"}) == (False, False)
