"""Decades of weekly surveillance: cut out each outbreak and fit it."""

from sickbay.analyses.seasons.verb import seasons

__all__ = ["seasons"]
