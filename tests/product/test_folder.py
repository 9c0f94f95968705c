import errno
import itertools
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from models import SCHOOL

import sickbay
from sickbay.api.example import ExampleResult
from sickbay.report import folder, saved
from sickbay.results.record import Record


def record(mark, **more):
    tables = {"examples": pd.DataFrame({"name": [mark]}), f"only_{mark}": pd.DataFrame({"x": [1]})}
    return Record("example", mark, tables=tables, files={"study.toml": mark, "data.csv": "1"}, **more)


def save(mark, out, **more):
    made = record(mark, **more)
    folder.replace(out, saved.pack(made, {f"figures/{mark}.png": b"png"}), made.inputs)
    return out


def content(out):
    return {str(p.relative_to(out)): p.is_file() and p.read_bytes() for p in out.rglob("*")}


@pytest.fixture
def out(tmp_path):
    return save("a", tmp_path / "out")


def test_a_folder_of_the_users_is_never_written_to(tmp_path):
    (tmp_path / "result.json").write_text("{}", "utf-8")
    with pytest.raises(sickbay.InputError, match="left alone"):
        save("a", tmp_path)
    assert content(tmp_path) == {"result.json": b"{}"}


def test_what_a_system_leaves_in_an_empty_folder_is_ignored(tmp_path):
    (tmp_path / ".DS_Store").touch()
    (tmp_path / "lost+found").mkdir()
    assert sickbay.load(save("a", tmp_path))["title"] == "a"


def test_only_sickbays_own_files_are_touched(out, tmp_path):
    (out / ".git/refs/tags").mkdir(parents=True)
    out.chmod(0o700)
    (out / "examples.csv").chmod(0o600)
    before = out.stat(), (out / "examples.csv").stat()
    with (out / "log").open("wb", buffering=0) as log:
        log.write(b"one ")
        save("b", out)
        log.write(b"two")
    added = {".git": False, ".git/refs": False, ".git/refs/tags": False, "log": b"one two"}
    assert content(out) == content(save("b", tmp_path / "clean")) | added
    # The folder itself stays, as a mount point must.
    assert os.path.samestat(out.stat(), before[0])
    assert [out.stat().st_mode, (out / "examples.csv").stat().st_mode] == [old.st_mode for old in before]


def test_what_the_user_edited_is_kept(out):
    for text in ("first", "second"):
        (out / "examples.csv").write_text(text, "utf-8")
        save("b", out)
    kept = content(out)
    assert (kept["examples.edited.csv"], kept["examples.edited-2.csv"]) == (b"first", b"second")


def test_an_index_cannot_have_a_file_outside_removed(out, tmp_path):
    (tmp_path / "mine").write_bytes(b"mine")
    index = json.loads((out / "result.json").read_bytes())
    index["files"] |= dict.fromkeys(["../mine", str(tmp_path / "mine")], folder.digest(b"mine"))
    (out / "result.json").write_text(json.dumps(index), "utf-8")
    save("b", out)
    assert (tmp_path / "mine").exists()


def test_a_newer_format_is_neither_read_nor_replaced(out):
    index = out / "result.json"
    index.write_text(json.dumps(json.loads(index.read_bytes()) | {"format": 2}), "utf-8")
    before = content(out)
    with pytest.raises(sickbay.InputError, match="Upgrade sickbay"):
        sickbay.load(index)
    with pytest.raises(sickbay.InputError, match="format 2"):
        save("b", out)
    assert content(out) == before


def test_the_study_that_a_result_was_run_from_survives_it(run):
    sickbay.fit(SCHOOL / "boarding-school.toml", starts=1, intervals="none").save("out")
    study = Path("out/fitted.toml").read_bytes()
    assert "would lose" in run("simulate", "out/fitted.toml", "--out", "out", status=2).stderr
    sickbay.simulate("out/fitted.toml", days=3).save("out")
    assert Path("out/fitted.toml").read_bytes() == study
    assert sickbay.fit("out/fitted.toml", starts=1, intervals="none")["complete"]


def test_an_input_that_is_in_the_way_is_renamed(out):
    save("b", out, inputs={"study.toml": folder.digest(b"a")})
    assert (content(out)["study.input.toml"], content(out)["study.toml"]) == (b"a", b"b")


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_changes_nothing(out, tmp_path, monkeypatch, fault):
    def fail(_):
        raise fault

    before = content(tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    for place in (out, tmp_path / "new"):
        with pytest.raises((sickbay.SickbayError, KeyboardInterrupt)):
            save("b", place)
    assert content(tmp_path) == before


@pytest.mark.parametrize("is_first", [False, True])
def test_a_kill_at_any_step_leaves_one_whole_result_and_no_litter(out, tmp_path, monkeypatch, is_first):
    """A copy of the folder, taken before each change to the disk, is what a kill there would leave."""
    if is_first:
        shutil.rmtree(out)
    before, copies, count = content(out), [], itertools.count()

    def copying(step):
        def run(*arguments, **options):
            copies.append(shutil.copytree(out, tmp_path / str(next(count))))
            return step(*arguments, **options)

        return run

    with monkeypatch.context() as patch:
        for name in ("replace", "fsync", "unlink", "rmdir"):
            patch.setattr(os, name, copying(getattr(os, name)))
        save("b", out)
    for copy in copies:
        folder.claim(copy)
    states = [[before, content(out)].index(content(copy)) for copy in copies]
    assert len(states) > 12
    assert (states, set(states)) == (sorted(states), {0, 1})


def test_saves_and_loads_at_once_meet_only_whole_results(out):
    def work(mark):
        (out / f"{mark}.notes").touch()
        record = saved.unpack(save(mark, out))
        return record.title == record.files["study.toml"] == record.tables["examples"]["name"][0]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, [f"m{index}" for index in range(24)]))
    assert len(list(out.glob("*.notes"))) == 24
    assert [len(list(out.glob(pattern))) for pattern in ("only_*", "*edited*", ".*")] == [1, 0, 0]


def test_a_table_that_is_open_in_a_spreadsheet_loses_neither_result(out, run, monkeypatch):
    def as_on_windows(source, target, move=os.replace):
        if out / "examples.csv" in (source, target):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        move(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    save("a", out)
    before = content(out)
    assert "out-2" in run("example", "--out", out).stderr
    assert content(out) == before
    assert "ship" in sickbay.load("out-2")["examples"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert ExampleResult.of_record(record("a")).save("~/out") == tmp_path / "out"
    assert sickbay.load("~/out")["title"] == "a"


@pytest.mark.parametrize(
    ("change", "said"), [({"command": "foretell"}, "Upgrade"), ({"command": "fit"}, "not whole")]
)
def test_an_index_that_does_not_fit_its_command_is_refused(out, change, said):
    index = out / "result.json"
    index.write_text(json.dumps(json.loads(index.read_bytes()) | change), "utf-8")
    with pytest.raises(sickbay.InputError, match=said):
        sickbay.load(out)
