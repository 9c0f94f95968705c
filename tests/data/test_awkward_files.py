"""Merged cells, durations, dates without a year, signs for "missing", and code pages."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from odf import opendocument, table, text
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from sickbay.data import Reading, read_counts, read_groups, read_table
from sickbay.errors import InputError

FAULTS = Path(__file__).parent / "faults"


def workbook(path, rows, merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_a_merged_label_holds_for_each_of_its_rows():
    assert read_counts(FAULTS / "merged-towns.xlsx", Reading(only="B")).numbers("cases").sum() == 36
    assert read_counts(FAULTS / "merged-onsets.xlsx").numbers("cases").tolist() == [4, 3, 1, 1, 1]


def test_a_merged_count_is_one_count_for_all_its_rows(tmp_path):
    rows = [["day", "cases"], [1, 5], [2, 30], [3, None], [4, None], [5, 7]]
    counts = read_counts(workbook(tmp_path, rows, ["B3:B5"]))
    series = counts.series("cases", new=True)
    assert (series.time.tolist(), series.width.tolist()) == ([0, 3, 4], [1, 3, 1])
    assert series.values.tolist() == [5, 30, 7]
    assert counts.until(2).series("cases", new=True).values.tolist() == [5]
    copy = read_counts(pd.DataFrame({"day": counts.time, "cases": counts.cells("cases")}))
    assert copy.series("cases", new=True) == series


def test_a_count_merged_across_columns_or_groups_belongs_to_neither(tmp_path):
    across = read_counts(workbook(tmp_path, [["day", "boys", "girls"], [1, 2, 3], [2, 9, None]], ["B3:C3"]))
    assert across.series("boys", new=True).values.tolist() == [2]
    rows = [["day", "town", "cases"], [1, "A", 9], [1, "B", None], [2, "A", 1], [2, "B", 2]]
    towns = read_groups(workbook(tmp_path, rows, ["C2:C3"]), Reading(group="town"))
    assert [np.nansum(town.numbers("cases")) for town in towns.values()] == [1, 2]


def test_rows_that_are_merged_only_to_look_taller_count_once(tmp_path):
    rows = [["onset", "id"], [1, "a"], [None, None], [2, "b"], [3, "c"]]
    assert read_counts(workbook(tmp_path, rows, ["A2:A3", "B2:B3"])).numbers("cases").tolist() == [1, 1, 1]


def test_merged_cells_in_ods_and_xls(tmp_path):
    rows = [["town", "day", "n"], ["A", 1, 4], [None, 2, 5], ["B", 1, 6]]
    ods, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Counts")
    xls = xlwt.Workbook()
    page = xls.add_sheet("Counts")
    for i, values in enumerate(rows):
        sheet.addElement(row := table.TableRow())
        for j, value in enumerate(values):
            if value is None:
                row.addElement(table.CoveredTableCell())
                continue
            row.addElement(cell := table.TableCell(valuetype="string", numberrowsspanned=1 + (value == "A")))
            cell.addElement(text.P(text=str(value)))
            page.write_merge(i, i + (value == "A"), j, j, value)
    ods.spreadsheet.addElement(sheet)
    ods.save(str(tmp_path / "book.ods"))
    xls.save(tmp_path / "book.xls")
    for name in ("book.ods", "book.xls"):
        assert read_counts(tmp_path / name, Reading(only="A")).numbers("n").tolist() == [4, 5]


def test_serial_numbers_follow_the_workbooks_first_year(tmp_path):
    serial = (datetime.date(2024, 1, 31) - datetime.date(1904, 1, 1)).days
    rows = [["date", "n"], [serial, 1], [serial + 1, 2]]
    xls = xlwt.Workbook()
    xls.dates_1904, page = True, xls.add_sheet("Counts")
    for (i, j), value in np.ndenumerate(np.array(rows, object)):
        page.write(i, j, value)
    xls.save(tmp_path / "book.xls")
    for path in (workbook(tmp_path, rows, epoch=CALENDAR_MAC_1904), tmp_path / "book.xls"):
        assert str(read_counts(path).origin) == "2024-01-31"
    assert str(read_counts(workbook(tmp_path, rows)).origin) == "2020-01-30"


def test_a_duration_keeps_its_unit():
    assert read_counts(FAULTS / "durations.xlsx").time[-1] == 7
    assert read_table(FAULTS / "durations.xlsx").numbers("hours")[-1] == 7


@pytest.mark.parametrize(
    ("name", "times", "days"),
    [
        ("hours", pd.to_timedelta([0, 12, 36], "h"), [0, 0.5, 1.5]),
        ("weeks", pd.to_timedelta([0, 7, 14], "D"), [0, 7, 14]),
        ("time", ["0 days 00:00:00", "0 days 12:00:00", "36:00:00"], [0, 0.5, 1.5]),
        ("t", ["0 h", "12 h", "2 days"], [0, 0.5, 2]),
        ("week", ["Week 1", "Week 2", "Week 3"], [0, 7, 14]),
        ("months", [0, 0.5, 1], [0, 15.21875, 30.4375]),
        ("Time (months)", [1, 2, 3], [0, 30.4375, 60.875]),
        ("time_years", [0, 0.5, 1], [0, 182.625, 365.25]),
        ("weeks since first case", [0, 1, 2], [0, 7, 14]),
        ("month", ["Nov-23", "Dec-23", "Jan-24"], [0, 31, 62]),
        ("date", ["Dec-30", "Dec-31", "Jan-01"], [0, 1, 2]),
        ("date", ["30/12", "31/12", "01/01"], [0, 1, 2]),
        ("date", ["30.01", "31.01", "01.02"], [0, 1, 2]),
        ("date", ["2 Jan", "1 Jan", "31 Dec"], [0, 1, 2]),
        ("date", ["27 Feb", "28 Feb", "1 Mar"], [0, 1, 2]),
        ("date", ["28 Feb", "29 Feb", "1 Mar"], [0, 1, 2]),
        ("date", ["18 Feb", "25 Feb", "3 Mar"], [0, 7, 14]),
    ],
)
def test_units_of_time(name, times, days):
    assert read_counts(pd.DataFrame({name: times, "cases": [3, 1, 4]})).time.tolist() == days


def test_dates_without_a_year():
    unknown = read_counts(FAULTS / "no-year.csv")
    assert (unknown.time.tolist(), unknown.dates) == (list(range(7)), None)
    assert "28-Dec is day 362" in unknown.notes[0]
    dates = read_counts(FAULTS / "no-year.csv", Reading(year=2023)).dates
    assert (str(dates[0]), str(dates[-1])) == ("2023-12-28", "2024-01-03")


def test_numbered_days_beside_dates_without_a_year():
    both = pd.DataFrame({"day": [1, 2, 3], "date": ["30 Jan", "31 Jan", "1 Feb"], "cases": 1})
    assert read_counts(both).origin == 1
    assert str(read_counts(both, Reading(year=2024)).origin) == "2024-01-30"
    parts = pd.DataFrame({"month": [1, 1, 1, 2], "day": [29, 30, 31, 1], "cases": [1, 2, 3, 4]})
    assert read_counts(parts).numbers("cases").tolist() == [1, 2, 3, 4]
    assert read_counts(parts.assign(day=[1, 2, 3, 4])).origin == 1


def test_columns_without_a_year_share_one():
    frame = pd.DataFrame({"onset": ["30 Dec", "2 Jan", "28 Dec"], "well": ["2 Jan", "5 Jan", "31 Dec"]})
    for reading in (Reading(), Reading(year=2023)):
        cases = read_table(frame, reading)
        assert (cases.times("well") - cases.times("onset")).astype(int).tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("name", "times", "last"),
    [
        ("week", [51, 52, 1], "2024-01-07"),
        ("month", [11, 12, 1], "2024-01-31"),
        ("month", ["Nov", "Dec", "Jan"], "2024-01-31"),
    ],
)
def test_weeks_and_months_need_the_year_only_to_cross_one(name, times, last):
    frame = pd.DataFrame({name: times, "cases": 1})
    with pytest.raises(InputError) as refusal:
        read_counts(frame)
    assert refusal.value.question.argument == "reading.year"
    assert str(read_counts(frame, Reading(year=2023)).dates[-1]) == last


def test_a_new_group_is_not_taken_for_a_new_year():
    weeks = pd.DataFrame({"week": 2 * [*range(1, 53)], "town": ["A"] * 52 + ["B"] * 52, "n": 1})
    towns = read_groups(weeks, Reading(group="town", year=2023))
    assert [str(town.origin) for town in towns.values()] == ["2023-01-08"] * 2
    days = [f"1 {month}" for month in ("Jan", "Apr", "Jul", "Oct")]
    with pytest.raises(InputError, match="which year"):
        read_groups(pd.DataFrame({"date": 2 * days, "town": [*"AAAABBBB"], "n": 1}), Reading(group="town"))


def test_an_epidemiological_week_is_an_mmwr_week():
    series = (counts := read_counts(FAULTS / "epiweek.csv")).series("cases", new=True)
    assert (str(counts.origin), series.width[0]) == ("2026-01-10", 7)


def test_the_users_own_signs_for_missing():
    frame = pd.DataFrame({"day": [0, 1, 2, 3], "cases": ["4", "999.0", "Closed", "0"]})
    series = read_counts(frame, Reading(missing=[999, "closed", 0])).series("cases", new=True)
    assert (series.time.tolist(), series.values.tolist()) == ([0], [4])


@pytest.mark.parametrize(
    ("content", "argument", "sums"),
    [
        ("date,cases\n01/02/2024,3\n02/02/2024,4\n", "date_order", [7, 7]),
        ("day;cases\n1;1.234\n2;7\n", "decimal", [8.234, 1241]),
        ("id,onset\na,0\nb,0\nc,0\nd,3\ne,4\n", "missing", [2, 5]),
        ("class,onset,last_day_ill\n1,3,4\n1,0,0\n2,0,0\n2,0,0\n", "missing", [1, 4]),
        ("day,bed\n1,7\n1,8\n2,9\n", "line_list", [3]),
    ],
)
def test_each_answer_to_a_question_settles_it(saved, content, argument, sums):
    with pytest.raises(InputError) as refusal:
        read_counts(saved(content)).numbers("cases")
    question = refusal.value.question
    assert question.argument == f"reading.{argument}"
    answers = [read_counts(saved(content), Reading(**{argument: value})) for value, _ in question.choices]
    assert [counts.numbers("cases").sum() for counts in answers] == sums


@pytest.mark.parametrize(
    ("pages", "places"),
    [
        ("cp1252 mac_roman cp850", "Besançon Orléans Nîmes"),
        ("cp1252 cp850", "München Köln Gießen"),
        ("cp1252", "Logroño Málaga León"),
        ("cp1252", "Tromsø Ålesund Bærum"),
        ("cp1252", "Forlì Cantù"),
        ("cp1252", "Võru Pärnu Jõgeva"),
        ("cp1252", "Guimarães Camões Évora"),
        ("cp1250 iso8859_2 cp852", "Łódź Kraków Gdańsk Białystok Świętochłowice"),
        ("cp1250 iso8859_2", "Plzeň Třebíč Děčín Šumperk Žatec"),
        ("cp1250", "Győr Pécs Hódmezővásárhely"),
        ("cp1250", "Varaždin Čakovec Đakovo"),
        ("cp1254", "Muğla Eskişehir Diyarbakır İzmir"),
        ("cp1251 koi8_r cp866", "Москва Самара Казань"),
        ("cp1251", "Київ Львів Харків"),
        ("cp1253 iso8859_7", "Αθήνα Θεσσαλονίκη Πάτρα Άρτα"),
        ("cp1253", "Λάρισα Βόλος"),
        ("cp1256 iso8859_6", "القاهرة الإسكندرية أسوان طنطا"),
        ("cp1256", "الرياض جدة"),
        ("cp1255", "ירושלים חיפה אשדוד"),
        ("gbk", "北京市 上海市 广州市 深圳市 武汉市 成都市 重庆市 天津市 南京市 杭州市 西安市"),
    ],
)
def test_code_pages(saved, pages, places):
    content = "day,town,cases\n" + "".join(f"1,{place},3\n" for place in places.split())
    for page in pages.split():
        assert read_table(saved(content.encode(page))).text("town").tolist() == places.split(), page
