"""Line lists: who could have infected whom, and in which room."""

from sickbay.analyses.trace.verb import trace

__all__ = ["trace"]
