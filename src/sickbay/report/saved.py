"""The saved form of a record: result.json, CSV tables and text files. It holds no pickles."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sickbay.errors import InputError
from sickbay.report.csv_tables import column_kinds, from_csv, to_csv
from sickbay.report.folder import FORMAT, INDEX, digest, held, require_format
from sickbay.results.record import Record
from sickbay.version import __version__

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
    with held(folder), not_whole(folder):
        index = json.loads((folder / INDEX).read_bytes())
        require_format(index, folder, "Upgrade sickbay to open them.")
        if not index["command"].isidentifier():
            raise ValueError("the command is not a name")
        return Record(
            **{name: index[name] for name in _FIELDS},
            values={key: value for key, value in index.items() if key not in _FIELDS + _LAYOUT},
            tables={name: from_csv(_read(folder, f"{name}.csv"), k) for name, k in index["tables"].items()},
            files={name: _read(folder, name).decode() for name in index["texts"]},
        )


@contextmanager
def not_whole(folder: Path) -> Iterator[None]:
    """Blame the folder for whatever goes wrong in reading it."""
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        remedy = "Give the folder that a sickbay command wrote, with all its files."
        raise InputError(f"These are not whole sickbay results ({error}).", str(folder), remedy) from error


def _read(folder: Path, name: str) -> bytes:
    if Path(name).name != name:
        raise ValueError(f"{name} is outside the folder")
    return (folder / name).read_bytes()
