"""Options that several commands share.

A command's parameter that bears the name of a group below is replaced by that group's flags, and receives
what the group's function makes of them.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sickbay.errors import InputError

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file.", show_default=False)]
TableFile = Annotated[str, Argument(metavar="TABLE", help="A data file, or - for standard input.")]
DataFile = Annotated[
    str | None, Option("--data", metavar="FILE", help="Use this data file instead of the study's own.")
]
Seed = Annotated[int, Option("--seed", min=0, max=2**63 - 1, help="Seed of every random stream.")]
Workers = Annotated[int | None, Option("--workers", min=1, max=1024, help="Threads. Default: all cores.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="tcp://HOST:PORT", help="Run the tasks on this Dask cluster.")
]


@dataclass(frozen=True)
class Output:
    folder: Path | None
    as_json: bool
    figures: tuple[str, ...]


def output(
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Folder for the results. Default: sickbay-COMMAND.")
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the result as JSON. A folder is then written only with --out.")
    ] = False,
    figures: Annotated[
        list[str] | None, Option("--figures", metavar="png|svg", help="Also export the figures. Repeatable.")
    ] = None,
) -> Output:
    return Output(out, as_json, tuple(kind for given in figures or () for kind in given.split(",")))


def overrides(
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter. Repeatable.")
    ] = None,
) -> dict[str, float]:
    return {name: parse_number("--set", text) for name, text in pairs("--set", assignments).items()}


def pairs(flag: str, assignments: list[str] | None) -> dict[str, str]:
    """Repeated NAME=TEXT options, by name."""
    found = {}
    for assignment in assignments or ():
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f'"{assignment}" has no "=".', flag, f"Write {flag} NAME=VALUE.")
        found[name.strip()] = text.strip()
    return found


def parse_number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text}" is not a number.', flag, "Write decimals with a point: 2.5.") from None


def parse_numbers(flag: str, text: str, count: int | None = None) -> tuple[float, ...]:
    """Numbers separated by commas."""
    numbers = tuple(parse_number(flag, part) for part in text.split(","))
    if count is not None and len(numbers) != count:
        raise InputError(f'"{text}" is not {count} numbers.', flag, "Separate the numbers with commas.")
    return numbers


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the verb's own defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}
