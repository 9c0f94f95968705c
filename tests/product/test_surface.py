"""The public names: those of the releases still hold, and all are typed, documented and matched by flags."""

import ast
import dataclasses
import doctest
import functools
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sickbay
import sickbay.data
from sickbay.cli.commands import COMMANDS, OUTPUT, READING

PACKAGE = Path(sickbay.__file__).parent
RELEASED = Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()
NAMES = [name for name in sickbay.__all__ if name != "__version__"]
MEMBERS = ["Study.read", "Study.save", "Result.to_frame", "Result.plot", "Result.save"]


def public(name):
    return functools.reduce(getattr, name.split("."), sickbay)


def parameters(name):
    value = public(name)
    return inspect.signature(value.__init__ if name.endswith("Error") else value).parameters


@pytest.mark.parametrize(
    "line", [line for line in RELEASED if "(" in line], ids=lambda line: line.split("(")[0]
)
def test_a_released_call_still_works(line):
    """Arguments may be added, with defaults. A default may give way to None, which stands for it."""
    name, _, arguments = line.partition("(")
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    today = parameters(name)
    by_place = [key for key, old in released.items() if old.kind != old.KEYWORD_ONLY]
    assert [key for key, new in today.items() if new.kind != new.KEYWORD_ONLY][: len(by_place)] == by_place
    for key, old in released.items():
        assert old.default in (old.empty, ...) or today[key].default in (old.default, None), key
    assert all(new.default is not new.empty for key, new in today.items() if key not in released)


@pytest.mark.parametrize(
    "line", [line for line in RELEASED if "(" not in line], ids=lambda line: line.split()[1]
)
def test_a_released_command_keeps_its_flags(line, run):
    _, name, *flags = line.split()
    assert set(flags) <= set(re.findall(r"(?m)(?:^  |/ )(--[\w-]+)", run(name, "--help").stdout))


@pytest.mark.parametrize("name", COMMANDS)
def test_flags_and_keywords_correspond(name):
    flags = [flag.argument for flag in COMMANDS[name][1] if flag not in OUTPUT]
    assert len(set(flags)) == len(flags)
    keywords = set(parameters(name)) - {"progress", "cancel"}
    if "reading" in keywords:
        fields = {field.name for field in dataclasses.fields(sickbay.Reading)}
        assert {flag.argument for flag in READING} == {f"reading.{field}" for field in fields}
        keywords -= fields - set(flags)
    assert {flag.partition(".")[0] for flag in flags} == keywords


def test_no_flag_is_named_below_the_front_ends():
    flags = "|".join({flag.name for _, each in COMMANDS.values() for flag in each if not flag.is_operand})
    named = [
        (path.name, match)
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] not in ("cli", "web")
        for match in re.findall(rf"(?<![\w-])(?:{flags})\b", path.read_text("utf-8"))
    ]
    assert named == []


@pytest.mark.parametrize("name", NAMES + MEMBERS)
def test_every_argument_is_documented(name):
    documented = re.findall(r"(?m)^    (\w+): \S", inspect.getdoc(public(name)))
    if dataclasses.is_dataclass(public(name)):
        documented += re.findall(r'(?m)^    (\w+):.*\n    """', inspect.getsource(public(name)))
    if name.endswith("Error"):
        documented = re.findall(r"(?m)^    (\w+): \S", inspect.getdoc(sickbay.SickbayError))
    # Only verbs make results.
    expected = set() if name == "Result" else set(parameters(name)) - {"self"}
    assert expected - set(documented) == set()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "serve" and not name.endswith("Error")])
def test_the_example_in_the_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(public(name)), {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(test)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_a_type_checker_is_shown_the_same_names():
    source = ast.parse((PACKAGE / "__init__.py").read_text("utf-8"))
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom)]
    shown = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert set(shown) == set(sickbay.__all__)
    assert all(getattr(sickbay, name) is getattr(sys.modules[shown[name]], name) for name in shown)


def test_mypy_catches_slips_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    script = """import sickbay
result = sickbay.analyse("counts.csv", population=763, census=["in_bed"])
sickbay.forecast(result, days=14).save("out")
sickbay.simulate(sickbay.fit("study.toml").study)
sickbay.analyse("counts.csv", populaton=763)
sickbay.analyze("counts.csv")
sickbay.fit("study.toml").paramters
"""
    (tmp_path / "script.py").write_text(script, "utf-8")
    # Reading the libraries' own types would take a minute, and has no part in these slips.
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(PACKAGE.parent), "PYTHONPATH": ""},
        capture_output=True,
        text=True,
    ).stdout
    assert re.findall(r"script.py:(\d): error", printed) == ["5", "6", "7"], printed
    assert 'did you mean "population"' in printed
