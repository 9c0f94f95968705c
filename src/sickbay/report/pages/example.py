"""The report of the list of examples."""

from __future__ import annotations

from sickbay.analyses.record import Record
from sickbay.report.section import Section


def sections(record: Record) -> list[Section]:
    return [Section(name, "Examples", table=table) for name, table in record.tables.items()]
