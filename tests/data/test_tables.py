import gzip
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from sickbay.data import Reading, cells, read_counts, read_table
from sickbay.data import text as delimited
from sickbay.data.reading import LIMITS
from sickbay.data.versions import read_versions
from sickbay.errors import InputError


@pytest.mark.parametrize(
    ("text", "columns", "first"),
    [
        ("source,target\na,b\nb,c\n", ("source", "target"), ["a", "b"]),
        ("ann,bob\nbob,cy\n", ("column_1", "column_2"), ["ann", "bob"]),
        ("p1 p2\np3 p4\n", ("column_1", "column_2"), ["p1", "p3"]),
        ("# Nodes: 3 Edges: 2\n# From\tTo\n0\t1\n# half\n1\t2\n", ("From", "To"), ["0", "1"]),
        ("# day cases\n1   3\n 2  4\n", ("day", "cases"), ["1", "2"]),
        ("id,room\n007,NA\n,A1\n", ("id", "room"), ["007", ""]),
        ("infector,id\n45.0,1\n,45\n", ("infector", "id"), ["45", ""]),
        ("name\nMary Smith\nJo\nAl\n", ("name",), ["Mary Smith", "Jo", "Al"]),
        ("name,onset\nAl,soon\nBo,2020-01-01\nCy,2020-01-02\n", ("name", "onset"), ["Al", "Bo", "Cy"]),
        ("name,onset\nAl,2020-01-01\nBo,2020-01-02\nCy,\n", ("name", "onset"), ["Al", "Bo", "Cy"]),
        ("day,n\n#REF!,1\n2,3\n3,4\n", ("day", "n"), ["#REF!", "2", "3"]),
        ("day,n\n,persons\n1,3\nday,n\n2,4\n", ("day", "n"), ["1", "2"]),
        ("2020\nday,2019,2020\n1,3,4\n2,1,5\n", ("day", "2019", "2020"), ["1", "2"]),
        ("```\n| day | n |\n|---|---|\n| 1 | 3 |\n| 2 | 4 |\n```\n", ("day", "n"), ["1", "2"]),
        ('"day" "n"\n"1" 5 3\n"2" 6 4\n', ("column_1", "day", "n"), ["1", "2"]),
        ('sep=;\nnote;n\n"a;\nb";3\nMu\u0308ller;4\n', ("note", "n"), ["a;\nb", "Müller"]),
        ("area,day,n\nEast,1,3\nTotal,1,3\n", ("area", "day", "n"), ["East", "Total"]),
    ],
)
def test_header_and_rows_are_found(saved, text, columns, first):
    table = read_table(saved(text))
    assert (table.columns, table.text(columns[0]).tolist()) == (columns, first)


def test_options_override_what_would_be_found(saved):
    path = saved("ann~bob\ncy~di\n".encode("cp500"))
    table = read_table(path, Reading(header=0, separator="~", encoding="cp500"))
    assert table.text("column_2").tolist() == ["bob", "di"]
    assert read_table(saved("a,b\nc,d\n1,2\n"), Reading(header=1)).text("a").tolist() == ["c", "1"]


def test_a_bad_cell_is_placed_by_its_row_in_the_file(saved):
    table = read_table(saved('Title\n\nday, In Bed ,note\n1,3,"two\nlines"\n\n2,12a,\n3,4,\n'))
    with pytest.raises(InputError, match=r'counts.csv, row 7, column In Bed: "12a" is not a number'):
        table.numbers("in_bed")
    with pytest.raises(InputError, match='Did you mean "In Bed"'):
        table.find("in bde")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("d;n\n1;1.234\n2;0,5\n", [1234, 0.5]),
        ("d;n;r\n1;1.234;0,5\n2;7;1\n", [1234, 7]),
        ("d;n\n1;1.234\n2;1.234.567\n", [1234, 1234567]),
        ("d;n\n1;1.234\n2;0.567\n", [1.234, 0.567]),
        ("d,n\n1,1.234\n2,2.345\n", [1.234, 2.345]),
        ('d,n\n1,"1,234"\n2,7\n', [1234, 7]),
        ('d,n\n1,"12,34,567"\n2,1e3\n', [1234567, 1000]),
    ],
)
def test_decimal_and_thousands_marks(saved, text, expected):
    assert read_table(saved(text)).numbers("n").tolist() == expected


