"""The report of the list of examples."""

from __future__ import annotations

from sickbay.report.section import Section
from sickbay.results.example import ExampleNumbers


def sections(numbers: ExampleNumbers) -> list[Section]:
    return [] if numbers.listing is None else [Section("examples", "Examples", table=numbers.listing)]
