"""The `sickbay` command: what is done around every verb. Until a verb runs, nothing heavy is imported."""

from __future__ import annotations

import gc
import inspect
import itertools
import json
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

import sickbay
from sickbay.cli.commands import COMMANDS
from sickbay.errors import InputError, SickbayError, Wording, require_choice, require_range

# These only look, so they write a folder only when asked to.
_NO_FOLDER = ("check", "example")


def main() -> None:
    # Imports and model graphs make many objects and little garbage; collecting often costs a sixth of a run.
    gc.set_threshold(100_000, 20, 100)
    # Our matrices are small and our threads are our own. OpenBLAS's would only spin, and starve those.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build()(prog_name="sickbay")
    finally:
        # Python would sweep all of them again as it exits.
        gc.freeze()


def build() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_top)
    for name, (summary, _) in COMMANDS.items():
        app.command(name, cls=_Panelled, help=summary, short_help=summary)(_command(name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sickbay {sickbay.__version__}")
        raise typer.Exit


def _top(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Give sickbay an outbreak's counts: it finds the model, says how sure it is, and shows what comes next.

    To begin: sickbay example boarding-school
    """


class _Panelled(TyperCommand):
    """Typer shows its panels only in boxes, which cut long flags short on a narrow terminal."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            is_operand = parameter.param_type_name == "argument"
            heading = "Arguments" if is_operand else getattr(parameter, "rich_help_panel", None) or "Output"
            if record := parameter.get_help_record(ctx):
                panels.setdefault(heading, []).append(record)
        for heading, records in panels.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _command(name: str) -> Callable[..., None]:
    flags = {flag.argument.replace(".", "_"): flag for flag in COMMANDS[name][1]}
    run = _serve if name == "serve" else _run

    def command(**texts: Any) -> None:
        given = {key: texts[key] for key in flags if texts[key] not in (None, [], ())}
        try:
            run(name, {flags[key].argument: flags[key].value(text) for key, text in given.items()})
        except SickbayError as error:
            # A remedy's indented lines are alternatives, each to be pasted as a whole command.
            typed = shlex.join(word for key, text in given.items() for word in flags[key].words(text))
            remedy = error.remedy.replace("\n  `", f"\n  sickbay {name} {typed} `")
            error = type(error)(error.cause, error.place, remedy)
            _fail(error.reworded(wording_for(name)), "json" in given)
        except MemoryError:
            _fail(SickbayError("There is not enough memory.", remedy="Ask for less work."), "json" in given)

    parameters = [flag.parameter(key) for key, flag in flags.items()]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def wording_for(name: str) -> Wording:
    """Words a command's own arguments as its flags, and another command's too where a value is given."""
    flags = {flag.argument: flag for flag in COMMANDS[name][1] if not flag.is_operand}
    others = {flag.argument: flag for _, each in COMMANDS.values() for flag in each if not flag.is_operand}

    def wording(argument: str, literal: str) -> str | None:
        flag = flags.get(argument) or (others.get(argument) if literal else None)
        return flag.typed(literal) if flag else None

    return wording


def _serve(name: str, arguments: dict[str, Any]) -> None:
    sickbay.serve(**arguments)


def _run(name: str, arguments: dict[str, Any]) -> None:
    from sickbay.cli import terminal
    from sickbay.report.folder import claim
    from sickbay.report.result import FIGURE_KINDS, in_words_of

    folder, as_json, figures = (arguments.pop(key, None) for key in ("folder", "json", "figures"))
    if folder is None and not as_json and name not in _NO_FOLDER:
        folder = Path(f"sickbay-{name}")
    # Refuse before the work, not after it.
    require_range("seed", arguments.get("seed", 0), 0, 2**63 - 1)
    require_range("workers", arguments.get("workers", 1), 1, 1024)
    for kind in figures or ():
        require_choice("figures", kind, FIGURE_KINDS)
    journal = None
    if folder is not None:
        from sickbay.data.table import expanded

        folder = expanded(folder)
        _spare_inputs(name, folder, claim(folder).command, arguments)
        if name == "seasons" and "resume" not in arguments:
            journal = arguments["resume"] = _journal_for(folder)
    if reading := [key for key in arguments if key.startswith("reading.")]:
        arguments["reading"] = sickbay.Reading(
            **{key.partition(".")[2]: arguments.pop(key) for key in reading}
        )
    with terminal.progress():
        result = in_words_of(getattr(sickbay, name)(**arguments), wording_for(name))
    if folder is not None:
        folder = _save(result, folder, figures or ())
    if journal is not None and not result["unfinished"]:
        journal.unlink(missing_ok=True)
    if as_json:
        typer.echo(json.dumps(dict(result), allow_nan=False))
    else:
        terminal.show(result, folder)
    if not result["complete"]:
        raise typer.Exit(1)


def _save(result: sickbay.Result, folder: Path, figures: Sequence[str]) -> Path:
    """The work is done, so a file that is open in a spreadsheet must not lose it."""
    from sickbay.cli import terminal
    from sickbay.report.folder import FileInUseError

    try:
        return result.save(folder, figures=figures)
    except FileInUseError as error:
        others = (Path(f"{folder.resolve()}-{count}") for count in itertools.count(2))
        other = result.save(next(path for path in others if not path.exists()), figures=figures)
        typer.echo(terminal.printable(f"{error.place}: {error.cause} The results are in {other}."), err=True)
        return other


def _journal_for(folder: Path) -> Path:
    """Beside the folder, or inside one, such as a mounted volume, beside which nothing can be written."""
    folder = folder.resolve()
    if folder.exists() and (os.path.ismount(folder) or not os.access(folder.parent, os.W_OK)):
        return folder / ".sickbay-resume"
    return folder.with_name(f".{folder.name}.resume")


def _spare_inputs(name: str, folder: Path, earlier: str | None, arguments: dict[str, Any]) -> None:
    """Refuse to replace another command's results when they hold this one's input."""
    if earlier in (None, name):
        return
    for value in arguments.values():
        for path in value if isinstance(value, list | tuple) else [value]:
            if not isinstance(path, str | Path) or not os.path.exists(path):  # noqa: PTH110
                continue
            if Path(path).resolve().is_relative_to(folder.resolve()):
                cause = f"Replacing these results would lose {path}."
                raise InputError(cause, str(folder), "Give `folder` another folder.")


def _fail(error: SickbayError, as_json: bool) -> None:
    from sickbay.cli import terminal

    if as_json:
        typer.echo(json.dumps({"error": error.fields()}))
    typer.echo(terminal.printable(str(error)), err=True)
    raise typer.Exit(2 if isinstance(error, InputError) else 1)
