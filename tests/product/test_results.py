import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import course, days_table, sir

import sickbay
from sickbay.api.example import ExampleResult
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
        Record("example", "small", tables={"examples": table.assign(on=pd.Timestamp("2020-02-29"), ok=True)})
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


def test_format_1_still_opens(tmp_path):
    """These files were written by a release, and are never to be made again."""
    kept = Path(__file__).with_name("format-1")
    loaded = sickbay.load(kept)
    assert loaded["objective"] == pytest.approx(783.2, abs=0.1)
    assert loaded.to_frame("fitted")["observed"].sum() == 1559 + 937
    same(loaded, sickbay.load(loaded.save(tmp_path / "again")))
    assert sickbay.fit(kept / "fitted.toml", starts=1)["objective"] == pytest.approx(783.2, abs=0.1)
