import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sickbay.cli.app import build

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Gives the path of a file under ../shared, or skips the test where it is absent."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent; its data may not be committed")
        return SHARED / name

    return find


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in an empty folder and checks its exit status. With --json it gives the result."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, stdin=None):
        done = CliRunner().invoke(build(), [str(a) for a in arguments], input=stdin, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return json.loads(done.stdout) if "--json" in arguments else done

    return invoke
