import numpy as np
import pytest

from sickbay.engine.stochastic.network import on_network
from sickbay.engine.stochastic.runs import Request, well_mixed
from sickbay.study.contacts import build_network
from sickbay.study.study import Study


@pytest.fixture
def sir():
    """Builds an SIR study."""

    def build(people, force="2 * I / N", law="exponential(1)", infected=1, **others):
        flows = {"S -> I": {"force": force}, "I -> R": {"after": law}}
        return Study(population=people, flows=flows, initial={"S": "rest", "I": infected}, **others)

    return build


@pytest.fixture
def runs_of():
    """Runs a model on an engine: "exact", "stepped", or "people", which is a complete graph."""

    def make(model, engine, count, times=(0.0,), limit=1000.0, at_least_one=False):
        values = model.values()
        request = Request(7, "test", range(count), np.array(times, float), limit, at_least_one, entries=True)
        if engine != "people":
            return well_mixed(model, values, request, engine == "stepped")
        contacts = build_network("complete", values["N"]).contacts(incoming=bool(model.step))
        return on_network(model, values, request, contacts)[0]

    return make
