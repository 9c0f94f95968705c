import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from models import SCHOOL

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


def test_help_and_import_load_no_compiler_or_plotting_library():
    code = "import sys, sickbay.cli.app as app\ntry: app.main()\nfinally: print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", code, "analyse", "--help"], capture_output=True, text=True, check=True
    )
    assert "--census" in printed.stdout
    assert not {"numba", "llvmlite", "matplotlib", "pandas", "scipy"} & set(printed.stdout.split())


def test_a_missing_extra_gets_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    flags = ["--scheduler", "tcp://127.0.0.1:1"]
    assert "[cluster]" in run("discover", SCHOOL / "boarding-school.toml", *flags, status=1).stderr


def test_an_example_never_replaces_a_users_file(run, tmp_path):
    (tmp_path / "counts.csv").write_text("mine", "utf-8")
    run("example", "boarding-school", status=2)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "flags", [["--set", "betta=1"], ["--set", "beta"], ["--set", "beta=nan"], ["--starts", "0"]]
)
def test_a_bad_flag_is_an_error_in_json_too(run, flags):
    assert (
        run("fit", SCHOOL / "boarding-school.toml", *flags, "--json", status=2)["error"]["place"] == flags[0]
    )
