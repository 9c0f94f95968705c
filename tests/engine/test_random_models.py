"""Properties that hold for every valid model."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import course

import sickbay


def random_study(seed):
    """Two or three stages with any laws, skips, competing exits and perhaps waning."""
    rng = random.Random(seed)

    def share():
        return round(rng.uniform(0.05, 0.9), 2)

    def law():
        days, other, p = round(rng.uniform(2, 6), 1), round(rng.uniform(2, 6), 1), share()
        smooth = f"{rng.choice(['gamma', 'lognormal', 'weibull'])}({days}, {other})"
        table = f"table(0, {p}, 0, {1 - p:.2f})"
        return rng.choice([f"exponential({days})", f"fixed({days})", f"erlang({days}, 2)", smooth, table])

    stages = ["E", "I", "B"][: rng.randint(2, 3)]
    flows = {"S -> E": {"force": f"{rng.randint(6, 20) / 10} * I / N"}}
    for source, target in zip(stages, [*stages[1:], "R"], strict=True):
        flow = {"after": law()} | ({"skip": share() / 2} if rng.random() < 0.5 else {})
        if rng.random() < 0.5:
            flows[f"{source} -> Q"] = {"rate": share() / 10}
        elif rng.random() < 0.5:
            flow["share"] = 1 - (part := share() / 2)
            flows[f"{source} -> Q"] = {"after": law(), "share": part}
        flows[f"{source} -> {target}"] = flow
    if rng.random() < 0.5:
        flows["R -> S"] = {"after": law()}
    initial = {"S": "rest", "E": {"count": 20, "entered_over": rng.choice([0, 0.5, 3])}}
    return sickbay.Study(population=1000, flows=flows, initial=initial, step=rng.choice([None, None, 1]))


@pytest.mark.parametrize("seed", range(20))
def test_people_are_conserved_and_nothing_is_negative(seed):
    study = random_study(seed)
    found = course(study, 30, 0.25)
    assert sum(found.sizes.values()) == pytest.approx(np.full(len(found.time), 1000), abs=1e-4)
    assert all(curve.min() >= 0 for curve in found.sizes.values())
    assert all(np.diff(curve).min() > -1e-7 for curve in found.ever.values())
    for name, size in found.sizes.items():
        left = sum(found.passed[flow.label] for flow in study.model.flows if flow.source == name)
        assert size == pytest.approx(found.ever[name] - left, abs=1e-4)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.text(max_size=20))
def test_a_saved_study_reads_back_equal(tmp_path_factory, seed, title):
    study = random_study(seed).revised({"title": title})
    path = tmp_path_factory.mktemp("study") / "study.toml"
    study.save(path)
    assert sickbay.Study.read(path) == study
