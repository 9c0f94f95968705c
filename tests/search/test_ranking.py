from dataclasses import replace

import numpy as np
import pytest
from models import SCHOOL, course, days_table, problem_of, sir

import sickbay
from sickbay.inference.fitting import given_start
from sickbay.inference.inflation import inflation
from sickbay.inference.problem import Problem
from sickbay.selection.columns import read_columns
from sickbay.selection.features import ORDINARY, STAGE, UNUSUAL
from sickbay.selection.search import Effort, search
from sickbay.selection.skeleton import space_for
from sickbay.selection.space import space_around

LATENT, HIDDEN = "a latent stage", "an infectious stage before the observed one"


def table_space(ill):
    return space_for(read_columns("analyse", days_table(ill=ill), None, 1000, census="ill"), {})


def test_a_studys_own_features_are_free_and_added_ones_are_not():
    space = space_around(sickbay.Study.read(SCHOOL / "boarding-school.toml"), {})

    def extra(choice):
        return space.penalty(space.tables(choice)[1]) - 2 * STAGE

    assert extra({}) == extra({"skipping E": "no", "the law of B": "exponential"}) == 0
    assert extra({"the law of B": "gamma", "quarantine": "yes"}) == ORDINARY + UNUSUAL
    # The law of a stage that is not there costs nothing.
    assert extra({LATENT: "no", "the law of E": "weibull"}) == -STAGE


def test_plain_rivals_keep_the_seen_laws_and_try_every_unseen_structure():
    space = table_space(np.arange(20.0))
    odd = {HIDDEN: "no", "skipping E": "yes", "the law of E": "fixed", "the law of ill": "weibull"}
    rivals = [space.tables(rival)[1] for rival in space.plain_rivals(space.tables(odd)[1])]
    assert len({(r[LATENT], r[HIDDEN], r["initial immunity"]) for r in rivals}) == 8
    assert {r["the law of ill"] for r in rivals} == {"weibull"}
    assert {r.get("skipping E", "no") for r in rivals} == {"no"}


@pytest.mark.parametrize(
    ("ill", "start", "plausible"),
    [([1, 5, 50, 5], 1, True), ([1, 5, 50, 5], 30, False), ([50, 5, 20, 5], 30, True)],
)
def test_added_reinfection_may_not_hide_a_wave_before_counts_that_begin_low(ill, start, plausible):
    space = table_space(np.repeat(ill, 5))
    tables, choice = space.tables({"reinfection": "yes"})
    problem = Problem.of(*space.candidate(tables))
    x = given_start(problem)
    x[problem.names.index("start")] = start
    assert space.is_plausible(choice, problem, x) == plausible


def test_a_repeat_with_noise_keeps_the_first_searchs_inflation():
    ill = course(sir(infected=5), 30).sizes["I"] + np.random.default_rng(0).normal(0, 2, 31)
    data = {"observe": {"ill": {"model": "I"}}, "data": days_table(ill=ill.clip(0))}
    study = sir(infected=5, parameters={"beta": {"bounds": [0.1, 5]}}, **data)
    space = replace(space_around(study, {}), features=())
    first = search(space, Effort(), 0)[0]
    again = search(space, Effort(), 1, earlier=[replace(first, inflation=3.0)])[0]
    assert (first.inflation, again.inflation) == (1, 3)


DAYS = np.arange(3000.0)
BELL = 200 * np.exp(-(((DAYS - 1500) / 400) ** 2))


def inflation_with(noise):
    """For the linear model 500 + a * BELL, whose leverages are proportional to BELL squared."""
    study = sir(
        parameters={"a": {"bounds": [0, 2]}},
        observe={"y": {"model": "500 + a * 200 * exp(-((t - 1500) / 400) ** 2)"}},
        data=days_table(y=500 + BELL + noise),
    )
    return inflation(problem_of(study), np.ones(1))


def test_inflation_matches_theory_for_even_uneven_and_streaky_noise():
    white = np.random.default_rng(0).normal(size=len(DAYS))
    assert inflation_with(white) == 1
    variance = BELL + 1
    expected = np.average(variance, weights=BELL**2) / variance.mean()
    assert inflation_with(white * np.sqrt(variance)) == pytest.approx(expected, rel=0.1)
    streaky = np.convolve(white, 0.6 ** np.arange(30))[: len(DAYS)]
    assert inflation_with(streaky) == pytest.approx(1.6 / 0.4, rel=0.15)
