"""Files to trusted tables: the one reader behind every command."""

from sickbay.data.calendar import Calendar, When
from sickbay.data.cells import column_of
from sickbay.data.counts import Counts, over_time, read_counts, read_groups, row_times
from sickbay.data.dates import Times
from sickbay.data.numbers import is_missing
from sickbay.data.reading import Reading
from sickbay.data.series import Series, seems_cumulative
from sickbay.data.table import Source, Table, read_table
from sickbay.data.timeline import read_clock, time_columns

__all__ = [
    "Calendar",
    "Counts",
    "Reading",
    "Series",
    "Source",
    "Table",
    "Times",
    "When",
    "column_of",
    "is_missing",
    "over_time",
    "read_clock",
    "read_counts",
    "read_groups",
    "read_table",
    "row_times",
    "seems_cumulative",
    "time_columns",
]
