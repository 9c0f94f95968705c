"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import re

from sickbay.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A table may hold a single accented word, which is too little for a general detector. The code pages in
# wide use are told apart by which of them turns the bytes into their alphabet's common letters.
_WESTERN = (("cp1252", "mac_roman", "cp850"), "éèêàâçäöüßáíóúñãõåøæîôÉÄÖÜÅ°µ–—’“”€£\xa0")
_CYRILLIC = (("cp1251", "koi8_r", "cp866"), "оеаинтсрвлкмдпуяыь")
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
        raise InputError(f"This is not {stated or 'utf-8'} text.", f"{name}, row {row}", remedy)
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


def _code_page(data: bytes) -> str | None:
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 1, 0) if first else 0
    sample = data[start : start + 100_000]
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return None  # UTF-8 with a stray byte: a code page would garble all the rest.
    high = b"".join(re.findall(rb"[\x80-\xff]+", sample))
    # Accented letters stand among plain ones; Cyrillic letters make up whole words.
    in_words = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    pages, common = _CYRILLIC if in_words > len(high) / 2 else _WESTERN
    scores = {page: sum(map(high.decode(page, "replace").count, common)) for page in pages}
    # The Windows page is by far the likeliest, so another must be clearly better.
    best = max(pages, key=lambda page: scores[page] * (1.3 if page == pages[0] else 1))
    if (len(high) < 8 or scores[best] > 0.5 * len(high)) and _first_bad_row(data, best) is None:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(
        sample[: sample.rfind(b"\n") + 1 or None], cp_exclusion=["utf_16_be", "utf_16_le"]
    ).best()
    options = (match.encoding if match else best, best)
    return next((page for page in options if _first_bad_row(data, page) is None), None)
