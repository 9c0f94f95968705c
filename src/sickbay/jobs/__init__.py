"""Running many tasks, with results that do not depend on how many workers there are, or where."""

from sickbay.jobs.attempts import Outcome
from sickbay.jobs.journal import Journal, fingerprint
from sickbay.jobs.runner import SERIAL, Jobs
from sickbay.jobs.streams import stream
from sickbay.jobs.watching import Cancel, Progress, announce, checkpoint, watched

__all__ = [
    "SERIAL",
    "Cancel",
    "Jobs",
    "Journal",
    "Outcome",
    "Progress",
    "announce",
    "checkpoint",
    "fingerprint",
    "stream",
    "watched",
]
