"""What comes next, what an action would change, and how well such forecasts would have done."""

from sickbay.analyses.forecast.verb import forecast

__all__ = ["forecast"]
