"""What `example` says."""

from __future__ import annotations

from pathlib import Path

from sickbay.report.text.tables import TableWords
from sickbay.results.example import ExampleNumbers
from sickbay.results.numbers import Words

TABLES = TableWords()


def words(numbers: ExampleNumbers) -> Words:
    if (about := numbers.about) is None:
        return Words("Bundled examples", ["Give one's name to copy it into this folder."])
    folder = Path(next(iter(numbers.copied or ()), "")).parent
    where = "" if folder == Path() else f", in the folder {folder}"
    tries = [f"Try{where}: {command}" for command in about.commands]
    return Words(
        about.title, [f"Copied {', '.join(numbers.copied or ())}.", f"Source: {about.source}.", *tries]
    )
