"""Moved to runs."""

from sickbay.engine.stochastic.state import SIZES as SIZES
