"""Files to trusted tables: the one reader behind every command."""

from sickbay.data.calendar import Calendar, When
from sickbay.data.counts import Counts, read_counts, read_groups, row_times
from sickbay.data.numbers import is_missing
from sickbay.data.reading import Reading
from sickbay.data.series import Series, seems_cumulative
from sickbay.data.source import Source, read_table
from sickbay.data.table import Table

__all__ = [
    "Calendar",
    "Counts",
    "Reading",
    "Series",
    "Source",
    "Table",
    "When",
    "is_missing",
    "read_counts",
    "read_groups",
    "read_table",
    "row_times",
    "seems_cumulative",
]
