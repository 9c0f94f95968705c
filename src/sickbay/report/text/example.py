"""What `example` says."""

from __future__ import annotations

from sickbay.results.example import ExampleNumbers
from sickbay.results.numbers import Words


def words(numbers: ExampleNumbers) -> Words:
    if (about := numbers.about) is None:
        return Words("Bundled examples", ["Give one's name to copy it into this folder."])
    tries = [f"Try: {command}" for command in about.commands]
    return Words(
        about.title, [f"Copied {', '.join(numbers.copied or ())}.", f"Source: {about.source}.", *tries]
    )
