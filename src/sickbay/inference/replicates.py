"""Moved."""  # SHIM

from sickbay.inference.intervals.bootstrap import Refitter  # noqa: F401
