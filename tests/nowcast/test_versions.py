"""Every layout of event and report dates says the same thing."""

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay import InputError, Reading
from sickbay.data.versions import read_as_of, read_versions

DAY = np.datetime64("2024-03-04")
# The cases of each day, by their delay.
TRIANGLE = np.random.default_rng(0).poisson([12, 20, 9, 2], (20, 4))
ADDITIONS = pd.DataFrame(
    [(DAY + day, DAY + day + delay, count) for (day, delay), count in np.ndenumerate(TRIANGLE) if count],
    columns=["onset", "reported", "cases"],
).query("reported < '2024-03-24'")
LINE_LIST = ADDITIONS.loc[ADDITIONS.index.repeat(ADDITIONS["cases"]), ["onset", "reported"]]
REVISIONS = ADDITIONS.assign(cases=ADDITIONS.groupby("onset")["cases"].cumsum())
VERSIONS = {
    str(day): REVISIONS[REVISIONS["reported"] <= day].groupby("onset")["cases"].last().reset_index()
    for day in DAY + np.arange(20)
}


def cases(source, as_of=None, **reading):
    report_date = None if isinstance(source, dict) else "reported"
    return read_as_of(source, Reading(**reading), report_date, as_of)[0]


@pytest.mark.parametrize("source", [ADDITIONS, LINE_LIST, REVISIONS, VERSIONS], ids=range(4))
def test_each_layout_gives_the_counts_as_they_stood(source):
    known = np.add.outer(np.arange(20), np.arange(4)) <= 10
    assert (
        cases(source, "2024-03-14").numbers("cases").tolist() == (TRIANGLE * known).sum(axis=1)[:11].tolist()
    )


def test_the_layouts_give_one_nowcast(run, tmp_path):
    (tmp_path / "versions").mkdir()
    for day, table in VERSIONS.items():
        table.to_csv(tmp_path / "versions" / f"cases_{day}.csv", index=False)
    expected = sickbay.nowcast(ADDITIONS, report_date="reported")
    assert sickbay.nowcast(LINE_LIST, report_date="reported")["series"] == expected["series"]
    total = run("nowcast", "versions", "--json")["recent"]["eventual"]["estimate"]
    assert total == pytest.approx(expected.recent.eventual.estimate, rel=0.03)


def test_later_reports_change_nothing_as_of_an_earlier_day():
    early = sickbay.nowcast(ADDITIONS.query("reported <= '2024-03-18'"), report_date="reported")
    assert sickbay.nowcast(ADDITIONS, report_date="reported", as_of="2024-03-18")["series"] == early["series"]


def test_days_without_a_case_so_far_are_rows_up_to_today():
    counts = cases(ADDITIONS[~ADDITIONS["onset"].isin(DAY + np.array([2, 18, 19]))])
    assert len(counts) == 20
    assert counts.numbers("cases")[[2, 18, 19]].tolist() == [0, 0, 0]


def test_odd_rows_are_handled_and_named(tmp_path):
    rows = ["1,2,5", "1,3,-2", "2,1,4", "3,,7", ",3,1", "3,4,6", "2,4,"]
    (tmp_path / "odd.csv").write_text("\n".join(["day,reported,cases", *rows]), encoding="utf-8")
    counts = cases(tmp_path / "odd.csv")
    assert counts.numbers("cases").tolist() == [3, 4, 6, 0]
    for words, row in (
        ("downward", 3),
        ("before they", 4),
        ("no report date", 5),
        ("no date of their", 6),
        ("Without a count", 8),
    ):
        assert any(words in note and note.endswith(f"row {row}.") for note in counts.notes)


def test_a_mistyped_year_is_named():
    table = ADDITIONS.reset_index(drop=True)
    table.loc[8, "reported"] = pd.Timestamp("2025-03-06")
    assert sum("perhaps mistyped" in note for note in cases(table).notes) == 1


def test_a_blank_version_withdraws_a_count_and_groups_stay_apart():
    table = pd.DataFrame(
        {"town": list("aaaabb"), "day": [7, 7, 14, 14, 7, 7], "reported": [14, 21, 21, 28, 14, 28]}
    ).assign(cases=[50, 48, 60, np.nan, 30, 33])
    first, second = read_versions(table, Reading(group="town"), "reported").values()
    np.testing.assert_array_equal(first.history("cases"), [[50, 48, 48], [np.nan, 60, np.nan]])
    assert second.as_of(27).counts.numbers("cases").tolist() == [30]
    with pytest.raises(InputError, match="several groups"):
        read_versions(table, Reading(), "reported")


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (ADDITIONS, {"report_date": "report"}, 'Did you mean "reported"'),
        (ADDITIONS, {"time": "reported"}, "Name two columns"),
        (ADDITIONS, {"as_of": "2024-01-01"}, "Nothing had been reported"),
        (ADDITIONS, {"as_of": "soon"}, "not a date"),
        (ADDITIONS, {"as_of": "2024-03-05"}, "at least 3 days"),
        (ADDITIONS, {"delay": (3,)}, "not two numbers"),
        (ADDITIONS.assign(reported=3), {}, "one holds dates"),
        (ADDITIONS.assign(cases=0), {}, "holds no cases"),
        (VERSIONS["2024-03-23"], {"report_date": None}, "Nothing tells how long"),
        (pd.DataFrame({"day": [1, 1], "reported": [2, 3], "cases": [50, 35]}), {}, "not clear whether"),
    ],
)
def test_refusals(table, options, words):
    with pytest.raises(InputError, match=words):
        sickbay.nowcast(table, **{"report_date": "reported"} | options)
