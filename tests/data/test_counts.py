import pickle

import numpy as np
import pandas as pd
import pytest

from sickbay import check
from sickbay.data import Reading, read_counts, read_groups
from sickbay.errors import InputError


def daily(values, days=None):
    """Counts on the given days after Thursday 4 January 2024."""
    offsets = pd.to_timedelta(range(len(values)) if days is None else days, "D")
    return pd.DataFrame({"date": pd.Timestamp("2024-01-04") + offsets, "n": values})


def reports(frame, *, new=True, cumulative=False, **options):
    series = read_counts(frame, Reading(**options)).series("n", new=new, cumulative=cumulative)
    return list(zip(series.time, series.width, series.values, strict=True))


@pytest.mark.parametrize("new", [True, False])
def test_a_blank_is_a_row_left_out_and_not_a_zero(new):
    blank, absent, zero = (
        read_counts(frame).series("n", new=new)
        for frame in (daily([5, 8, None, 20]), daily([5, 8, 20], [0, 1, 3]), daily([5, 8, 0, 20]))
    )
    assert pickle.loads(pickle.dumps(blank)) == absent != zero


def test_weekly_counts_cover_a_week_each():
    assert reports(daily([20, 8, 5], [21, 7, 0])) == [(0, 7, 5), (7, 7, 8), (21, 7, 20)]


def test_uneven_reports_cover_the_time_since_the_last():
    assert [width for _, width, _ in reports(daily([1] * 5, [0, 3, 7, 10, 14]))] == [3, 3, 4, 3, 4]


@pytest.mark.parametrize(
    ("gaps", "rest"),
    [("missing", [(3, 1, 20)]), ("zero", [(2, 1, 0), (3, 1, 20)]), ("carried", [(3, 2, 20)])],
)
def test_days_left_out(gaps, rest):
    frame = daily([5, 8, 20], [0, 1, 3])
    assert reports(frame, gaps=gaps) == [(0, 1, 5), (1, 1, 8), *rest]
    assert f"read as {gaps}" in read_counts(frame, Reading(gaps=gaps)).notes[0]
    assert reports(frame, gaps=gaps, new=False) == [(0, 1, 5), (1, 1, 8), (3, 1, 20)]


def test_closed_days():
    written, absent = daily([5, 8, 0, 2, 28]), daily([5, 8, 30], [0, 1, 4])
    for frame in (written, absent):
        assert reports(frame, closed="sat,sun", closed_as="carried") == [(0, 1, 5), (1, 1, 8), (4, 3, 30)]
    assert reports(written, closed="sat,sun,2024-01-04") == [(1, 1, 8), (4, 1, 28)]
    assert "2 cases" in read_counts(written, Reading(closed="sun")).series("n", new=True).notes[0]
    with pytest.raises(InputError, match="dates"):
        read_counts(pd.DataFrame({"day": [1, 2], "n": 1}), Reading(closed="sun"))


def test_carrying_keeps_every_case_and_every_day():
    rng = np.random.default_rng(1)
    for _ in range(20):
        days = np.union1d([0, 1, 4, 5, 6, 7, 8, 28], rng.choice(28, 18))
        cases = rng.integers(0, 50, len(days))
        time, width, values = np.array(
            reports(daily(cases, days), gaps="carried", closed="sat", closed_as="carried")
        ).T
        assert values.sum() == cases.sum()
        assert (width[1:] == np.diff(time)).all()


def test_running_totals_give_back_the_new_cases():
    assert reports(daily([3, 11, 37, 40]), cumulative=True) == reports(daily([3, 8, 26, 3]))
    assert reports(daily([3, 11, None, 40]), cumulative=True) == [(0, 1, 3), (1, 1, 8), (3, 2, 29)]


def test_a_first_total_with_a_history_is_only_the_baseline():
    assert reports(daily([1000, 1008, 1020]), cumulative=True) == [(1, 1, 8), (2, 1, 12)]


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([10, 20, 35, 30, 40], [(0, 1, 10), (1, 1, 10), (3, 2, 10), (4, 1, 10)]),
        ([10, 20, 30, 4, 50], [(0, 1, 10), (1, 1, 10), (2, 1, 10), (4, 2, 20)]),
    ],
)
def test_a_correction_joins_intervals_and_is_reported(totals, expected):
    assert reports(daily(totals), cumulative=True) == expected
    note = read_counts(daily(totals)).series("n", new=True, cumulative=True).notes[0]
    assert f"from {totals[2]} to {totals[3]} on 2024-01-07 (row 4)" in note


