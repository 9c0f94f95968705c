"""A study as TOML text: reading it, finding a key's line in it, and writing it."""

from __future__ import annotations

import codecs
import contextlib
import functools
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sickbay.data.table import expanded
from sickbay.errors import InputError, SickbayError

MAX_BYTES = 200_000
_ORDER = (
    "format",
    "title",
    "population",
    "step",
    "protected",
    "groups",
    "parameters",
    "define",
    "flows",
    "initial",
    "data",
    "observe",
    "totals",
    "scenarios",
)
_KEY = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+)"""
_PATH = re.compile(rf"\s*(\[?)\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*[\]=]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = f"This file cannot be opened: {getattr(error, 'strerror', error)}."
        raise InputError(cause, str(path), "Check its name.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"A study file is limited to {MAX_BYTES:,} bytes.", str(path), "Is this a data file?"
        )
    return content


def decode(content: bytes, name: str) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError("This is not UTF-8 text.", f"{name}:{line}", "Save the file as UTF-8.") from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, where = str(error).partition(" (at ")
        match = re.match(r"line (\d+)", where)
        remedy = 'Text and keys such as "S -> I" need straight quotes, and each { ... } stays on one line.'
        place = f"{name}:{match[1] if match else len(text.splitlines())}"
        raise InputError(f"This is not valid TOML: {cause[:100]}.", place, remedy) from None


@dataclass(frozen=True)
class Places:
    """Gives "file:line" for a path of keys or, for a study without a file, the path itself."""

    name: str
    text: str = ""
    folder: Path = Path()

    def beside(self, name: str | Path) -> Path:
        """The file that a study means by this name."""
        if "\0" in str(name):
            raise InputError("This is not the name of a file.", remedy="Check it.")
        return Path(os.path.normpath(self.folder / expanded(name)))

    @functools.cached_property
    def _lines(self) -> dict[tuple[str, ...], int]:
        lines: dict[tuple[str, ...], int] = {}
        table: tuple[str, ...] = ()
        for number, line in enumerate(self.text.split("\n"), 1):
            if match := _PATH.match(line):
                path = tuple(key.strip("\"'") for key in re.findall(_KEY, match[2]))
                table, path = (path, path) if match[1] else (table, table + path)
                for length in range(1, min(len(path), 4) + 1):
                    lines.setdefault(path[:length], number)
        return lines

    def __call__(self, *keys: str) -> str:
        if not self.text:
            return ".".join([self.name, *keys])
        known = (self._lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in self._lines)
        return f"{self.name}:{next(known, 1)}"


def to_toml(tables: Mapping[str, Any], comment: str = "") -> str:
    import tomlkit

    def inline(value: Any) -> str:
        if not isinstance(value, Mapping):
            return _portable(tomlkit.item(value).as_string())
        return f"{{ {', '.join(pair(*item) for item in value.items())} }}" if value else "{}"

    def pair(key: str, value: Any) -> str:
        return f"{_portable(tomlkit.key(key).as_string())} = {inline(value)}"

    lines = [f"# {line}" for line in comment.splitlines()]
    for key in (key for key in _ORDER if key in tables):
        if key == "groups":
            for name, factor in tables[key].items():
                lines += [
                    "",
                    f"[groups.{tomlkit.key(name).as_string()}]",
                    *(pair(*item) for item in factor.items()),
                ]
        elif isinstance(tables[key], Mapping) and key != "protected":
            lines += ["", f"[{key}]", *(pair(*item) for item in tables[key].items())]
        else:
            lines.append(pair(key, tables[key]))
    return "\n".join(lines) + "\n"


def _portable(text: str) -> str:
    r"""tomlkit writes the escape character as \e, which only TOML 1.1 knows."""
    return re.sub(r"\\(.)", lambda match: r"\u001b" if match[1] == "e" else match[0], text)


def holds_other(path: Path, content: str) -> bool:
    """Whether writing `content` there would lose something."""
    try:
        return os.path.lexists(path) and path.read_bytes() != content.encode()
    except OSError:
        return True


def write(path: Path, content: str) -> None:
    """Replace a file's content whole or not at all. It keeps its permissions, and a link stays a link."""
    target = Path(os.path.realpath(path))
    unfinished = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}")
    try:
        unfinished.write_bytes(content.encode())
        if target.exists():
            shutil.copymode(target, unfinished)
        unfinished.replace(target)
    except OSError as error:
        raise SickbayError(f"This file cannot be written: {error.strerror}.", str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink()
