"""The saved form of a record: result.json, CSV tables and text files. It holds no pickles."""

from __future__ import annotations

import functools
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sickbay.errors import InputError
from sickbay.report.csv_tables import column_kinds, from_csv, to_csv
from sickbay.report.folder import FORMAT, INDEX, digest, held, require_format
from sickbay.results.record import Record
from sickbay.version import __version__

MAX_UNZIPPED_BYTES = 10**9
_FIELDS = ("command", "title", "seed", "inputs", "complete", "findings", "warnings")
_LAYOUT = ("format", "tool", "version", "tables", "texts", "files")


def describe(record: Record) -> dict[str, Any]:
    """The content of result.json, less the list of the folder's files."""
    clashes = set(record.values) & {*_FIELDS, *_LAYOUT}
    if clashes:
        raise ValueError(f"reserved keys among a record's values: {sorted(clashes)}")
    head = {"format": FORMAT, "tool": "sickbay", "version": __version__}
    return head | {name: getattr(record, name) for name in _FIELDS} | dict(record.values)


def pack(record: Record, drawn: Mapping[str, bytes]) -> dict[str, bytes]:
    """Every file of the record's folder. `drawn` holds the report and figures, which loading ignores."""
    files = {f"{name}.csv": to_csv(frame) for name, frame in record.tables.items()}
    files |= {name: text.encode() for name, text in record.files.items()} | dict(drawn)
    index = describe(record) | {
        "tables": {name: column_kinds(frame) for name, frame in record.tables.items()},
        "texts": list(record.files),
        "files": {name: digest(content) for name, content in files.items()},
    }
    return files | {INDEX: json.dumps(index, indent=1, ensure_ascii=False, allow_nan=False).encode()}


def unpack(path: Path) -> Record:
    folder = path.parent if path.name == INDEX else path
    with held(folder), not_whole(folder), _opened(folder) as read:
        index = json.loads(read(INDEX))
        require_format(index, folder, "Upgrade sickbay to open them.")
        if not index["command"].isidentifier():
            raise ValueError("the command is not a name")
        return Record(
            **{name: index[name] for name in _FIELDS},
            values={key: value for key, value in index.items() if key not in _FIELDS + _LAYOUT},
            tables={name: from_csv(read(f"{name}.csv"), kinds) for name, kinds in index["tables"].items()},
            files={name: read(name).decode() for name in index["texts"]},
        )


@contextmanager
def _opened(folder: Path) -> Iterator[Callable[[str], bytes]]:
    """A reader of the files in a folder, or in the page's download of one."""
    if not folder.is_file():
        yield functools.partial(_read, folder)
        return
    with zipfile.ZipFile(folder) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
            raise InputError("This holds over 1 GB.", str(folder), "Unpack it, and give the folder.")
        yield archive.read


@contextmanager
def not_whole(folder: Path) -> Iterator[None]:
    """Blame the folder for whatever goes wrong in reading it."""
    try:
        yield
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        remedy = "Give the folder that sickbay wrote, with all its files."
        raise InputError(f"These are not whole sickbay results ({error}).", str(folder), remedy) from error


def _read(folder: Path, name: str) -> bytes:
    if Path(name).name != name:
        raise ValueError(f"{name} is outside the folder")
    return (folder / name).read_bytes()
