import datetime

import openpyxl
import pandas as pd
import pytest
import xlwt
from odf import opendocument, table

from sickbay.data import Reading, read_counts, read_table
from sickbay.data.reading import LIMITS
from sickbay.errors import InputError

DAYS = [datetime.date(1978, 1, day) for day in (22, 23, 24)]
COUNTS = pd.DataFrame({"date": DAYS, "n": [3, None, 26], "rate": [1.234, 2, 3]})


def write_xls(path):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Read me")
    sheet = book.add_sheet("Counts")
    for row, cells in enumerate([list(COUNTS), *COUNTS.to_numpy()], 2):
        for column, cell in enumerate(cells, 1):
            if cell == cell:
                sheet.write(row, column, cell, xlwt.easyxf(num_format_str="D/M/YY" if column == 1 else "0"))
    book.save(path)


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_the_sheet_with_the_data_is_read(tmp_path, kind):
    path = tmp_path / f"book.{kind}"
    if kind == "xls":
        write_xls(path)
    else:
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"Read me": []}).to_excel(book, sheet_name="About", index=False)
            COUNTS.to_excel(book, sheet_name="Counts", index=False, startrow=2, startcol=1)
    for reading in (Reading(), Reading(sheet="counts"), Reading(sheet=2)):
        counts = read_counts(path, reading)
        assert counts.dates.tolist() == DAYS
        assert counts.series("n", new=True).values.tolist() == [3, 26]
        assert counts.numbers("rate").tolist() == [1.234, 2, 3]
        assert counts.table.place(0) == f"book.{kind}, row 4"
    assert "reading.sheet" in read_counts(path).notes[0]
    with pytest.raises(InputError, match='Did you mean "Counts"'):
        read_counts(path, Reading(sheet="cuonts"))


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    COUNTS.to_excel(tmp_path / "book.xlsx")
    monkeypatch.setitem(LIMITS, "bytes in a workbook, unpacked", (tmp_path / "book.xlsx").stat().st_size)
    with pytest.raises(InputError, match="unpacked"):
        read_table(tmp_path / "book.xlsx")


def test_a_far_cell_is_refused_unless_it_is_only_formatted(tmp_path):
    book = openpyxl.Workbook()
    for row in (["day", "n"], [1, 3]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "book.xlsx")
    assert len(read_table(tmp_path / "book.xlsx")) == 1
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="cells in a sheet"):
        read_table(tmp_path / "book.xlsx")


def test_an_ods_cell_repeated_over_the_whole_sheet_is_refused(tmp_path):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Counts")
    row = table.TableRow(numberrowsrepeated=1_000_000)
    row.addElement(table.TableCell(valuetype="float", value=1, numbercolumnsrepeated=1000))
    sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(str(tmp_path / "book.ods"))
    with pytest.raises(InputError, match="cells in a sheet"):
        read_table(tmp_path / "book.ods")
