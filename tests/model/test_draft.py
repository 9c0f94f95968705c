"""Edits keep a formula's meaning, and a draft writes back what it read."""

import operator
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sickbay
from sickbay.model.draft import Call, Draft, Estimate, Formula
from sickbay.model.graph import value_of
from sickbay.model.model import parameter
from sickbay.model.parser import parse
from sickbay.study.study import Study

EXAMPLES = Path(sickbay.__file__).parent / "examples"
STUDIES = [
    path for path in sorted(EXAMPLES.glob("*/*.toml")) if "flows" in tomllib.loads(path.read_text("utf-8"))
]
FORMULAS = ["a", 2.5, -3, "-a", "a - b", "a / b", "b ** 2", "1e3 * e3", "a if a < b else -b", "min(a, b + 1)"]
VALUES = {"a": 1.7, "b": 0.6, "e3": 4.0}


def value(formula, **changed):
    return value_of(parse(str(formula), lambda name, _: parameter(name)), VALUES | changed)


@pytest.mark.parametrize("join", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_joined_formulas_keep_their_values(join):
    for left in FORMULAS:
        for right in FORMULAS:
            assert value(join(Formula(left), right)) == pytest.approx(join(value(left), value(right)))


@pytest.mark.parametrize("name", VALUES)
def test_substituting_a_formula_is_substituting_its_value(name):
    for outer in FORMULAS:
        for inner in FORMULAS:
            edited = Formula(outer).substituted({name: inner})
            assert value(edited) == pytest.approx(value(outer, **{name: value(inner)}))


def test_a_function_is_not_the_parameter_of_the_same_name():
    law = Call.read("gamma(1 / gamma,  max(exp, exp(1)) )").substituted({"gamma": "g", "exp": "e"})
    assert law.written == "gamma(1 / g, max(e, exp(1)))"


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_a_study_is_written_back_as_it_was_read(path):
    study = Study.read(path)
    assert Study.from_tables(Draft.read(study.tables).tables(), study.places) == study


def test_an_inserted_stage_can_be_removed_again():
    study = Study.read(EXAMPLES / "library" / "sir.toml")
    draft = Draft.read(study.tables)
    draft.insert("E", "I", Call.of("fixed", draft.estimate("beta", Estimate((0, np.inf), 1))))
    assert draft.tables()["flows"]["E -> I"] == {"after": "fixed(beta_)"}
    draft.remove("E")
    assert draft.pruned().tables() == study.tables
