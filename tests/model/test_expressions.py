import contextlib
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sickbay import InputError
from sickbay.model.derivatives import derivative
from sickbay.model.graph import value_of
from sickbay.model.model import parameter
from sickbay.model.parser import parse

VALUES = {"a": 1.5, "b": 0.25, "I": 3.0, "lambda": 2.0}


def read(text):
    def resolve(name, counter):
        if name not in VALUES:
            raise InputError(f"{name} is not defined.")
        return parameter(name)

    return parse(text, resolve)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - 1", 0.25),
        ("-a ** 2", -2.25),
        ("2 ** 3 ** 2", 512),
        ("2 ^ -1 / 4 * I", 0.375),
        ("lambda * 1e-1 + .5", 0.7),
        ("max(a, b, I) + min(a, b)", 3.25),
        ("exp(log(a)) + sqrt(b) * sin(0) + cos(0)", 2.5),
        ("1 if a <= 1.5 else 2", 1),
        ("1 if a < 1.5 else 2 if b >= 0.25 else 3", 2),
        ("1 if 0 < b < a and I > 5 else 0", 0),
        ("1 if I > 5 and a > 0 or b < 1 else 0", 1),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, expected):
    assert value_of(read(text), VALUES) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(read(text))) is read(text)


def test_symbolic_derivative():
    slope = derivative(read("a ** I * exp(-a) / sqrt(a)"), parameter("a"))
    assert value_of(slope, VALUES) == pytest.approx(1.5**2.5 * math.exp(-1.5) * (2.5 / 1.5 - 1))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('ran').touch()",
        "a.real",
        "[a]",
        "a == 1",
        "2 a",
        "1 / 0",
        "9 ** 9 ** 9",
        "exp(a, b)",
        "",
        "(" * 500 + "a" + ")" * 500,
        "-" * 1500 + "a",
        "a + " * 1000 + "a",
    ],
)
def test_anything_else_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        read(text)
    assert not list(tmp_path.iterdir())


pieces = [
    *VALUES,
    *"+-*/^(),<>",
    "**",
    "<=",
    " if ",
    " else ",
    " and ",
    "exp(",
    "max(",
    "new(",
    "1",
    "0",
    "2.5e3",
    " ",
]


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.one_of(st.text(), st.lists(st.sampled_from(pieces), max_size=12).map("".join)))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert isinstance(value_of(read(text), VALUES), float)
