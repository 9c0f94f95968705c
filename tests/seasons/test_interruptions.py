"""Real processes on the loopback interface, killed midway."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from seasons.simulated import TOWNS, town

import sickbay
from sickbay.jobs import Journal, watched

FRAME = town(*TOWNS["Eastport"])
OPTIONS = {"new": "cases", "population": "people", "draw": {"gamma": (0.2, 2)}, "draws": 9}
FLAGS = ("--new", "cases", "--population", "people", "--draw", "gamma=0.2,2", "--draws", "9")
# Dask serves a few HTTP pages even without its dashboard, on every interface unless told otherwise.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def local():
    return sickbay.seasons(FRAME, workers=1, **OPTIONS)


@contextmanager
def running(folder, *module):
    folder.mkdir(exist_ok=True)
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-m", *module], cwd=folder, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        flags = ("--port", "0", "--scheduler-file", str(contact), *LOOPBACK)
        scheduler = stack.enter_context(running(tmp_path / "scheduler", "dask", "scheduler", *flags))
        wait_until(lambda: contact.exists() and contact.read_bytes().rstrip().endswith(b"}"), scheduler)
        address = json.loads(contact.read_bytes())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        flags = (address, "--no-nanny", "--nthreads", "1", "--local-directory", ".", *LOOPBACK)
        workers = [stack.enter_context(running(tmp_path / name, "dask", "worker", *flags)) for name in "ab"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        killed_at = []

        def kill_a_busy_worker(label, done, total):
            if label == "Fitting" and done >= 5 and not killed_at and all(client.processing().values()):
                workers[0].kill()
                killed_at.append(done)

        with watched(kill_a_busy_worker):
            remote = sickbay.seasons(FRAME, scheduler=address, **OPTIONS)
        assert 5 <= killed_at[0] < 40
        assert len(client.nthreads()) == 1
    assert remote["complete"]
    assert dict(remote) == dict(local)
    assert all(remote.to_frame(name).equals(local.to_frame(name)) for name in local.tables)


def test_a_killed_command_resumes_without_redoing_its_work(run, tmp_path):
    FRAME.to_csv(tmp_path / "weekly.csv", index=False)
    journal = Journal(tmp_path / ".out.resume", str)
    command = ("seasons", "weekly.csv", *FLAGS, "--out", "out", "--workers", "1")
    with running(tmp_path, "sickbay", *command) as process:
        wait_until(lambda: len(journal.read()) >= 5, process)
    finished = len(journal.read())
    assert not (tmp_path / "out").exists()
    resumed = run(*command, "--json")
    assert resumed["resumed"] == finished
    assert resumed["outbreaks"] == run("seasons", "weekly.csv", *FLAGS, "--json")["outbreaks"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "weekly.csv"]


def test_finished_work_outlives_a_folder_that_cannot_be_written(run, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise sickbay.SickbayError("The disk is full.")

    FRAME.to_csv(tmp_path / "weekly.csv", index=False)
    monkeypatch.setattr(sickbay.Result, "save", refuse)
    run("seasons", "weekly.csv", "--new", "cases", status=1)
    assert len(Journal(tmp_path / ".sickbay-seasons.resume", str).read()) == 4


def test_only_fits_whose_inputs_are_unchanged_are_reused(tmp_path):
    def resumed(frame=FRAME, **options):
        options = {"new": "cases", "population": "people", "resume": tmp_path / "fits"} | options
        return sickbay.seasons(frame, **options)["resumed"]

    assert [resumed(), resumed(workers=1)] == [0, 4]
    assert resumed(FRAME.assign(cases=FRAME["cases"] + (FRAME.index == 29))) == 3
    changes = [
        {"seed": 1},
        {"starts": 2},
        {"population": 5e5},
        {"rising": True},
        {"overrides": {"gamma": 0.4}},
    ]
    assert [resumed(**change) for change in changes] == [0] * len(changes)
