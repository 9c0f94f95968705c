"""What every command does around its verb: shared flags, progress, output and exit status."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from sickbay.cli import options
from sickbay.cli.flags import as_flag
from sickbay.cli.reading import reading
from sickbay.errors import InputError, SickbayError, require_choice

if TYPE_CHECKING:
    from sickbay.report.result import Result

# These only look, so they write a folder only when asked to.
_NO_FOLDER = ("check", "example")
_GROUPS: dict[str, Callable[..., Any]] = {
    "overrides": options.overrides,
    "reading": reading,
    "output": options.output,
}


def as_command(parse: Callable[..., Result]) -> Callable[..., None]:
    """Wrap a function from arguments to a result as a command.

    Every command takes --seed and --workers, whether or not it has a use for them.
    """
    own = inspect.signature(parse, eval_str=False).parameters
    groups = {name: group for name, group in _GROUPS.items() if name in own or name == "output"}
    flags = {name: parameter for name, parameter in own.items() if name not in groups}
    for source in (*groups.values(), _always):
        flags |= {n: p for n, p in inspect.signature(source).parameters.items() if n not in flags}

    def command(**given: Any) -> None:
        try:
            made = {name: _call(group, given) for name, group in groups.items()}
            _deliver(parse.__name__, lambda: _call(parse, given | made), made["output"], given)
        except SickbayError as error:
            _fail(error, given["as_json"])
        except MemoryError:
            _fail(SickbayError("There is not enough memory.", remedy="Ask for less work."), given["as_json"])

    parameters = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in flags.values()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in parameters}
    command.__doc__ = parse.__doc__
    return command


def _always(seed: options.Seed = 0, workers: options.Workers = None) -> None: ...


def _call(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    return function(**{name: given[name] for name in inspect.signature(function).parameters})


def _deliver(name: str, work: Callable[[], Result], output: options.Output, given: dict[str, Any]) -> None:
    from sickbay.cli import terminal
    from sickbay.report.folder import claim
    from sickbay.report.result import FIGURE_KINDS, in_words_of

    folder = output.folder
    if folder is None and not output.as_json and name not in _NO_FOLDER:
        folder = Path(f"sickbay-{name}")
    # Refuse before the work, not after it.
    if folder is not None:
        claim(folder)
        _spare_inputs(name, folder, given)
    for kind in output.figures:
        require_choice("--figures", kind, FIGURE_KINDS)
    with terminal.progress():
        result = in_words_of(work(), as_flag)
    if folder is not None:
        result.save(folder, figures=output.figures)
    if output.as_json:
        typer.echo(json.dumps(dict(result), allow_nan=False))
    else:
        terminal.show(result, folder)
    if not result["complete"]:
        raise typer.Exit(1)


def _spare_inputs(name: str, folder: Path, given: dict[str, Any]) -> None:
    """Refuse to replace another command's results when they hold this one's input."""
    from sickbay.report.folder import INDEX

    if not (folder / INDEX).exists() or json.loads((folder / INDEX).read_bytes()).get("command") == name:
        return
    for value in given.values():
        for path in value if isinstance(value, list | tuple) else [value]:
            if isinstance(path, str | Path) and folder.resolve() in Path(os.path.realpath(path)).parents:
                raise InputError(
                    f"Replacing these results would lose {path}.", str(folder), "Give --out another folder."
                )


def _fail(error: SickbayError, as_json: bool) -> None:
    from sickbay.cli import terminal

    error = error.reworded(as_flag)
    if as_json:
        typer.echo(json.dumps({"error": error.fields()}))
    typer.echo(terminal.printable(str(error)), err=True)
    raise typer.Exit(2 if isinstance(error, InputError) else 1)
