import contextlib
import math
import shutil
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from sickbay.errors import CancelledError, InputError, SickbayError
from sickbay.jobs import SERIAL, Jobs, Journal, checkpoint, cluster, fingerprint, journal, stream, watched


def draw(index):
    return stream(7, "test", index).random()


def root(number):
    time.sleep(0.05 * (number == -1))
    if number < 0:
        raise InputError(f"{number} is negative.", "here", "Drop the sign.")
    return math.sqrt(number)


def test_values_come_in_order_whatever_the_number_of_workers():
    expected = [draw(index) for index in range(40)]
    assert len(set(expected)) == 40
    assert SERIAL.map(draw, range(40)) == Jobs(5).map(draw, range(40)) == expected


@pytest.mark.parametrize("workers", [1, 3])
def test_map_raises_the_first_error_in_order_not_the_quickest(workers):
    with pytest.raises(InputError, match="-1 is negative"):
        Jobs(workers).map(root, [4, -1, -2])


def test_progress_counts_up_to_the_total():
    heard = []
    with watched(lambda *news: heard.append(news)):
        Jobs(2).map(draw, range(3), "Drawing")
        Jobs(2).map(draw, range(3))
    assert heard == [("Drawing", done, 3) for done in range(4)]


def endless(started):
    started.set()
    while True:
        checkpoint()
        time.sleep(0.001)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("method", [Jobs.map, Jobs.attempt, partial(Jobs.attempt, timeout=60)])
def test_cancelling_reaches_tasks_that_are_running_on_any_thread(workers, method):
    cancel = threading.Event()
    with pytest.raises(CancelledError), watched(cancel=cancel):
        method(Jobs(workers), partial(Jobs(2).map, endless), [[cancel] * 2] * 4)


def test_cancelled_work_gives_no_result_though_a_step_swallows_the_error():
    cancel = threading.Event()
    with pytest.raises(CancelledError), watched(cancel=cancel), watched(), contextlib.suppress(SickbayError):
        endless(cancel)
    checkpoint()


def test_an_error_ends_the_tasks_beside_it():
    started = threading.Event()
    with pytest.raises(ZeroDivisionError):
        Jobs(2).map(lambda first: started.wait() / 0 if first else endless(started), [True, False])


@pytest.mark.parametrize("workers", [1, 3])
def test_a_failure_spoils_no_other_task(workers):
    outcomes = Jobs(workers).attempt(root, [4, -1, "nine", 16])
    assert [(o.status, o.value) for o in outcomes] == [
        ("ok", 2),
        ("failed", None),
        ("failed", None),
        ("ok", 4),
    ]
    assert outcomes[1].reason == "here: -1 is negative. Drop the sign."
    assert outcomes[2].reason.startswith("TypeError")


def test_a_task_that_hangs_is_left_behind():
    stuck, free = threading.Event(), threading.Event()
    free.set()
    outcomes = SERIAL.attempt(threading.Event.wait, [free, stuck, free], timeout=0.5)
    stuck.set()
    assert [outcome.status for outcome in outcomes] == ["ok", "timed out", "ok"]


def test_an_overdue_task_stops_between_its_subtasks():
    started = []

    def slow(index):
        started.append(index)
        time.sleep(0.02)

    (outcome,) = SERIAL.attempt(partial(SERIAL.map, slow), [range(1000)], timeout=0.1)
    assert outcome.status == "timed out"
    assert len(started) <= 6


def test_warming_up_is_not_timed():
    (outcome,) = SERIAL.attempt(float, [0.6], timeout=0.5, warm_up=time.sleep)
    assert outcome.value == 0.6


def test_a_journal_saves_finished_work_and_retries_the_rest(tmp_path):
    journal = Journal(tmp_path / "work", fingerprint)
    SERIAL.attempt(root, [2, -2, 9], journal=journal)
    outcomes = SERIAL.attempt(abs, [2, -2, 9, 25], journal=journal)
    assert [(o.value, o.resumed) for o in outcomes] == [(2**0.5, True), (2, False), (3, True), (25, False)]


