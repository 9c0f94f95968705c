import contextlib
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace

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


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """Opens `sickbay serve` on loopback. Gives its process, its address and its temporary folder."""
    pytest.importorskip("uvicorn")

    @contextlib.contextmanager
    def start():
        folder = tmp_path_factory.mktemp("serving")
        command = [sys.executable, "-m", "sickbay", "serve", "--no-browser"]
        settings = os.environ | {"TMPDIR": str(folder)}
        with subprocess.Popen(
            command, cwd=folder, env=settings, stdout=subprocess.PIPE, text=True
        ) as process:
            try:
                yield SimpleNamespace(
                    process=process, address=process.stdout.readline().strip(), folder=folder
                )
            finally:
                process.terminate()

    return start


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A folder with results of every verb, as the releases saved them. They are never to be made again."""
    folder = tmp_path_factory.mktemp("released")
    for path in (Path(__file__).parent / "product").glob("released-*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder, filter="data")
    return folder
