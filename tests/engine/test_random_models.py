"""Properties that hold for every valid model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import course

import sickbay

share = st.floats(0.05, 0.9).map(lambda x: round(x, 2))
days = st.floats(2, 6).map(lambda x: round(x, 1))
law = st.one_of(
    days.map("exponential({})".format),
    days.map("fixed({})".format),
    days.map("erlang({}, 2)".format),
    st.builds("{}({}, {})".format, st.sampled_from(["gamma", "lognormal", "weibull"]), days, days),
    share.map(lambda p: f"table(0, {p}, 0, {1 - p:.2f})"),
)


@st.composite
def studies(draw, population=1000, cycles=True):
    stages = ["E", "I", "B"][: draw(st.integers(2, 3))]
    flows = {"S -> E": {"force": f"{draw(st.integers(6, 20)) / 10} * I / N"}}
    for source, target in zip(stages, [*stages[1:], "R"], strict=True):
        flow = {"after": draw(law)} | ({"skip": draw(share) / 2} if draw(st.booleans()) else {})
        if draw(st.booleans()):
            flows[f"{source} -> Q"] = {"rate": draw(share) / 10}
        elif draw(st.booleans()):
            flow["share"] = 1 - (part := draw(share) / 2)
            flows[f"{source} -> Q"] = {"after": draw(law), "share": part}
        flows[f"{source} -> {target}"] = flow
    if cycles and draw(st.booleans()):
        flows["R -> S"] = {"after": draw(law)}
    initial = {
        "S": "rest",
        "E": {"count": population // 50, "entered_over": draw(st.sampled_from([0, 0.5, 3]))},
    }
    title = draw(st.text(max_size=20))
    step = draw(st.sampled_from([None, None, 1]))
    return sickbay.Study(population=population, flows=flows, initial=initial, step=step, title=title)


quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


@quick
@given(studies())
def test_people_are_conserved_and_nothing_is_negative(study):
    found = course(study, 30, 0.25)
    assert sum(found.sizes.values()) == pytest.approx(np.full(len(found.time), 1000), abs=1e-4)
    assert all(curve.min() >= 0 for curve in found.sizes.values())
    assert all(np.diff(curve).min() > -1e-7 for curve in found.ever.values())
    for name, size in found.sizes.items():
        left = sum(found.passed[flow.label] for flow in study.model.flows if flow.source == name)
        assert size == pytest.approx(found.ever[name] - left, abs=1e-4)


@quick
@given(studies())
def test_a_saved_study_reads_back_equal(tmp_path_factory, study):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    study.save(path)
    assert sickbay.Study.read(path) == study