def test_a_journal_cut_or_damaged_anywhere_gives_no_wrong_value(tmp_path):
    journal = Journal(tmp_path / "work", fingerprint)
    SERIAL.attempt(root, [4, 9], journal=journal)
    whole = journal.path.read_bytes()
    for content in [*(whole[:size] for size in range(len(whole))), whole.replace(b"3.0]", b"8.0]")]:
        journal.path.write_bytes(content)
        assert [outcome.value for outcome in SERIAL.attempt(root, [4, 9], journal=journal)] == [2, 3]
        assert sorted(journal.read().values()) == [2, 3]


def test_someone_elses_file_is_left_alone(tmp_path):
    (tmp_path / "notes").write_bytes(b"mine")
    with pytest.raises(InputError, match="left alone"):
        SERIAL.attempt(root, [4], journal=Journal(tmp_path / "notes", fingerprint))
    assert (tmp_path / "notes").read_bytes() == b"mine"


def test_a_fingerprint_sees_one_bit_of_a_long_array_and_the_version(monkeypatch):
    values = np.ones(5000)
    seen = {fingerprint(values)}
    values[2500] = np.nextafter(1, 2)
    seen.add(fingerprint(values))
    monkeypatch.setattr("sickbay.jobs.journal.source_identity", lambda: "other")
    assert len(seen | {fingerprint(values)}) == 3


def test_importing_the_runner_does_not_load_dask():
    code = "import sys, sickbay.jobs; sys.exit('dask' in sys.modules or 'distributed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("scheduler", ["", "cluster", "tcp://", 8786])
def test_what_is_not_an_address_is_refused_before_connecting(scheduler):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Jobs(scheduler=scheduler)


def test_a_missing_dask_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SickbayError, match=r"sickbay\[cluster\]"):
        Jobs(scheduler=type("Client", (), {"submit": None})()).map(abs, [1])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"protocol": "tcp://", "host": "127.0.0.1", "processes": False, "set_as_default": False}
    # Dask serves a few HTTP pages even without its dashboard, on every interface unless told otherwise.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        n_workers=1, threads_per_worker=2, dashboard_address=None, scheduler_kwargs=quiet, **options
    ) as client:
        yield client


def test_a_cluster_gives_the_values_and_errors_of_a_local_run(client):
    by_client, by_address = Jobs(scheduler=client), Jobs(scheduler=client.scheduler.address)
    assert by_address.map(draw, range(40)) == SERIAL.map(draw, range(40))
    assert by_client.map(len, [(abs, -1), ["a"]]) == [2, 1]
    assert by_client.attempt(root, [4, -1]) == SERIAL.attempt(root, [4, -1])
    with pytest.raises(InputError, match="-1 is negative"):
        by_client.map(root, [4, -1, -2])
    assert client.status == "running"


def test_another_version_of_dask_is_named(client, monkeypatch):
    versions = client.get_versions()
    versions["scheduler"] = {"packages": {"dask": "2023.1.0"}}
    monkeypatch.setattr(client, "get_versions", lambda: versions)
    with pytest.raises(SickbayError, match=r"The scheduler has dask 2023\.1\.0"):
        Jobs(scheduler=client).map(abs, [1])


def test_cancelling_does_not_wait_for_the_cluster(client):
    cancel = threading.Event()
    with pytest.raises(CancelledError), watched(lambda _, done, total: done and cancel.set(), cancel):
        Jobs(scheduler=client).map(time.sleep, [0] + [0.1] * 10_000, "Sleeping")


def test_a_worker_refuses_work_from_other_source_of_the_same_version(tmp_path, monkeypatch):
    package = shutil.copytree(Path(journal.__file__).parent, tmp_path / "jobs")
    monkeypatch.setattr(journal, "__file__", str(package / "journal.py"))
    identify = journal.source_identity.__wrapped__
    before = identify()
    (package / "streams.py").write_text("changed", "utf-8")
    assert identify() != before
    with pytest.raises(SickbayError, match="same commit"):
        cluster._sickbay_task(before, b"", b"")
