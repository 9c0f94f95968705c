from dataclasses import replace

import numpy as np
import pytest
from models import SCHOOL, course, days_table, problem_of, sir

import sickbay
from sickbay.inference.residuals import dispersion
from sickbay.selection.columns import read_columns
from sickbay.selection.features import ORDINARY, STAGE, UNUSUAL
from sickbay.selection.ranges import Assumptions
from sickbay.selection.search import Effort, search
from sickbay.selection.space import space_around, space_for

LATENT, HIDDEN = "latent_stage:E", "hidden_stage:I"


def table_space(ill):
    return space_for(read_columns(days_table(ill=ill), None, 1000, census="ill"), Assumptions())


def test_a_studys_own_features_are_free_and_added_ones_are_not():
    space = space_around(sickbay.Study.read(SCHOOL / "boarding-school.toml"), Assumptions())

    def extra(choice):
        return space.candidate(choice).penalty - 2 * STAGE

    assert extra({}) == extra({"skip:E": "no", "law:B": "exponential"}) == 0
    assert extra({"law:B": "gamma", "quarantine:Q": "yes"}) == ORDINARY + UNUSUAL
    # The law of a stage that is not there costs nothing.
    assert extra({LATENT: "no", "law:E": "weibull"}) == -STAGE


def test_plain_rivals_keep_the_seen_laws_and_try_every_unseen_structure():
    space = table_space(np.arange(20.0))
    odd = {HIDDEN: "no", "skip:E": "yes", "law:E": "fixed", "law:ill": "weibull"}
    rivals = [space.drafted(rival)[1] for rival in space.plain_rivals(space.drafted(odd)[1])]
    assert len({(r[LATENT], r[HIDDEN], r["immunity:R"]) for r in rivals}) == 8
    assert {r["law:ill"] for r in rivals} == {"weibull"}
    assert {r.get("skip:E", "no") for r in rivals} == {"no"}


@pytest.mark.parametrize(
    ("ill", "start", "plausible"),
    [([1, 5, 50, 5], 1, True), ([1, 5, 50, 5], 30, False), ([50, 5, 20, 5], 30, True)],
)
def test_added_reinfection_may_not_hide_a_wave_before_counts_that_begin_low(ill, start, plausible):
    space = table_space(np.repeat(ill, 5))
    candidate = space.candidate({"reinfection:S": "yes"})
    choice, problem, x = candidate.choice, candidate.problem, candidate.x
    x[problem.names.index("start")] = start
    assert space.is_plausible(choice, problem, x) == plausible


def test_a_repeat_with_noise_keeps_the_first_searchs_inflation():
    ill = course(sir(infected=5), 30).sizes["I"] + np.random.default_rng(0).normal(0, 2, 31)
    data = {"observe": {"ill": {"model": "I"}}, "data": days_table(ill=ill.clip(0))}
    study = sir(infected=5, parameters={"beta": {"bounds": [0.1, 5]}}, **data)
    space = replace(space_around(study, Assumptions()), features=())
    first = search(space, Effort(), 0)[0]
    again = search(space, Effort(), 1, earlier=[replace(first, dispersion=3.0)])[0]
    assert (first.dispersion, again.dispersion) == pytest.approx((1, 3))


DAYS = np.arange(3000.0)
BELL = 200 * np.exp(-(((DAYS - 1500) / 400) ** 2))


def inflation_with(noise):
    """For the linear model 500 + a * BELL, whose leverages are proportional to BELL squared."""
    study = sir(
        parameters={"a": {"bounds": [0, 2]}},
        observe={"y": {"model": "500 + a * 200 * exp(-((t - 1500) / 400) ** 2)"}},
        data=days_table(y=500 + BELL + noise),
    )
    return dispersion(problem_of(study), np.ones(1))


def test_inflation_matches_theory_for_even_uneven_and_streaky_noise():
    white = np.random.default_rng(0).normal(size=len(DAYS))
    assert inflation_with(white) == pytest.approx(1)
    variance = BELL + 1
    expected = np.average(variance, weights=BELL**2) / variance.mean()
    assert inflation_with(white * np.sqrt(variance)) == pytest.approx(expected, rel=0.1)
    streaky = np.convolve(white, 0.6 ** np.arange(30))[: len(DAYS)]
    assert inflation_with(streaky) == pytest.approx(1.6 / 0.4, rel=0.15)
