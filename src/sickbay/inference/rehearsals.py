"""The smallest jobs that compile the large kernels, for `engine.compile.ahead`."""

from __future__ import annotations

import numpy as np

from sickbay.engine.compile.ahead import Rehearsal
from sickbay.engine.deterministic.delays import locate_preparation
from sickbay.engine.stochastic.runs import Request, well_mixed
from sickbay.inference.problem import Problem
from sickbay.model.model import size
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed
from sickbay.study.study import Study


def _recovery() -> Study:
    parameters, flows = {"gamma": {"bounds": [0.1, 1]}}, {"I -> R": {"rate": "gamma"}}
    return Study(population=10, parameters=parameters, flows=flows, initial={"I": "rest"})


def prepare_delays() -> None:
    locate_preparation()


def optimise() -> None:
    one = np.ones(1)
    series = ObservedSeries(Observed("ill", size("I")), one, one, one, one)
    Problem(_recovery().model, (series,)).minimise(np.array([0.5]))


def run_exactly() -> None:
    well_mixed(
        _recovery().model, {"gamma": 0.5, "N": 10.0}, Request(0, "rehearsal", range(1), np.ones(1), 1.0)
    )


DELAYS = Rehearsal(prepare_delays, ("_prepare",))
OPTIMISER = Rehearsal(optimise, ("descend_many", "penalise", "score", "solve"))
EXACT_RUNS = Rehearsal(run_exactly, ("run_exact",))
