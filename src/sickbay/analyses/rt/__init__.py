"""The reproduction number over time, by the method of Cori et al. (2013)."""

from sickbay.analyses.rt.verb import rt

__all__ = ["rt"]
