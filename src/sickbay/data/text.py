"""Text files to cells: which encoding they have, and what separates their cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from sickbay.data import names
from sickbay.data.cells import Grid, GridBuilder
from sickbay.data.dates import is_value
from sickbay.data.numbers import is_missing
from sickbay.data.reading import LIMITS, SEPARATORS, require_within
from sickbay.errors import InputError, Question

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A table may hold a single accented word, which is too little for a general detector. The code pages in
# wide use are told apart by which of them turns the bytes into the letters of one language. Each entry has
# pages, the likeliest first, and alphabets: those of Latin script without a to z, the others commonest first.
_LATIN = (
    (
        ("cp1252", "mac_roman", "cp850"),
        "éèêëàâçîïôûùœ äöüßé áéíóúñü ãõáàâéêíóôúç àèéìòù åøæäöé áéíóúýðþæö õäöüšž",
    ),
    (("cp1250", "iso8859_2", "cp852"), "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű čćđšž ăâîşţ"),
    (("cp1254",), "çğıöşüâİ"),
    (("cp1257",), "ąčęėįšųūž āčēģīķļņšūž"),
)
_OTHER_SCRIPTS = (
    (("cp1251", "koi8_r", "cp866"), "оаеинрсктвлмдпуягьбызчйхжшцюіїфщэъєёј"),
    (("cp1253", "iso8859_7"), "αοιρνετςκλμσηπίάυέόγδήωύθχβφώξζψϊ"),
    (("cp1256", "iso8859_6"), "الريةمنودبتعسقحهفجكصطأخشزإغضىذثظءئآپچگک"),
    (("cp1255",), "יוהרלתאמבנשעדחקםפסןכגצטזףץך"),
)
# What is never written in the language that has this letter, such as a final form inside a word.
_MISSPELT = {
    "ã": "õ(?!e)",
    "þ": r"\wþ|^ð",
    "ы": "^[ьъыЬЪЫ]",
    "ς": r"ς\w|σ$|[ά-ίό-ώ].*[ά-ίό-ώ]|^[Α-Ϋα-ϋ][α-ϋ]{4,}$",
    "ة": r"[ةى]\w",
    "ם": r"[םןףץך]\w",
}
_SIGNS = "°µ–—’“”€£«»\xa0"
_CHUNK = 1 << 22


def find_encoding(data: bytes, given: str | None, name: str) -> tuple[str, bool]:
    """An encoding that decodes all of `data`, and whether it is a guess."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    stated = marked or given or _unmarked_utf16(data[:2000])
    if not stated and re.search(rb"[\x00-\x08]", data[:2000]):
        remedy = "Save it as CSV, xlsx, xls or ods."
        raise InputError("This is neither a text file nor a workbook.", name, remedy)
    row = _first_bad_row(data, stated or "utf-8")
    if row is None:
        return stated or "utf-8", False
    guess = None if stated else _code_page(data)
    if guess is None:
        remedy = "Name the file's encoding with `reading.encoding`, or save it as UTF-8."
        raise InputError(
            f"This is not {stated or 'utf-8'} text.",
            f"{name}, row {row}",
            remedy,
            Question("reading.encoding", ()),
        )
    return guess, True


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_row(data: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _CHUNK):
        try:
            decoder.decode(data[start : start + _CHUNK], start + _CHUNK >= len(data))
        except UnicodeError as error:
            return data.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
    return None


def _likeness(words: set[bytes], page: str, alphabet: str) -> float:
    """How much the words look like a language when read in a code page: about 1 if they do, 0 if not."""
    # A long alphabet is a whole script, whose rare letters count for less.
    fall = 0.7 / len(alphabet) if len(alphabet) > 20 else 0
    weights = {letter: 1 - fall * rank for rank, letter in enumerate(alphabet)}
    rule = next((rule for letter, rule in _MISSPELT.items() if letter in alphabet), "^$")
    score = letters = 0.0
    for word in (word.decode(page, "replace") for word in words):
        foreign = [letter for letter in word if not letter.isascii()]
        spelled = sum(weights.get(letter, weights.get(letter.lower(), 0)) for letter in foreign)
        cased = word.isupper() or word[1:] == word[1:].lower()
        if not cased or re.search(rule, word) or not re.fullmatch(rf"(?:[^\W\d]|[{_SIGNS}])+", word):
            spelled /= 3
        if word.isupper() and len(word) > 2:
            spelled *= 0.9  # Small letters in one page are often capitals in another.
        signs = 0.9 * sum(letter in _SIGNS for letter in foreign)
        score += (2 * spelled if names.is_familiar(word) else spelled) + signs
        letters += len(foreign)
    return score / max(letters, 1)


def _code_page(data: bytes) -> str | None:
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 1, 0) if first else 0
    sample = data[start : start + 100_000]
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return None  # UTF-8 with a stray byte: a code page would garble all the rest.
    high = b"".join(re.findall(rb"[\x80-\xff]+", sample))
    # Accented letters stand among plain ones; those of other scripts make up whole words.
    in_words = sum(map(len, re.findall(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{3,}+(?![A-Za-z])", sample)))
    families = _OTHER_SCRIPTS if in_words > len(high) / 2 else _LATIN
    words = set(re.findall(rb"[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*", sample[:20_000]))
    # The Windows page is by far the likeliest, so another must be clearly better.
    scores = {
        page: max(_likeness(words, page, alphabet) for alphabet in alphabets.split()) - 0.08 * bool(rank)
        for pages, alphabets in families
        for rank, page in enumerate(pages)
    }
    best = max(scores, key=scores.__getitem__)
    if (len(high) < 8 or scores[best] > 0.55) and _first_bad_row(data, best) is None:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(
        sample[: sample.rfind(b"\n") + 1 or None], cp_exclusion=["utf_16_be", "utf_16_le"]
    ).best()
    options = (match.encoding if match else best, best)
    return next((page for page in options if _first_bad_row(data, page) is None), None)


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
    if best == ",":
        # Decimal commas cut every row but the header.
        rivals = [mark for mark, (values, rows) in fits.items() if values and rows > fits[best][1]]
        best = max(rivals, key=fits.__getitem__, default=best)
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
