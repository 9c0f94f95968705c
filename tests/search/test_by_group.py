"""New cases by group: how they are read, how they divide, and what comes next."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multinomial

import sickbay
from sickbay.data import Reading
from sickbay.errors import InputError
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.mixing import COORDINATES, Mixing
from sickbay.methods.forecasting.groups import GroupFuture, GroupLever, group_levers
from sickbay.methods.forecasting.interventions import Intervention
from sickbay.methods.forecasting.paths import Request
from sickbay.report.text.groups import contact_matrix_cautions, unsaid_groups
from sickbay.results.groups import groups_of, mixing_of
from sickbay.selection.by_group import divide, read_grouped
from sickbay.selection.columns import read_columns
from sickbay.selection.incidence import explain_incidence

SHIP = pd.DataFrame({"day": range(1, 7), "passengers": [1, 3, 6, 9, 4, 1], "crew": [0, 0, 1, 2, 3, 0]})
SIZES = {"crew": 50, "passengers": 200}
LONG = SHIP.melt("day", var_name="role", value_name="ill")
BY_ROLE = Reading(group="role")


@pytest.mark.parametrize(
    ("table", "reading", "named"),
    [
        (SHIP, None, {}),
        (SHIP, None, {"new": ["passengers", "crew"]}),
        (SHIP.cumsum().assign(day=SHIP["day"]), None, {"cumulative": ["passengers", "crew"]}),
        (LONG, BY_ROLE, {"new": "ill"}),
        (LONG[LONG["ill"] > 0], Reading(group="role", gaps="zero"), {}),
        (LONG.loc[LONG.index.repeat(LONG["ill"]), ["day", "role"]], replace(BY_ROLE, line_list=True), {}),
    ],
)
def test_every_layout_gives_the_same_groups(table, reading, named):
    columns = read_grouped(table, reading, SIZES, **named)
    assert columns.groups.counts.tolist() == SHIP[["crew", "passengers"]].to_numpy().tolist()
    assert columns.first.values.tolist() == [1, 3, 7, 11, 7, 1]
    assert columns.population == 250 and len(columns.new) == 1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SHIP, {"census": ["passengers", "crew"]}, "read from new cases"),
        (SHIP, {"population": 300}, "sum to 250"),
        (SHIP, {"new": "crew"}, "not named as the other groups are"),
        (SHIP, {"sizes": {"crew": 5, "passengers": 200}}, "6 cases among 5 people"),
        (SHIP, {"sizes": {"crw": 50, "passengers": 200}}, 'No column counts the group "crw"'),
        (SHIP, {"sizes": {"crew": 0.2, "passengers": 0.8}}, "not shares"),
        (SHIP, {"sizes": None, "contacts": [[1]]}, "no effect without `sizes`"),
        (SHIP, {"contacts": [[0, 0], [0, 0]]}, "No infection could spread"),
        (LONG[LONG["ill"] > 2], {"reading": BY_ROLE}, "gaps='zero'"),
    ],
)
@pytest.mark.parametrize("verb", [sickbay.analyse, sickbay.forecast])
def test_what_cannot_be_groups_is_refused(verb, table, options, message):
    with pytest.raises(InputError, match=message):
        verb(table, **{"sizes": SIZES, **options})


def test_two_columns_of_cases_may_be_groups_but_deaths_are_not():
    (caution,) = unsaid_groups(read_columns(SHIP, None, 250, new=["passengers", "crew"]))
    assert "successive events" in caution and "`sizes=" in caution
    deaths = SHIP.rename(columns={"crew": "deaths"})
    assert not unsaid_groups(read_columns(deaths, None, 250, new=["passengers", "deaths"]))


def test_a_transposed_matrix_is_pointed_out():
    right, wrong = (read_grouped(SHIP, None, SIZES, m).groups for m in ([[5, 8], [2, 9]], [[5, 2], [8, 9]]))
    assert not contact_matrix_cautions(right.contacts.reciprocity)
    assert "transposed" in contact_matrix_cautions(wrong.contacts.reciprocity)[0]


def test_the_public_line_lists_are_read_by_class(shared):
    children, classes = (shared(f"data/derbyshire-2001/{name}.csv") for name in ("children", "classes"))
    groups = read_grouped(children, Reading(time="onset", group="class"), classes).groups
    assert groups.counts.sum(axis=0).tolist() == pd.read_csv(classes)["onsets"].tolist()
    measles, sizes = shared("data/hagelloch-1861/measles_hagelloch_1861.csv"), {0: 90, 1: 30, 2: 68}
    groups = read_grouped(measles, Reading(time="date_of_prodrome", group="class"), sizes).groups
    assert groups.counts.sum(axis=0).tolist() == [90, 30, 68]


def model_of(table, sizes, reported_share=1.0):
    """With all that the sum would tell taken as known."""
    columns = read_grouped(table, None, sizes)
    known = {"generation_time": 3, "generation_cv": 0.4, "incubation": 1, "r_start": 2, "source_day": np.inf}
    known |= dict.fromkeys(("immune_share", "source_size", "imports", "background"), 0)
    whole = {name: np.full(20, float(v)) for name, v in (known | {"reported_share": reported_share}).items()}
    cases = columns.first
    incidence = Incidence("cases", cases.time, cases.width, cases.values, columns.population)
    return Mixing(columns.groups, incidence, whole, 0.3, stated=True)


def point(**scores):
    return np.array([[scores.get(name, 0.0) for name in COORDINATES]])


def test_even_mixing_in_large_groups_divides_cases_multinomially():
    model = model_of(SHIP, {"crew": 2e7, "passengers": 8e7})
    rows = SHIP[["crew", "passengers"]].to_numpy()
    exact = multinomial.logpmf(rows, rows.sum(axis=1), [0.2, 0.8]).sum()
    even = point(within=-5, spread=-12, burst=-12, heterogeneity=-12)
    assert model.density(even)[1][0] == pytest.approx(exact, abs=0.1)


def outbreak(within, groups, size, days, rng, r=1.8):
    """A multi-type chain binomial, with a generation time of 3 days."""
    cases, weights = np.zeros((days + 5, groups), int), np.array([0.07, 0.26, 0.35, 0.24, 0.08])
    cases[4, 0] = 6
    for day in range(5, len(cases)):
        force = weights @ cases[day - 5 : day][::-1]
        risk = r * (within * force + (1 - within) * force.mean()) / size
        cases[day] = rng.binomial(size - cases.sum(axis=0), -np.expm1(-risk))
    return cases[4:]


def wide(cases):
    return pd.DataFrame(cases).add_prefix("g").assign(day=range(len(cases)))


def test_missed_cases_do_not_hide_spread_within_groups():
    rng, scores = np.random.default_rng(1), np.linspace(-1, 2.5, 30)
    table = wide(rng.binomial(outbreak(0.7, 150, 60, 40, rng), 0.3))
    model = model_of(table, dict.fromkeys(table.columns[:-1], 60), reported_share=0.3)
    x = np.vstack([point(within=score, spread=-3, heterogeneity=-3, seen=-1) for score in scores])
    assert model.values(x)["within"][np.argmax(model.density(x)[1]), 0] == pytest.approx(0.7, abs=0.08)


@pytest.fixture(scope="module")
def school():
    """Five houses, part of the way through."""
    table = wide(outbreak(0.7, 5, 150, 18, np.random.default_rng(2)))
    columns = read_grouped(table, None, dict.fromkeys(table.columns[:-1], 150))
    explained, _ = explain_incidence(columns, columns.knowledge(generation_time=(3, 1.1)), draws=200)
    days = columns.first.time[-1] + np.arange(1.0, 61)
    request = Request(columns.counts, days[0] - 1, days, np.ones(60), 200, 0)
    return columns, GroupFuture(divide(explained, columns.groups), request, np.ones(60))


def test_the_groups_add_up(school):
    columns, divided = school[0], school[1].divided
    assert np.abs(divided.infected.sum(axis=1) - divided.draws.infected).max() < 5
    groups, mixing = groups_of(divided), mixing_of(divided, columns.counts.calendar)
    assert 0 < mixing.within.lower < 0.7 < mixing.within.upper
    assert mixing.within.estimate == pytest.approx(0.7, abs=0.15)
    for group in groups.values():
        assert group.reported <= group.infected.lower <= group.infected.upper <= group.size
        assert sum(group.infected_by.values()) + group.from_outside == pytest.approx(group.reported, abs=0.05)
    assert mixing.cases(groups, columns.first).counts.tolist() == columns.groups.counts.tolist()


def test_what_ifs_close_and_separate_groups(school):
    columns, future = school
    origin = future.request.origin

    def under(**changes):
        request = replace(future.request, interventions=[Intervention("it", changes, origin, "`what_if`")])
        return future.paths(group_levers(columns.groups, request)[0])

    usual, bands = future.paths(GroupLever())
    assert (under(contact=1, separate=0)[0].cases == usual.cases).all()
    closed, after = under(close="g4")
    assert bands.bands[-3, 4, 8:].sum() > 0 == after.bands[-3, 4, 8:].sum()
    stopped, separated = under(contact=0)[0], under(separate=1)[0]
    assert stopped.cases.mean() < min(closed.cases.mean(), separated.cases.mean())
    assert max(closed.cases.mean(), separated.cases.mean()) < usual.cases.mean()
    assert usual.cases.max() <= 750
    for changes, message in (({"close": "g9"}, "not one of the groups"), ({"separate": 2}, "from 0 to 1")):
        with pytest.raises(InputError, match=message):
            under(**changes)
