"""A study with groups, arrivals, dates, a drift and a data column, with a value or two replaced at random."""

import copy
import datetime
import math
import os
import random

import pandas as pd

import sickbay
from sickbay.model.reproduction import derived_values
from sickbay.study.observations import observations_of

ROWS = pd.DataFrame(
    {"date": [*pd.date_range("2024-01-01", periods=4)] * 2, "age": ["child"] * 4 + ["adult"] * 4}
).assign(cases=2, term=[1, 1, 0.5, 0.5] * 2)
TABLES = {
    "groups": {
        "age": {"sizes": {"child": 300, "adult": 700}, "contacts": [[8, 4], [2, 6]], "reciprocal": True},
        "house": {"sizes": {"a": 0.5, "b": 0.3, "c": 0.2}, "within": "share", "merge": {"b": ["b", "c"]}},
    },
    "parameters": {
        "q": {"bounds": [0, 1], "value": 0.05, "drift": {"every": 7, "sd": 0.2, "until": "2024-01-10"}},
        "s": {"by": "age", "bounds": [0, 3], "values": {"child": 1, "adult": 0.5}},
        "s[child]": 1,
        "change": {"bounds": ["2024-01-02", "2024-01-09"], "value": "2024-01-03"},
        "share": 0.5,
    },
    "define": {"pressure": "contacts(I)"},
    "flows": {
        "S -> I": {"force": "q * s * term * pressure * (1 if t < change else 0.5)"},
        "I -> R": {"after": "gamma(3 * s, 2)"},
        "-> S": {"inflow": {"child": "0.01 * total(N)"}},
        "R ->": {"rate": 0.01},
    },
    "initial": {"S": "rest", "I": {"child, a": 2}, "V": {"count": {"adult": 10}}},
    "protected": ["V"],
    "data": {"group": "age", "first_day": "2023-12-30"},
    "observe": {"cases": {"model": "new(I)", "by": "age", "noise": "negbin(5)"}},
    "totals": {"ill": {"model": "ever(I)", "by": "age", "value": {"child": 40, "adult": 25}}},
    "scenarios": {"shut": {"s": {"child": 0.2}, "from_day": "2024-01-05"}},
}
WORDS = [
    *(
        "",
        " ",
        "age",
        "house",
        "child",
        "a",
        "rest",
        "N",
        "t",
        "term",
        "date",
        "by",
        "count",
        "drift",
        "bounds",
    ),
    *(
        "s",
        "s[child]",
        "s[]",
        "s[",
        "q[child]",
        "I[child, a]",
        "term[child]",
        "q_step_1",
        "->",
        "-> I",
        "I ->",
    ),
    *(
        "total(I)",
        "contacts(N)",
        "contacts(term)",
        "new(I[a])",
        "pressure[a]",
        "binomial(term)",
        "1 / 0",
        "{}",
    ),
    *("2024-02-30", "2199-01-01", "1000-01-01", "2024-01-01 + t"),
]
VALUES = [
    *WORDS,
    *(0, -1, 0.5, 1e-320, 1e300, 10**400, math.inf, math.nan, True, datetime.date(2024, 1, 2)),
    *(
        [],
        [1],
        [[1]],
        [[1, 2], [3]],
        ["child"],
        [0, 0],
        {},
        {"child": 0},
        {"child": "x"},
        {"child": {}},
        {"": 1},
    ),
    *({"by": "age"}, {"by": "house", "value": 1}, TABLES["parameters"]["q"]),
]


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def damaged(rng):
    tables = copy.deepcopy(TABLES)
    for _ in range(rng.choice([1, 1, 2])):
        holder, key = rng.choice([slot for slot in slots(tables) if slot[0] is not tables])
        if (draw := rng.random()) < 0.1:
            del holder[key]
        elif draw < 0.3 and isinstance(holder, dict):
            holder[rng.choice(WORDS)] = holder.pop(key)
        else:
            holder[key] = copy.deepcopy(rng.choice(VALUES))
    return tables


def use(tables):
    study = sickbay.Study(**tables | {"data": tables["data"] | {"file": ROWS}})
    values = study.model.values()
    derived_values(study.model, values)
    observations_of(study)
    study.starting_at(values).files("study.toml")
    return study


def test_any_damage_gives_a_study_or_an_error_with_its_place():
    assert len(sickbay.simulate(use(TABLES), days=3).groups) == 4
    for seed in range(int(os.environ.get("FUZZ_TRIALS", "150"))):
        tables = damaged(random.Random(seed))
        try:
            use(tables)
        except sickbay.InputError as error:
            assert error.place, (seed, error)
