"""How a command declares a flag of its own in one line."""

import ast
from typing import Any

from typer import Option


def option(
    flag: str, metavar: str | None, text: str, panel: str | None = None, show_default: bool = True
) -> Any:
    """`metavar` is None for a switch. `panel` is the heading under which --help lists it."""
    return Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=show_default)


_RENAMED = {"overrides": "set", "stages": "stage", "act_from": "from", "strengths": "strength"}
_RENAMED |= {"first_cases": "first_case", "folder": "out"}


def as_flag(argument: str, literal: str) -> str:
    """An argument that a sentence names, and perhaps its value, as it is typed in a terminal."""
    flag = _RENAMED.get(argument, argument.removeprefix("reading.")).replace("_", "-")
    try:
        value = ast.literal_eval(literal or "True")
    except (ValueError, SyntaxError):
        return f"--{flag} {literal}"
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if isinstance(value, dict):
        return " ".join(f"--{flag} {name}={_typed(item)}" for name, item in value.items())
    return " ".join(f"--{flag} {_typed(item)}" for item in (value if isinstance(value, list) else [value]))


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