def test_corrected_totals_are_kept_and_never_negative():
    rng = np.random.default_rng(2)
    for _ in range(30):
        totals = np.cumsum([0, *rng.integers(0, 30, 39)])
        totals[rng.integers(1, 40, 4)] = rng.integers(0, 600, 4)
        _, width, values = np.array(reports(daily(totals), cumulative=True)).T
        assert (values.sum(), width.sum()) == (totals[-1], 40)
        assert values.min() >= 0


@pytest.mark.parametrize(
    ("values", "cumulative", "message"),
    [
        ([1, -2], False, "row 2, column n: -2 is negative"),
        ([1, 9, 5, 3, 1], True, "not a running total"),
        ([None, None], False, "no counts"),
    ],
)
def test_what_cannot_be_counts_is_refused(values, cumulative, message):
    with pytest.raises(InputError, match=message):
        reports(daily(values), cumulative=cumulative)


def test_groups(saved):
    path = saved("area,day,n\nA,1,3\nB,1,4\nA,2,5\nB,2,6\n")
    with pytest.raises(InputError, match=r"row 3.*reading.group.*area"):
        read_counts(path)
    with pytest.raises(InputError, match=r"reading.only`: A, B"):
        read_counts(path, Reading(group="area"))
    with pytest.raises(InputError, match='No row has "C"'):
        read_counts(path, Reading(group="area", only="C"))
    assert read_counts(path, Reading(only="b")).numbers("n").tolist() == [4, 6]
    values = check(path)
    assert (values["group"], values["rows"], values["columns"]) == (
        "area",
        4,
        {"n": {"sum": 18, "missing": 0}},
    )


def test_a_corrupt_group_spoils_no_other(saved):
    rows = "good,1,3\ngood,2,5\ncell,1,4\ncell,2,12a\ntime,1,1\ntime,soon,1\ntwice,1,1\ntwice,1,2\n"
    groups = pickle.loads(pickle.dumps(read_groups(saved(f"area,day,n\n{rows}"), Reading(group="area"))))
    assert groups["good"].series("n", new=True).values.tolist() == [3, 5]
    for name, row in {"cell": 5, "time": 7, "twice": 9}.items():
        with pytest.raises(InputError, match=f"row {row},"):
            groups[name].series("n", new=True)


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"id": [7, 3, 9, 4], "floor": [1, 1, 2, 2]},
        {"age": [7, 7, 9, 8]},
        {"case": [1, 2, 3, 4]},
        {"room": list("aabb")},
    ],
)
def test_a_line_list_becomes_daily_counts(others):
    counts = read_counts(pd.DataFrame({**others, "onset": ["2024-01-06", "2024-01-04", None, "2024-01-06"]}))
    assert (str(counts.origin), counts.columns) == ("2024-01-04", ("cases",))
    assert counts.series("cases", new=True).values.tolist() == [1, 0, 2]
    assert "line list" in counts.notes[0]
    assert "left out: 1, the first in row 3" in counts.notes[1]


@pytest.mark.parametrize(
    "others",
    [
        {"ill": [1, 1, 1]},
        {"flu": ["<5", "<5", "<9"]},
        {"id": [1, 2, 3], "cases": [4, 5, 6]},
        {"case": [4, 9, 6]},
        {"age 65": [4, 5, 6]},
    ],
)
def test_repeated_dates_do_not_turn_counts_into_a_line_list(others):
    frame = pd.DataFrame({"onset": ["2024-01-04", "2024-01-05", "2024-01-05"], **others})
    with pytest.raises(InputError, match="also in row 2"):
        read_counts(frame)
    assert read_counts(frame, Reading(line_list=True)).numbers("cases").tolist() == [1, 2]


def test_check_says_what_was_understood(saved):
    record = check(saved("Grippe\nDatum;Fälle\n14.01.2024;1,5\n13.01.2024;\n;1,5\n".encode("cp1252")))
    expected = {
        "encoding": "cp1252",
        "separator": ";",
        "header": 2,
        "decimal": ",",
        "time_columns": ["Datum"],
    }
    expected |= {"first": "2024-01-13", "last": "2024-01-14", "spacing": 1, "rows": 2}
    expected |= {"columns": {"Fälle": {"sum": 1.5, "missing": 1}}}
    assert {key: record[key] for key in expected} == expected
    assert record.columns[["holds", "missing"]].to_numpy().tolist() == [["time", 0], ["numbers", 1]]


def test_check_finds_the_one_true_repeat_among_groups(saved):
    rows = "".join(f"{area},{day},1\n" for area in "AB" for day in range(30))
    with pytest.raises(InputError, match="row 62, column day: Day 7 is also in row 39"):
        check(saved(f"area,day,n\n{rows}B,7,2\n"))
