"""The `sickbay` command."""

from __future__ import annotations

import gc
import importlib
from typing import Annotated

import typer

from sickbay.cli.command import as_command
from sickbay.version import __version__

COMMANDS = (
    "analyse",
    "check",
    "simulate",
    "fit",
    "discover",
    "compare",
    "calibrate",
    "forecast",
    "rt",
    "trace",
    "seasons",
    "example",
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sickbay {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Give sickbay an outbreak's counts: it finds the model, says how sure it is, and shows what comes next.

    To begin: sickbay example boarding-school
    """


def build() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_top)
    for name in COMMANDS:
        module = importlib.import_module(f"sickbay.cli.commands.{name}")
        app.command(name)(as_command(getattr(module, name)))
    return app


def main() -> None:
    # Imports and model graphs make many objects and little garbage; collecting often costs a sixth of a run.
    gc.set_threshold(100_000, 20, 100)
    try:
        build()(prog_name="sickbay")
    finally:
        # Python would sweep all of them again as it exits.
        gc.freeze()
