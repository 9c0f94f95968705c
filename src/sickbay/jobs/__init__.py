"""Running many tasks, with results that do not depend on how many workers there are, or where."""

from sickbay.jobs.attempts import Outcome
from sickbay.jobs.journal import Journal, fingerprint
from sickbay.jobs.progress import announce, listening
from sickbay.jobs.runner import SERIAL, Jobs
from sickbay.jobs.streams import stream

__all__ = [
    "SERIAL",
    "Jobs",
    "Journal",
    "Outcome",
    "announce",
    "fingerprint",
    "listening",
    "stream",
]
