import subprocess
import sys
from pathlib import Path

import pytest
from models import SCHOOL

import sickbay
from sickbay.cli.app import wording_for
from sickbay.errors import reworded


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("fit a.toml", {"study": Path("a.toml")}),
        ("compare a b --set x=1 --set y=2", {"studies": ["a", "b"], "overrides": {"x": 1, "y": 2}}),
        ("check a --seed 0 --header 0", {"source": "a", "seed": 0, "reading": sickbay.Reading(header=0)}),
        (
            "check a --closed sat,sun --closed 2024-12-25 --no-line-list",
            {"source": "a", "reading": sickbay.Reading(closed="sat,sun,2024-12-25", line_list=False)},
        ),
        (
            "forecast a --what-if b=min(1,2),from=3 --from -2 --origin 1,2 --backtest",
            {
                "source": "a",
                "what_if": {"b=min(1,2),from=3": {"b": "min(1,2)", "from": "3"}},
                "act_from": "-2",
                "origin": ["1", "2"],
                "backtest": True,
            },
        ),
        (
            "simulate a --grid b=1:2:3 --strength 1 --strength 2",
            {"study": Path("a"), "grid": {"b": (1, 1.5, 2)}, "strengths": [1, 2]},
        ),
        ("rt a --new n --serial-table 0,0.5,0.5", {"table": "a", "new": "n", "serial_table": (0, 0.5, 0.5)}),
        ("rt a --new n --serial-table a,b.csv", {"table": "a", "new": "n", "serial_table": "a,b.csv"}),
        (
            "seasons a --population 1,200 --bounds b=free",
            {"table": "a", "population": 1200, "bounds": {"b": "free"}},
        ),
    ],
)
def test_only_the_flags_that_were_given_reach_the_verb(run, monkeypatch, line, keywords):
    def verb(**given):
        assert given == keywords
        raise sickbay.SickbayError("reached")

    monkeypatch.setitem(vars(sickbay), line.split()[0], verb)
    assert run(*line.split(), "--json", status=1)["error"]["cause"] == "reached"


@pytest.mark.parametrize(
    ("python", "typed"),
    [
        ("`population` and `reading.time`", "--population and --time"),
        ("`bounds={'latent': (1, 2)}`", "--bounds latent=1,2"),
        ("`census=['in bed', 'b']`", "--census 'in bed' --census b"),
        ("`reading.line_list=False`", "--no-line-list"),
        ("`overrides={'beta': 2}`", "--set beta=2"),
        ("`fit` and `beta` are not arguments of analyse", "`fit` and `beta` are not arguments of analyse"),
    ],
)
def test_arguments_are_worded_as_flags(python, typed):
    assert reworded(python, wording_for("analyse")) == typed


def test_help_has_panels_and_loads_no_compiler_or_plotting_library():
    code = "import sys, sickbay.cli.app as app\ntry: app.main()\nfinally: print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", code, "analyse", "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert printed.index("--census") < printed.index("\nReading the data:\n") < printed.index("--encoding")
    assert not {"numba", "llvmlite", "matplotlib", "pandas", "scipy"} & set(printed.split())


def test_a_missing_operand_is_refused(run):
    assert "STUDY" in run("fit", status=2).stderr


@pytest.mark.parametrize(
    "flags",
    [["--set", "betta=1"], ["--set", "beta"], ["--set", "beta=nan"], ["--starts", "0"], ["--seed", "-1"]],
)
def test_a_bad_flag_is_an_error_in_json_too(run, flags):
    error = run("fit", SCHOOL / "boarding-school.toml", *flags, "--json", status=2)["error"]
    assert error["place"] == flags[0]


def test_a_missing_extra_gets_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    flags = ["--scheduler", "tcp://127.0.0.1:1"]
    assert "[cluster]" in run("discover", SCHOOL / "boarding-school.toml", *flags, status=1).stderr


def test_an_example_never_replaces_a_users_file(run, tmp_path):
    (tmp_path / "counts.csv").write_text("mine", "utf-8")
    run("example", "boarding-school", status=2)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["mine"]


def test_a_remedys_alternatives_are_whole_commands(run, monkeypatch):
    def verb(**_):
        raise sickbay.InputError("Which?", remedy="One of:\n  `census=['a', 'b']`")

    monkeypatch.setitem(vars(sickbay), "analyse", verb)
    said = run("analyse", "my counts.csv", "--population", 763, status=2).stderr
    assert "\n  sickbay analyse 'my counts.csv' --population 763 --census a --census b\n" in said
