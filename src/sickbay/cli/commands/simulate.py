"""sickbay simulate"""

from functools import partial
from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.flags import option
from sickbay.cli.options import DataFile, Seed, StudyFile, Workers, pairs, parse_number, parse_numbers
from sickbay.cli.reading import ReadingFlags
from sickbay.errors import InputError

_LAYER = "An edge list, complete, random(K), groups(113, 10 x 65) or groups(FILE, COLUMN). Repeat for layers."
_flag = partial(option, panel="Chance and networks", show_default=False)


def simulate(
    study: StudyFile,
    overrides: Any,
    reading: ReadingFlags,
    data: DataFile = None,
    days: Annotated[float | None, Option(help="Days to run. Default: until nobody is ill.")] = None,
    grid: Annotated[
        list[str] | None,
        Option(metavar="NAME=A,B,C", help="Also run these values, or FROM:TO:COUNT of them. Repeatable."),
    ] = None,
    runs: Annotated[int | None, _flag("--runs", "N", "Make this many stochastic runs.")] = None,
    method: Annotated[
        str, _flag("--method", "exact|stepped", "Default: exact below a million people.")
    ] = "auto",
    network: Annotated[list[str] | None, _flag("--network", "LAYER", _LAYER)] = None,
    strength: Annotated[
        list[float] | None, _flag("--strength", "X", "A layer's part in the force; one for each --network.")
    ] = None,
    weight: Annotated[str | None, _flag("--weight", "COL", "The edge lists' column of weights.")] = None,
    directed: Annotated[bool, _flag("--directed", None, "The first column infects the second only.")] = False,
    per_edge: Annotated[bool, _flag("--per-edge", None, "Apply the whole force to every edge.")] = False,
    first_case: Annotated[
        list[str] | None, _flag("--first-case", "LABEL", "Who is infected on day 0. Repeatable.")
    ] = None,
    list_cases: Annotated[
        bool, _flag("--list-cases", None, "Write one run's line list, with who infected whom.")
    ] = False,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Run a model and its scenarios forward: smoothly, by chance, or on a contact network."""
    return sickbay.simulate(
        study,
        days=days,
        runs=runs,
        grid={name: _values(text) for name, text in pairs("--grid", grid).items()},
        method=method,
        network=network or None,
        strengths=strength or None,
        weight=weight,
        directed=directed,
        per_edge=per_edge,
        first_cases=first_case or (),
        list_cases=list_cases,
        data=data,
        overrides=overrides,
        reading=reading,
        seed=seed,
        workers=workers,
    )


def _values(text: str) -> tuple[float, ...]:
    if ":" not in text:
        return parse_numbers("--grid", text)
    numbers = [parse_number("--grid", part) for part in text.split(":")]
    if len(numbers) != 3 or numbers[2] not in range(2, 1000):
        raise InputError(
            f'"{text}" is not FROM:TO:COUNT.', "--grid", "Write 1:2:5 for five values from 1 to 2."
        )
    first, last, count = numbers
    return tuple(float(f"{first + (last - first) * i / (count - 1):.6g}") for i in range(int(count)))
