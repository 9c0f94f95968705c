import inspect
from pathlib import Path

import typer

import sickbay
from sickbay.cli.app import build

MEMBERS = {
    "Study": ["read", "save", "to_toml"],
    "Result": ["summary", "to_frame", "to_arviz", "plot", "save"],
}


def surface():
    """A line for each public name with its arguments, and for each command with its flags."""
    named = {name: getattr(sickbay, name) for name in sickbay.__all__ if name != "__version__"}
    named |= {
        f"{owner}.{name}": getattr(named[owner], name) for owner, names in MEMBERS.items() for name in names
    }
    del named["Result"]
    lines = []
    for name, value in named.items():
        signature = inspect.signature(value.__init__ if name.endswith("Error") else value)
        bare = [
            parameter.replace(annotation=inspect.Parameter.empty)
            for parameter in signature.parameters.values()
        ]
        lines.append(f"{name}{inspect.Signature(bare)}")
    for name, command in typer.main.get_command(build()).commands.items():
        flags = sorted(
            flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag.startswith("-")
        )
        lines.append(f"sickbay {name} {' '.join(flags)}")
    return lines


def test_the_public_surface_is_as_released():
    """Lines may gain arguments with defaults, and flags. Nothing may go."""
    assert surface() == Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()
