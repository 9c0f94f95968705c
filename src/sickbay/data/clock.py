from sickbay.data.timeline import read_clock, time_columns  # noqa: F401
