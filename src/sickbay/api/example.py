"""The bundled examples."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path

import pandas as pd

from sickbay.data.table import expanded
from sickbay.errors import InputError, SickbayError, suggest
from sickbay.report.result import Result
from sickbay.report.text.example import words
from sickbay.results.example import About, ExampleNumbers

EXAMPLES = Path(__file__).parents[1] / "examples"
DISEASES = EXAMPLES.with_name("diseases")
_ABOUT = "about.toml"


class ExampleResult(Result, ExampleNumbers):
    """What `example` returns."""


def example(
    name: str | None = None, *, into: str | os.PathLike[str] = ".", seed: int = 0, workers: int | None = None
) -> ExampleResult:
    """List the bundled examples, or copy one's files into a folder. No file of the user's is replaced.

    Args:
        name: The example to copy. Without one, all are listed.
        into: The folder to copy it into, which is made if need be.
        seed: Unused; every verb takes it.
        workers: Unused; every verb takes it.

    Returns:
        The `examples`, or the files `copied` and the `commands` to try.

    Example:
        >>> import sickbay
        >>> sickbay.example("boarding-school", into="school").commands[1]
        'sickbay fit boarding-school.toml'
    """
    known = {path.parent.name: _about(path) for path in sorted(EXAMPLES.glob(f"*/{_ABOUT}"))}
    if name is None:
        listing = pd.DataFrame({"name": list(known), "title": [about.title for about in known.values()]})
        numbers = ExampleNumbers(examples=known, listing=listing)
    elif name in known:
        copied = _copy(DISEASES if name == "diseases" else EXAMPLES / name, expanded(into))
        numbers = ExampleNumbers(copied=copied, commands=known[name].commands, about=known[name])
    else:
        raise InputError(f'"{name}" is not a bundled example.', remedy=suggest(name, known))
    return ExampleResult(numbers, words(numbers))


def _about(path: Path) -> About:
    keys = tomllib.loads(path.read_text("utf-8"))
    return About(keys["title"], keys["source"], tuple(keys["commands"]))


def _copy(source: Path, folder: Path) -> tuple[str, ...]:
    files = {
        folder / path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.name != _ABOUT
    }
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                cause = "This file exists already, so nothing was copied."
                raise InputError(cause, str(target), "Use an empty folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise SickbayError(f"The example could not be copied: {error.strerror}.", str(folder)) from error
    return tuple(map(str, files))
