import numpy as np
import pandas as pd
import pytest
from models import SCHOOL, course, days_table, sir

import sickbay
from sickbay.selection.columns import read_columns
from sickbay.selection.ranges import Assumptions
from sickbay.selection.space import space_around, space_for
from sickbay.study.disease import Knowledge


def bounded(**bounds):
    return Assumptions(Knowledge(bounds=bounds))


def test_the_main_job(run):
    columns = ["--census", "in_bed", "--census", "convalescent", "--total", 512]
    found = run("analyse", SCHOOL / "counts.csv", "--population", 763, *columns, "--json", "--out", "out")
    assert found["series"]["in_bed"]["rmse"] <= 7
    assert found["series"]["convalescent"]["rmse"] <= 12
    assert found["totals"]["ill"]["fitted"] == pytest.approx(512, abs=5)
    assert (
        found["derived"]["r0"]["lower"] < found["derived"]["r0"]["estimate"] < found["derived"]["r0"]["upper"]
    )
    assert found["support"]["the law of in_bed"].get("exponential", 0) < 0.01
    assert all(classic["infected"] > 700 for classic in found["classic"].values())
    ranks = [candidate["aicc"] + candidate["penalty"] for candidate in found["candidates"]]
    assert ranks == sorted(ranks)
    assert sum(candidate["weight"] for candidate in found["candidates"]) == pytest.approx(1)
    closest = min(found["candidates"], key=lambda candidate: candidate["aicc"])
    assert any(line.startswith("By AICc alone") and closest["title"] in line for line in found["details"])
    assert not any("1.00" in line for line in found["details"])
    assert found["findings"] == found["answer"]["headline"]
    assert found["fits"]
    columns, _ = sickbay.load("out").question()
    assert (columns.census, columns.total) == (("in_bed", "convalescent"), 512)
    assert columns.series("in_bed").values.max() == 298
    again = run("fit", "out/best.toml", "--json", "--starts", 1)
    assert again["objective"] == pytest.approx(found["objective"], rel=1e-3)


def test_the_kind_of_column_is_never_guessed(run):
    message = run("analyse", SCHOOL / "counts.csv", "--population", 763, status=2).stderr
    assert (
        "sickbay analyse counts.csv --population 763 --census in_bed --census convalescent"
        in message.replace(f"{SCHOOL}/", "")
    )


def test_the_papers_structure_is_found_from_exponential_stages():
    study = sickbay.Study.read(SCHOOL / "boarding-school.toml")
    plain = {"E -> I": {"after": "exponential(latent)"}, "I -> B": {"after": "exponential(infectious)"}}
    best = sickbay.discover(study.revised({"flows": study.tables["flows"] | plain}), stability=0)[
        "candidates"
    ][:5]
    paper = next(c for c in best if [stage["law"] for stage in c["stages"][:2]] == ["fixed", "fixed"])
    assert paper["objective"] <= 783.7
    assert paper["stages"][0]["skip"] == pytest.approx(0.68, abs=0.01)


def test_the_flexible_fit_fixes_observed_shapes_but_not_hidden_ones():
    found = sickbay.discover(SCHOOL / "boarding-school.toml", flexible=True)
    assert found["objective"] <= 730
    assert found["shapes"]["C"]["determined"]
    assert not found["shapes"]["I"]["determined"]
    assert found["shapes"]["C"]["nearest"].startswith(("gamma", "fixed"))


def test_a_simple_truth_stays_simple_and_stable():
    noisy = course(sir(infected=5), 40).sizes["I"] + np.random.default_rng(0).normal(0, 2, 41)
    free = {"beta": {"bounds": [0.1, 5]}, "days": {"bounds": [1, 10]}}
    study = sir(
        "fixed(days)",
        infected=5,
        parameters=free,
        observe={"ill": {"model": "I"}},
        data=days_table(ill=noisy.clip(0)),
    )
    found = sickbay.discover(study, stability=2)
    assert [(s["name"], s["law"]) for s in found["stages"]] == [("I", "exponential")]
    assert found["stability"]["the law of I"] == {"exponential": 1}


def test_tristan_needs_reinfection(shared):
    found = sickbay.analyse(
        shared("data/tristan-1971/fluTdc1971.csv"), population=284, new="obs", intervals="none"
    )
    assert found["candidates"][0]["features"]["reinfection"] == "yes"
    fitted = found.to_frame("fitted")["fitted"].to_numpy()
    assert fitted[25:35].max() > 1.5 * fitted[13:22].min()


def test_hong_kongs_cases_and_deaths_are_the_models_first_wave(shared):
    table = shared("data/hong-kong-2022/hong_kong_2022_jan_may.csv")
    new = ["new_confirmed", "new_deaths"]
    found = sickbay.analyse(table, population=7.4e6, new=new, intervals="none", starts=4)
    assert found["series"]["new_deaths"]["r2"] > 0.9
    assert found["series"]["new_confirmed"]["r2"] > 0.7
    infections = found.to_frame("infections")
    assert infections["day"][infections.iloc[:, -1].idxmax()] > 30


def test_when_nothing_fits_that_is_said_first():
    found = sickbay.analyse(
        days_table(ill=[40, 0, 1] * 5), population=100, census="ill", intervals="none", starts=2
    )
    assert found["findings"][0].startswith("No candidate fits")


def test_every_move_gives_a_valid_study_and_no_move_gives_the_study_itself():
    school = sickbay.Study.read(SCHOOL / "boarding-school.toml")
    table = pd.DataFrame({"day": range(12), "S": range(1, 13), "new cases (%)": 3, "I": 1})
    columns = read_columns(table, None, 100, census="S", new=["new cases (%)", "I"])
    assert space_around(school, Assumptions()).drafted({})[0].tables()["flows"] == school.tables["flows"]
    for space in (space_around(school, Assumptions()), space_for(columns, bounded(latent=(1, 2)))):
        for root in space.roots()[::5]:
            for choice in space.neighbours(space.drafted(root)[1]):
                assert space.candidate(choice).study.model.infected
    assert space.drafted({})[0].parameters["latent"].bounds == (1, 2)
    with pytest.raises(sickbay.InputError, match='Did you mean "latent"'):
        space_for(columns, bounded(latnt=(1, 2)))


def test_a_hidden_stage_put_before_the_seeded_one_can_still_start_an_outbreak():
    space = space_around(
        sir(observe={"ill": {"model": "I"}}, data=days_table(ill=np.ones(20))), Assumptions()
    )
    assert course(space.candidate({"hidden_stage:A": "yes"}).study).infected[-1] > 100
    assert course(space.candidate({}).study, 9).sizes["I"] == pytest.approx(course(sir(), 9).sizes["I"])


def test_an_open_population_is_searched_and_groups_are_refused():
    flows = sir().tables["flows"] | {"-> S": {"inflow": 1}} | {f"{c} ->": {"rate": 0.001} for c in "SIR"}
    study = sir(observe={"ill": {"model": "I"}}, data=days_table(ill=np.ones(20))).revised({"flows": flows})
    space = space_around(study, Assumptions())
    plain = space.candidate({}).choice
    assert plain["protection:S"] == plain["quarantine:Q"] == "no"
    assert all(space.candidate(choice).study.model.outside for choice in space.neighbours(plain))
    with pytest.raises(sickbay.InputError, match="groups cannot be searched"):
        sickbay.discover(SCHOOL.parent / "ages" / "ages.toml")
