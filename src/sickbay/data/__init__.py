"""Files to trusted tables: the one reader behind every command."""

from sickbay.data.calendar import Calendar, When
from sickbay.data.cells import column_of
from sickbay.data.counts import Counts, over_time, read_counts, read_groups, row_times
from sickbay.data.dates import Times
from sickbay.data.groups import (
    ContactMatrix,
    Reciprocity,
    Sizes,
    group_column,
    match_labels,
    read_by_group,
    read_contacts,
    read_sizes,
)
from sickbay.data.numbers import is_missing
from sickbay.data.reading import Reading
from sickbay.data.series import Series, seems_cumulative
from sickbay.data.table import Source, Table, read_table
from sickbay.data.timeline import read_clock, time_columns

__all__ = [
    "Calendar",
    "ContactMatrix",
    "Counts",
    "Reading",
    "Reciprocity",
    "Series",
    "Sizes",
    "Source",
    "Table",
    "Times",
    "When",
    "column_of",
    "group_column",
    "is_missing",
    "match_labels",
    "over_time",
    "read_by_group",
    "read_clock",
    "read_contacts",
    "read_counts",
    "read_groups",
    "read_sizes",
    "read_table",
    "row_times",
    "seems_cumulative",
    "time_columns",
]
