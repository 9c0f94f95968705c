"""Text files to cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from sickbay.data.cells import Grid, GridBuilder
from sickbay.data.limits import LIMITS, require_within
from sickbay.data.numbers import is_missing
from sickbay.data.reading import SEPARATORS
from sickbay.data.spellings import is_value
from sickbay.errors import InputError

_BATCH = 1 << 19
# Splits nothing: the separator of a file with one column.
NO_SEPARATOR = "\x1f"


def read_delimited(data: bytes, encoding: str, separator: str | None, name: str) -> tuple[Grid, str]:
    """The cells, and the separator that was used."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding)
    start = stream.read(_BATCH // 4)
    if re.match(r"\s*(<[!?a-zA-Z][^>]*>|\[\s*[\[{]|\{\s*\")", start):
        raise InputError("This is HTML, XML or JSON, not a table.", name, "Save it as CSV, xlsx, xls or ods.")
    declared = re.match(r'"?sep=(.)"?\n', start)
    separator = separator or (declared[1] if declared else _find_separator(start.split("\n")[:300]))
    # Counting bytes refuses an oversized file at once, where parsing up to the limit would take a minute.
    require_within("rows", data.count(b"\n") - 1, name)
    if separator != " ":
        require_within("cells", data.count(separator.encode("utf-8")), name)
    stream.seek(0)
    builder, done = GridBuilder(name), 0
    while lines := _next_lines(stream, name):
        plain = _plain_columns(lines, separator)
        if plain:
            builder.add_columns(plain, np.arange(done + 1, done + len(lines) + 1), len(plain))
            done += len(lines)
        else:
            done = _add_records(builder, lines, stream, separator, done, name)
    return builder.finish(), separator


def _next_lines(stream: io.TextIOWrapper, name: str) -> list[str]:
    text = stream.read(_BATCH)
    text += stream.readline(LIMITS["characters in a line"] + 1)
    lines = text.removesuffix("\n").split("\n") if text else []
    require_within("characters in a line", max(map(len, lines), default=0), name)
    return lines


def _plain_columns(lines: list[str], separator: str) -> list[list[str]] | None:
    """The fast path, for lines without quotes that all have the same number of cells."""
    text = separator.join(lines)
    counts = set(map(str.count, lines, itertools.repeat(separator)))
    if '"' in text or len(counts) > 1:
        return None
    if separator == " " and any(odd in f" {text} " for odd in ("  ", "\t", "#")):
        return None
    cells, width = text.split(separator), counts.pop() + 1
    return [cells[index::width] for index in range(width)]


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (re.sub(r"^# +", "#", line.replace("\t", " ").strip()) for line in lines)
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _add_records(
    builder: GridBuilder, lines: list[str], stream: io.TextIOWrapper, separator: str, done: int, name: str
) -> int:
    """Add the records that start in `lines`, reading on where a quoted cell runs past them."""
    # The blank line at the end shows whether a quote was left open: it would swallow that line.
    reader = _reader(
        itertools.chain(lines, (line.removesuffix("\n") for line in stream), ["", "\x00"]), separator
    )
    records, numbers, read = [], [], 0
    while read < len(lines):
        try:
            record = next(reader)
        except csv.Error:
            record = ["\x00\n"]
        if record and (record[-1].endswith("\x00\n") or _swallows_rows(record, separator)):
            cause = "A quotation mark opens here and is not closed, or a cell is far too long."
            raise InputError(
                cause, f"{name}, row {done + read + 1}", "Close the quotation, or remove the mark."
            )
        records.append(record)
        numbers.append(done + read + 1)
        read = reader.line_num  # type: ignore[attr-defined]
    builder.add_rows(records, numbers)
    return done + read


def _swallows_rows(record: list[str], separator: str) -> bool:
    """Whether a quoted cell holds what look like further rows, as it does between two stray quotes."""
    if "\n" not in "".join(record):
        return False
    inner = [line.split(separator) for cell in record for line in cell.split("\n")[1:]]
    return any(len(cells) >= max(len(record), 2) and is_value(cells[0]) for cells in inner)


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts most lines into equally many cells, and the most of those into values."""
    lines = [line for line in lines if line.strip()]
    lines = [line[:20_000] for line in lines if not line.startswith("#")] or lines
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS.values()}
    spaced = fits.pop(" ")
    most = max(rows for _, rows in fits.values())
    fits = {separator: fit for separator, fit in fits.items() if fit[1] > most / 2}
    best = max(fits, key=fits.__getitem__, default=NO_SEPARATOR)
    values, rows = fits.get(best, (0.0, 0))
    whole = sum(is_value(line.strip(' "')) for line in lines)
    if rows > len(lines) / 2 or (values and rows >= max(whole, spaced[1])):
        return " " if spaced[0] > max(values, 0.9) and spaced[1] >= rows and whole < rows else best
    if whole >= max(spaced[1], rows, 1):
        return NO_SEPARATOR
    if spaced[0] > values or (spaced[1] > 0.8 * len(lines) and not values):
        return " "
    return best if values or rows > len(lines) / 4 else NO_SEPARATOR


def _fit(lines: list[str], separator: str) -> tuple[float, int]:
    """Of the lines with the usual number of cells: the share of values among the cells, and how many."""
    try:
        records = [next(_reader([line], separator)) for line in lines]
    except csv.Error:
        return 0.0, 0
    widths = Counter(len(record) for record in records if len(record) > 1)
    if not widths:
        return 0.0, 0
    width, rows = widths.most_common(1)[0]
    usual = [record for record in records if len(record) == width]
    cells = [cell.strip() for record in usual[len(usual) // 2 :][:20] for cell in record[:50]]
    present = [cell for cell in cells if not is_missing(cell)]
    return round(sum(map(is_value, present)) / max(len(present), 1), 1), rows
