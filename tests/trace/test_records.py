"""Line lists and rosters as people keep them, and their faults."""

import re
from pathlib import Path

import pandas as pd
import pytest

import sickbay

CASES = "id,onset,last_day_ill\nAna,2024-03-04,2024-03-06\nBo,2024-03-06,\nCy,2024-03-07,2024-03-09\n"
ROSTER = "id,classroom,bedroom\nAna,1,north\nBo,1,south\nCy,2,north\nDee,2,south\nEd,1,NA\n"


@pytest.fixture
def traced(run):
    def invoke(*arguments, cases=CASES, roster=None, status=0):
        Path("cases.csv").write_text(cases, encoding="utf-8")
        if roster:
            Path("rooms.csv").write_text(roster, encoding="utf-8")
        return run(
            "trace",
            "cases.csv",
            *["--rooms", "rooms.csv"] * bool(roster),
            *arguments,
            "--json",
            status=status,
        )

    return invoke


def test_rooms_as_columns_a_wide_roster_and_a_long_roster_agree(traced):
    wide = traced(roster=ROSTER)
    assert [wide["cases"][0][key] for key in ("reached", "reached_in_classroom", "reached_in_bedroom")] == [
        2,
        1,
        1,
    ]
    assert [(case["place_kind"], case["place"]) for case in wide["cases"][1:]] == [
        ("classroom", "1"),
        ("bedroom", "north"),
    ]
    table = pd.read_csv("rooms.csv", dtype=str)
    long = traced(roster=table.melt("id", var_name="kind", value_name="room").to_csv(index=False))
    joined = table.merge(pd.read_csv("cases.csv"), how="left").to_csv(index=False)
    columns = traced("--room", "classroom", "--room", "bedroom", cases=joined)
    for other in (long, columns):
        assert (other["cases"], other["infectivity"]) == (wide["cases"], wide["infectivity"])
    assert "--room classroom --room bedroom" in " ".join(traced(cases=joined)["warnings"])


def test_a_roster_by_day_and_rooms_shut_on_days_off(traced):
    roster = "id,date,room\nAna,2024-03-02,gym\nBo,2024-03-02,gym\nAna,2024-03-03,gym\nCy,2024-03-02,gym\n"
    assert [case["channel"] for case in traced(roster=roster)["cases"]] == ["unknown", "inside", "unknown"]
    result = traced("--days-off", "sat,sun", "--shut", "classroom", roster=ROSTER)
    assert [case["channel"] for case in result["cases"]] == ["unknown", "outside", "inside"]


def test_the_ill_infect_only_when_the_user_says_so(traced):
    cases = "id,onset,last_day_ill\na,1,6\nb,9,10\n"
    assert traced(cases=cases)["cases"][0]["reached"] == 0
    assert traced("--ill-weight", 1, cases=cases)["cases"][0]["reached"] == 1


def test_a_grid_keeps_its_own_days_of_e_and_p(traced):
    result = traced(
        cases="id,1,2,3,4,5,6,7,8,9\n1,S,E,E,P,P,P,I,R,R\n2,S,S,S,S,E,P,I,I,R\n3,S,S,S,S,S,S,S,S,S\n"
    )
    assert [(c["infected"], c["infectious_from"], c["reached"]) for c in result["cases"]] == [
        (1, 4, 1),
        (4, 6, 0),
    ]


def test_recent_cases_are_flagged_until_their_offspring_could_be_seen(traced):
    assert [case["recent"] for case in traced()["cases"]] == [False, False, True]
    assert [case["offspring_seen"] for case in traced()["cases"]] == [1, 1, 0.5]
    assert not any(case["recent"] for case in traced("--until", "2024-03-10")["cases"])


def test_no_output_holds_an_id_once_anonymised(traced):
    cases = re.sub("(Ana|Bo|Cy)", r"\1-secret", CASES) + "Note: Ana-secret went home\n"
    roster = re.sub("(Ana|Bo|Cy|Dee|Ed)", r"\1-secret", ROSTER)
    result = traced(
        "--anonymise", "--threshold", 1, "--out", "out", "--figures", "svg", cases=cases, roster=roster
    )
    assert result["super_spreaders"] == ["C1"]
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert len(files) > 10
    assert not [path for path in files if "secret" in path.read_text(encoding="utf-8")]
    assert "secret" not in str(traced("--anonymise", cases=cases, roster=ROSTER, status=2))


