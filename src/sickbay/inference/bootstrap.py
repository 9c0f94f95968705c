"""Moved."""  # SHIM

from sickbay.inference.intervals.bootstrap import bootstrap  # noqa: F401
