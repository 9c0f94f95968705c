import csv
import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import course, days_table, sir

import sickbay
from sickbay.api.example import ExampleResult
from sickbay.report import folder
from sickbay.results.record import Record

HOSTILE = "=cmd|'<script>alert(1)</script>$x$ [bold]\x1b[2J"


@pytest.fixture(scope="module")
def result():
    data = days_table(**{HOSTILE: np.round(course(sir(), 30).sizes["I"])})
    free = {"beta": {"bounds": [0.1, 3]}}
    return sickbay.fit(sir(title=HOSTILE, parameters=free, data=data, observe={HOSTILE: {"model": "I"}}))


@pytest.fixture
def small():
    table = pd.DataFrame(
        {
            "text": ["'a", "", "-1", "x\r\ny", "NA"],
            "n": pd.array([1, None, 3, 4, 5]),
            "x": [0.1 + 0.2, np.nan, np.inf, -1, 0],
        }
    )
    return ExampleResult.of_record(
        Record("example", "small", tables={"t": table.assign(on=pd.Timestamp("2020-02-29"), ok=True)})
    )


def same(one, other):
    assert (dict(one), one.tables, one.files) == (dict(other), other.tables, other.files)
    for name in one.tables:
        pd.testing.assert_frame_equal(one.to_frame(name), other.to_frame(name), check_exact=True)


def test_results_load_back_complete(result, small, tmp_path):
    same(small, sickbay.load(small.save(tmp_path / "small")))
    loaded = sickbay.load(result.save(tmp_path / "fit", figures=["png", "svg"]))
    same(result, loaded)
    assert loaded.plot("fit").axes
    assert (tmp_path / "fit/figures/fit.png").read_bytes().startswith(b"\x89PNG")
    assert "<iframe" in loaded._repr_html_()


def test_results_cannot_be_changed(small):
    small["findings"].append("x")
    small.to_frame().pop("n")
    assert (small["findings"], "n" in small.to_frame()) == ([], True)


def test_users_text_stays_text(result, run, tmp_path):
    result.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt;$x$" in page
    for path in (tmp_path / "out").glob("*.csv"):
        assert not [
            cell
            for row in csv.reader(path.read_text("utf-8").splitlines())
            for cell in row
            if cell.startswith("=")
        ]
    shown = run("check", "out/fitted.toml").stdout
    assert "[bold]" in shown
    assert "\x1b[2J" not in shown


def test_a_folder_of_the_users_is_never_replaced(small, tmp_path):
    (tmp_path / "result.json").write_text("{}", "utf-8")
    with pytest.raises(sickbay.InputError, match="left alone"):
        small.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_what_the_user_added_or_edited_is_kept(small, tmp_path):
    out = small.save(tmp_path / "out")
    (out / "notes.txt").write_text("mine", "utf-8")
    (out / "t.csv").write_text("edited", "utf-8")
    same(small, sickbay.load(small.save(out)))
    assert [(out / name).read_text("utf-8") for name in ("notes.txt", "t.edited.csv")] == ["mine", "edited"]


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(small, tmp_path, monkeypatch, fault):
    out = small.save(tmp_path / "out")

    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((sickbay.SickbayError, KeyboardInterrupt)):
        sickbay.example().save(out)
    same(small, sickbay.load(out))
    assert list(tmp_path.iterdir()) == [out]


def test_a_kill_between_the_two_renames_loses_nothing(small, tmp_path):
    out = small.save(tmp_path / "out")
    out.rename(folder._previous(out))
    same(small, sickbay.load(out))


def test_a_newer_format_says_so(small, tmp_path):
    index = small.save(tmp_path / "out") / "result.json"
    index.write_text(json.dumps(json.loads(index.read_bytes()) | {"format": 2}), "utf-8")
    with pytest.raises(sickbay.InputError, match="Upgrade sickbay"):
        sickbay.load(index)


def test_format_1_still_opens(tmp_path):
    """These files were written by a release, and are never to be made again."""
    kept = Path(__file__).with_name("format-1")
    loaded = sickbay.load(kept)
    assert loaded["objective"] == pytest.approx(783.2, abs=0.1)
    assert loaded.to_frame("fitted")["observed"].sum() == 1559 + 937
    same(loaded, sickbay.load(loaded.save(tmp_path / "again")))
    assert sickbay.fit(kept / "fitted.toml", starts=1)["objective"] == pytest.approx(783.2, abs=0.1)


def test_results_that_hold_the_input_are_not_replaced(result, run):
    result.save("out")
    assert "would lose" in run("simulate", "out/fitted.toml", "--out", "out", status=2).stderr
    same(result, sickbay.load("out"))