@pytest.mark.parametrize("text", ["d;n\n1;1.234\n2;7\n", "d,n\n1,1.234\n2,7\n"])
def test_a_number_with_two_readings_is_refused(saved, text):
    with pytest.raises(InputError, match=r"row 2.*could be 1.234 or 1234.*reading.decimal"):
        read_table(saved(text)).numbers("n")
    assert read_table(saved(text), Reading(decimal="comma")).numbers("n").tolist() == [1234, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("day,n\n", "no rows"),
        ("day,n\n1,1,5\n2,3\n3,4\n", "row 2: This row has 3 cells"),
        ("day n m\n1 1 5\n2 3\n3 4 5\n", "row 3: This row has 2 cells"),
        ('day,n\n1,"3\n2,4\n', "row 2: A quotation mark opens"),
        ('day,n,note\n1,3,"a\n2,4,b\n3,5,c"\n', "row 2: A quotation mark opens"),
        ("day;n\n1;1,5\n2;2.5\n3;3,5\n", "row 3, column n.*one mark"),
        ("day,n\n1,inf\n2,3\n", "not a number"),
        ("day,n,n\n1,2,3\n", '2 columns are called "n"'),
        ("<!DOCTYPE html><html>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x01", "neither"),
        ("é,ü,ö,n\n1,2,3,4\n".encode() + b"\xe9,1,2,3\n", "row 3: This is not utf-8"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"\x1f\x8b cut short", "damaged"),
    ],
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).numbers("n")


def test_a_wrong_path_is_explained(saved, tmp_path):
    saved("day,n\n1,2\n")
    with pytest.raises(InputError, match=r'no such file. Did you mean "counts.csv"'):
        read_table(tmp_path / "count.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("unit", "limit"),
    [("bytes", 500), ("rows", 50), ("columns", 1), ("cells", 150), ("characters in a line", 4)],
)
def test_limits_hold_for_compressed_files_too(saved, monkeypatch, unit, limit):
    path = saved(gzip.compress(b"day,n\n" + b"100,2\n" * 100))
    assert len(read_table(path)) == 100
    monkeypatch.setitem(LIMITS, unit, limit)
    with pytest.raises(InputError, match=f"limit of {limit} {unit}"):
        read_table(path)


def test_batches_and_dictionaries_join_up(saved, monkeypatch):
    monkeypatch.setattr(cells, "_DICTIONARY", 50)
    monkeypatch.setattr(delimited, "_BATCH", 400)
    notes = ['"a\nb"' if 500 < row < 600 else "c" for row in range(1000)]
    table = read_table(
        saved("i,j,note\n" + "".join(f"{i},{i % 70},{note}\n" for i, note in enumerate(notes)))
    )
    assert table.numbers("j").tolist() == [row % 70 for row in range(1000)]
    assert table.text("note").tolist() == [note.strip('"') for note in notes]
    assert (table.place(999), len(table.groups("j"))) == ("counts.csv, row 1100", 70)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("day;n\n1;2,5\n".encode("utf-16"))))
    assert read_counts("-").numbers("n").tolist() == [2.5]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-30", periods=3),
        pd.date_range("2020-01-30", periods=3, tz="Asia/Tokyo", name="when"),
        pd.period_range("2020-01-30", periods=3),
        pd.Index(["2020-01-30", "2020-01-31", "2020-02-01"]),
    ],
)
def test_a_dataframe_with_its_dates_in_the_index(index):
    frame = pd.DataFrame({"n": pd.array([1, None, 3], "Int64"), "rate": [1.234, 2, 1 / 3]}, index)
    counts = read_counts(frame)
    assert (str(counts.origin), counts.time.tolist()) == ("2020-01-30", [0, 1, 2])
    np.testing.assert_array_equal(counts.numbers("n"), [1, np.nan, 3])
    assert counts.numbers("rate").tolist() == [1.234, 2, 1 / 3]
    assert read_counts(frame.copy()).sha256 == counts.sha256 != read_counts(frame + 1).sha256


def test_reading_accepts_lists_and_text_alike():
    reading = Reading(time=["year", "week"], closed="Sat, sundays,2024-12-25", separator="tab", gaps=None)
    assert reading == Reading(time="year,week", closed=["saturday", "sun,2024-12-25"], separator="\t")
    assert pickle.loads(pickle.dumps(reading)) == reading


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("weeks", "cdc"),
        ("header", -1),
        ("header", True),
        ("encoding", "zip"),
        ("separator", ";;"),
        ("closed", "1/2"),
        ("group", 3),
    ],
)
def test_reading_refuses_bad_values_by_name(name, value):
    with pytest.raises(InputError, match=f"^`reading.{name}`: "):
        Reading(**{name: value})


@pytest.mark.parametrize("odd", ["007", "", '"1,234"', "12345678901", "-5", "5"])
def test_blocks_of_whole_numbers_keep_their_text(saved, monkeypatch, odd):
    monkeypatch.setattr(delimited, "_BATCH", 10_000)
    ids = [str(row % 900) for row in range(6000)]
    ids[3000] = ids[-1] = odd
    table = read_table(saved("i,j\n" + "".join(f"{i},1\n" for i in ids)))
    assert table.text("i").tolist() == [text.strip('"') for text in ids]


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~draft.csv").write_text("day,cases\n1,4\n2,9\n")
    assert len(read_counts("~draft.csv")) == 2


def test_swapped_event_and_report_dates_are_refused():
    cases = pd.DataFrame({"onset": [1, 2, 2, 4], "reported": [3, 2, 5, 6]})
    assert read_versions(cases, Reading(time="onset"), "reported")[""].today == 6
    with pytest.raises(InputError, match="may be swapped"):
        read_versions(cases, Reading(time="reported"), "onset")
