"""xlsx, xls and ods files to cells."""

from __future__ import annotations

import functools
import io
import re
import zipfile
import zlib
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sickbay.data import names
from sickbay.data.cells import Grid, GridBuilder, as_text
from sickbay.data.dates import is_value
from sickbay.data.reading import require_within
from sickbay.errors import InputError, Question, suggest

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BATCH = 20_000
_XLSX_CELL = re.compile(rb"[<:]c (?:[^<>]{0,200}? )?r=[\"']([A-Z]{1,7})(\d{1,12})[\"'][^<>]*(?<!/)>")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/?)>")
_ODS_REPEAT = re.compile(rb"-repeated=[\"'](\d{1,18})")
_ODS_SPAN = re.compile(rb"number-(rows|columns)-spanned=[\"'](\d{1,9})")
_FROM_1904 = re.compile(rb"date1904=[\"'](?:1|true)|null-date[^<>]*1904-01-01")
# An xls file's Date1904 record, set, and the start of the CalcPrecision record that follows it.
_XLS_FROM_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00[\x0e\xb7]")
# The first and the last cell of a merged range, each as row and column from 0.
_Range = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    title: str
    from_1904: bool
    """Whether the workbook counts its dates from 1904, as old Macs did, and not from 1900."""
    notes: tuple[str, ...]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, wanted: str | None, name: str) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        zipped = data.startswith(_ZIP)
        from_1904, ods_merges = _survey(data, name) if zipped else (bool(_XLS_FROM_1904.search(data)), {})
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        title = _find_sheet(wanted, book.sheet_names, name) if wanted else _first_with_data(book, name)
        sheet = book.get_sheet_by_name(title)
        grid = _cells(
            sheet, sheet.merged_cell_ranges or ods_merges.get(book.sheet_names.index(title), []), name
        )
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        remedy = "If it is an archive, unpack it; otherwise save it again as xlsx or CSV, without a password."
        raise InputError(f"This cannot be opened as a workbook ({error}).", name, remedy) from None
    others = ", ".join(other for other in book.sheet_names if other != title)
    note = f'Sheet "{title}" was read; `reading.sheet` chooses another ({others}).'
    return Sheet(grid, title, from_1904, (note,) if others and not wanted else ())


def _find_sheet(wanted: str, titles: list[str], name: str) -> str:
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {names.key(title): title for title in titles}
    if names.key(wanted) not in known:
        raise InputError(
            f'There is no sheet "{wanted}".',
            name,
            suggest(wanted, titles),
            Question("reading.sheet", tuple(zip(titles, titles, strict=True))),
        )
    return known[names.key(wanted)]


def _first_with_data(book: Any, name: str) -> str:
    """The first visible sheet with several rows of numbers or dates, so that a cover sheet is passed over."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in [s for s in sheets if s.visible == SheetVisibleEnum.Visible] or sheets]
    if not titles:
        raise InputError("This workbook has no sheet of cells.", name)

    def promise(title: str) -> int:
        rows = book.get_sheet_by_name(title).to_python(nrows=50)
        return min(bool(rows) + sum(any(is_value(as_text(cell)) for cell in row) for row in rows), 4)

    return max(titles, key=promise) if len(titles) > 1 else titles[0]


def _cells(sheet: Any, ranges: list[_Range], name: str) -> Grid:
    builder = GridBuilder(name)
    require_within("columns", sheet.width, name)
    require_within("cells in a sheet", sheet.width * sheet.height, name)
    rows, corner = sheet.to_python(), sheet.start or (0, 0)
    merges = _fill_merged(rows, ranges, corner, name) if ranges and rows else None
    for start in range(0, len(rows), _BATCH):
        batch = [[as_text(cell) for cell in row] for row in rows[start : start + _BATCH]]
        builder.add_rows(batch, corner[0] + 1 + start + np.arange(len(batch)))
    grid = builder.finish()
    if merges is None:
        return grid
    for index in np.flatnonzero(merges.any(axis=0)):
        grid.columns[index] = replace(grid.columns[index], merges=merges[:, [index, index]])
    return grid


def _fill_merged(
    rows: list[list[Any]], ranges: list[_Range], corner: tuple[int, int], name: str
) -> np.ndarray:
    """Copy each merged cell's value down its rows, and give the number of each cell's range, or 0.

    A row with nothing of its own stays empty: it only makes the row above it taller.
    """
    merges, covered = np.zeros((len(rows), len(rows[0])), np.int32), 0
    used = np.array([any(cell != "" for cell in row) for row in rows])
    for number, ends in enumerate(ranges, 1):
        (top, left), (bottom, right) = np.subtract(ends, corner).tolist()
        if not (0 <= top < len(rows) and 0 <= left < len(rows[0])) or rows[top][left] == "":
            continue
        covered += merges[top : bottom + 1, left : right + 1].size
        require_within("cells in a sheet", covered, name)
        merges[top : bottom + 1, left : right + 1] = number
        for row in top + np.flatnonzero(used[top : bottom + 1]):
            rows[row][left] = rows[top][left]
    return merges


def _survey(data: bytes, name: str) -> tuple[bool, dict[int, list[_Range]]]:
    """Whether dates count from 1904, and an ods file's merged cells. What would unpack too large is refused.

    A sheet is loaded as the whole rectangle round its cells, so two far-apart cells can ask for gigabytes.
    """
    from_1904 = False
    merges: dict[int, list[_Range]] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        require_within("bytes in a workbook, unpacked", sum(member.file_size for member in members), name)
        for member in members:
            if member.filename == "content.xml":
                area, merges = _ods_layout(archive.read(member))
                require_within("cells in a sheet", area, name)
            elif "worksheets/" in member.filename and member.filename.endswith(".xml"):
                require_within("cells in a sheet", _xlsx_area(archive.read(member)), name)
            if member.filename in ("content.xml", "xl/workbook.xml"):
                from_1904 = bool(_FROM_1904.search(archive.read(member)))
    return from_1904, merges


def _xlsx_area(xml: bytes) -> int:
    height, columns = 0, {b""}
    for cell in _XLSX_CELL.finditer(xml):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    return height * max(functools.reduce(lambda n, letter: 26 * n + letter - 64, word, 0) for word in columns)


def _ods_layout(xml: bytes) -> tuple[int, dict[int, list[_Range]]]:
    """The largest rectangle round a sheet's values, and each sheet's merged cells."""
    merges: dict[int, list[_Range]] = defaultdict(list)
    sheet = -1
    area = row = column = height = width = 0
    for tag in _ODS_TAG.finditer(xml):
        repeat = int(match[1]) if (match := _ODS_REPEAT.search(tag[2])) else 1
        if tag[1] == b"table":
            sheet, row, height, width = sheet + 1, 0, 0, 0
        elif tag[1] == b"table-row":
            row, column = row + repeat, 0
        else:
            if spans := dict(_ODS_SPAN.findall(tag[2])):
                last = (row - 2 + int(spans.get(b"rows", 1)), column - 1 + int(spans.get(b"columns", 1)))
                merges[sheet].append(((row - 1, column), last))
            column += repeat
            if b"value" in tag[2]:
                height, width = row, max(width, column)
                area = max(area, height * width)
    return area, merges
