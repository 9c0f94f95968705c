"""xlsx, xls and ods files to cells."""

from __future__ import annotations

import io
import zipfile

from sickbay.data import names
from sickbay.data.cells import Grid, GridBuilder, as_text
from sickbay.data.limits import require_within
from sickbay.errors import InputError, suggest

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, wanted: str | None, name: str) -> tuple[Grid, str, tuple[str, ...]]:
    """A sheet's cells, its name, and a note if it was chosen among several."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                require_within(
                    "bytes in a workbook, unpacked", sum(i.file_size for i in archive.infolist()), name
                )
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _find_sheet(wanted, book.sheet_names, name) if wanted else book.sheet_names[0]
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"This workbook cannot be opened ({error}).", name, "Save it again.") from None
    builder = GridBuilder(name)
    builder.add_rows([[as_text(cell) for cell in row] for row in rows], range(1, len(rows) + 1))
    return builder.finish(), sheet, ()


def _find_sheet(wanted: str, sheets: list[str], name: str) -> str:
    numbered = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    known = numbered | {names.key(sheet): sheet for sheet in sheets}
    if names.key(wanted) not in known:
        raise InputError(f'There is no sheet "{wanted}".', name, suggest(wanted, sheets))
    return known[names.key(wanted)]
