"""How a command declares a flag of its own in one line."""

from typing import Any

from typer import Option


def option(
    flag: str, metavar: str | None, text: str, panel: str | None = None, show_default: bool = True
) -> Any:
    """`metavar` is None for a switch. `panel` is the heading under which --help lists it."""
    return Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=show_default)
