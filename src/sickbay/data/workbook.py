"""xlsx, xls and ods files to cells."""

from __future__ import annotations

import functools
import io
import re
import zipfile
import zlib
from typing import Any

from sickbay.data import names
from sickbay.data.cells import Grid, GridBuilder, as_text
from sickbay.data.limits import require_within
from sickbay.data.spellings import is_value
from sickbay.errors import InputError, suggest

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BATCH = 20_000
_XLSX_CELL = re.compile(rb"[<:]c (?:[^<>]{0,200}? )?r=[\"']([A-Z]{1,7})(\d{1,12})[\"'][^<>]*(?<!/)>")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/?)>")
_ODS_REPEAT = re.compile(rb"-repeated=[\"'](\d{1,18})")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, wanted: str | None, name: str) -> tuple[Grid, str, tuple[str, ...]]:
    """A sheet's cells, its name, and a note if it was chosen among several."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _require_modest(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        title = _find_sheet(wanted, book.sheet_names, name) if wanted else _first_with_data(book, name)
        grid = _cells(book.get_sheet_by_name(title), name)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        remedy = "If it is an archive, unpack it; otherwise save it again as xlsx or CSV, without a password."
        raise InputError(f"This cannot be opened as a workbook ({error}).", name, remedy) from None
    others = ", ".join(other for other in book.sheet_names if other != title)
    note = f'Sheet "{title}" was read; `reading.sheet` chooses another ({others}).'
    return grid, title, (note,) if others and not wanted else ()


def _find_sheet(wanted: str, titles: list[str], name: str) -> str:
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {names.key(title): title for title in titles}
    if names.key(wanted) not in known:
        raise InputError(f'There is no sheet "{wanted}".', name, suggest(wanted, titles))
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


def _cells(sheet: Any, name: str) -> Grid:
    builder = GridBuilder(name)
    require_within("columns", sheet.width, name)
    require_within("cells in a sheet", sheet.width * sheet.height, name)
    rows, first = sheet.to_python(), (sheet.start or (0, 0))[0] + 1
    for start in range(0, len(rows), _BATCH):
        batch = [[as_text(cell) for cell in row] for row in rows[start : start + _BATCH]]
        builder.add_rows(batch, range(first + start, first + start + len(batch)))
    return builder.finish()


def _require_modest(data: bytes, name: str) -> None:
    """Refuse what would unpack to a huge size, before it does.

    A sheet is loaded as the whole rectangle round its cells, so two far-apart cells can ask for gigabytes.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        require_within("bytes in a workbook, unpacked", sum(member.file_size for member in members), name)
        for member in members:
            if member.filename == "content.xml":
                require_within("cells in a sheet", _ods_area(archive.read(member)), name)
            elif "worksheets/" in member.filename and member.filename.endswith(".xml"):
                require_within("cells in a sheet", _xlsx_area(archive.read(member)), name)


def _xlsx_area(xml: bytes) -> int:
    height, columns = 0, {b""}
    for cell in _XLSX_CELL.finditer(xml):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    return height * max(functools.reduce(lambda n, letter: 26 * n + letter - 64, word, 0) for word in columns)


def _ods_area(xml: bytes) -> int:
    area = row = column = height = width = 0
    for tag in _ODS_TAG.finditer(xml):
        repeat = int(found[1]) if (found := _ODS_REPEAT.search(tag[2])) else 1
        if tag[1] == b"table":
            row = height = width = 0
        elif tag[1] == b"table-row":
            row, column = row + repeat, 0
        else:
            column += repeat
            if b"value" in tag[2]:
                height, width = row, max(width, column)
                area = max(area, height * width)
    return area