@pytest.mark.parametrize(
    "cases",
    [
        "id,onset\n<b>$x$,5\n",
        "id,onset\n007,5\n7,5\n",
        "id,onset\na,5\nb,7\n",
        "id,onset\na,-3\nb,0\nc,200\n",
    ],
)
@pytest.mark.parametrize("options", [(), ("--population", 3, "--latent", "table(0.5, 0.5)", "--draws", 100)])
def test_the_smallest_outbreaks_keep_their_ids(traced, cases, options):
    result = traced(*options, *("--out", "out") * ("<b>" in cases), cases=cases)
    assert [case["id"] for case in result["cases"]] == [line.split(",")[0] for line in cases.split()[1:]]
    assert result["explained"] <= len(result["cases"]) - 1 + 1e-9


@pytest.mark.parametrize(
    ("cases", "roster", "place", "cause"),
    [
        (
            CASES + "Bo,2024-03-08,\nAna,2024-03-08,\n",
            None,
            "row 5, column id",
            "duplicate of that in row 3.*row 6",
        ),
        (CASES + "Di,2024-03-08,2024-03-07\n", None, "row 5, column last_day_ill", "before the onset"),
        (CASES + "Di,2024-03-08,\n", ROSTER, "row 5, column id", '"Di" is missing from the roster'),
        (CASES + ",2024-03-08,\n", None, "row 5, column id", "blank"),
        (CASES + "Di,,2024-03-08\nEl,2024-03-08,\n", None, "row 5, column onset", "no onset"),
        (CASES + "Di,2042-03-08,\n", None, "row 5, column onset", "lasts over"),
        (CASES + "Di,2024-02-31,\n", None, "row 5, column onset", "2024-02-31"),
        ("id,when\na,1\n", None, "cases.csv", 'no "onset" column'),
        ("id,1,2,3\n1,S,I,R\n2,I,S,I\n", None, "row 3", "out of order"),
        ("id,1,2,3\n1,S,I,R\n2,S,Q,I\n", None, "row 3, column 2", "not a state"),
        ("id,1,2,4\n1,S,I,R\n2,S,S,I\n", None, "header", "not the day after"),
        (CASES, "id,day,room\nAna,1,a\nBo,1,a\nCy,1,a\n", "row 2, column day", "onsets are dates"),
    ],
)
def test_faults_are_reported_by_row(traced, cases, roster, place, cause):
    error = traced(cases=cases, roster=roster, status=2)["error"]
    assert place in error["place"]
    assert re.search(cause, error["cause"])


@pytest.mark.parametrize(
    "options",
    [
        ("--population", 2),
        ("--latent", "1.5"),
        ("--latent", "gama(1, 2)"),
        ("--latent", "exponential(1000)"),
        ("--presymptomatic", 0),
        ("--until", "2024-03-06"),
        ("--d-day", "2023-03-06"),
        ("--days-off", "caturday"),
        ("--shut", "gym"),
        ("--closed", "sat"),
        ("--ill-weight", "nan"),
        ("--draws", 10**9),
    ],
)
def test_bad_options_are_refused_by_name(traced, options):
    assert traced(*options, status=2)["error"]["place"] == options[0]


def test_two_frames_are_two_inputs():
    result = sickbay.trace(
        pd.DataFrame({"id": [1], "onset": [3]}), rooms=pd.DataFrame({"id": [1, 2], "bed": "a"})
    )
    assert len(set(result["inputs"].values())) == 2


def test_spelling_and_remarks_do_not_make_new_rooms(traced):
    plain = traced(roster=ROSTER)
    roster = ROSTER.replace("2,north", "2,NORTH.").replace("\n", ",seen\n").replace("seen", "Remarks", 1)
    untidy = traced(roster=roster)
    assert untidy["cases"] == plain["cases"]
    assert '"NORTH." as "north"' in " ".join(untidy["warnings"])
    assert '"lunch" are taken as rooms' in " ".join(
        traced(roster=roster.replace("Remarks", "lunch"))["warnings"]
    )


def test_a_grid_of_names_keeps_its_header(traced):
    grid = "id,1,2,3,4,5\nAna,S,P,I,R,R\nBo,S,S,P,I,I\n" + "".join(
        f"{name},S,S,S,S,S\n" for name in ("Cy", "Di", "Ed")
    )
    assert [case["onset"] for case in traced(cases=grid)["cases"]] == [3, 4]


def test_laws_overrule_a_grids_own_days(traced):
    grid = "id,1,2,3,4,5,6,7,8,9\n1,S,S,S,E,P,I,R,R,R\n2,S,E,P,P,P,P,P,P,I\n"
    result = traced("--latent", "table(0.5, 0.5)", "--presymptomatic", 1, "--draws", 100, cases=grid)
    assert [case["offspring"] for case in result["cases"]] == [0, 0]
