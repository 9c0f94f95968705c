"""Files to trusted tables: the one reader behind every command."""

from sickbay.data.counts import Counts, read_counts, read_groups
from sickbay.data.reading import Reading
from sickbay.data.series import Series
from sickbay.data.source import Source, read_table
from sickbay.data.table import Table

__all__ = ["Counts", "Reading", "Series", "Source", "Table", "read_counts", "read_groups", "read_table"]
