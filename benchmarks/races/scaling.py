"""sickbay against itself: a second thread, and ten times the work."""

import itertools
import time
import tracemalloc

import pandas as pd

import sickbay
from races.fits import problem_of
from races.outbreaks import seir
from races.timing import SCHOOL, Row, agree, timed
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.inference import compiling
from sickbay.inference.bootstrap import bootstrap
from sickbay.inference.fitting import best_fit
from sickbay.jobs import Jobs
from sickbay.selection.columns import read_columns
from sickbay.selection.search import Effort, search
from sickbay.selection.skeleton import space_for


def threads():
    fit = best_fit(problem_of(SCHOOL / "boarding-school.toml"))
    space = space_for(
        read_columns("analyse", SCHOOL / "counts.csv", None, 763, ["in_bed", "convalescent"], total=512), {}
    )

    def searched(workers):
        # A user's search builds its candidates, so this one must not reuse those of the run before.
        compiling._compile.cache_clear()
        return search(space, Effort(), 0, Jobs(workers))[0].objective

    works = {
        "Bootstrap": lambda n: bootstrap(fit, 4000, jobs=Jobs(n)).objective.sum(),
        "Search": searched,
        "Stochastic runs": lambda n: sum(
            sickbay.simulate(seir(20_000), runs=4000, workers=n)["runs"]["infected"]
        ),
    }
    for name, work in works.items():
        (two, found), (one, same) = (
            timed(lambda n=n, work=work: work(n), 2, time.perf_counter) for n in (2, 1)
        )
        agree(name, found, same, 0)
        yield Row(f"{name} on two threads", "One thread", two, one, 1.8)


def _days(count):
    flows = {
        "S -> I": {"force": "0.6 * I / N"},
        "I -> R": {"after": "gamma(3, 4)"},
        "R -> S": {"after": "fixed(30)"},
    }
    study = sickbay.Study(population=1000, flows=flows, initial={"S": "rest", "I": 1})
    return lambda: trajectory(study.model, {}, count)


def _compartments(count):
    names = ["I", *(f"C{i}" for i in range(count - 2))]
    flows = {"S -> I": {"force": "0.6 * I / N"}} | {
        f"{a} -> {b}": {"rate": 0.3} for a, b in itertools.pairwise(names)
    }
    study = sickbay.Study(population=1000, flows=flows, initial={"S": "rest", "I": 1})
    return lambda: trajectory(study.model, {}, 1000)


def _outbreaks(count):
    weekly = pd.read_csv(SCHOOL.parent / "seasons" / "weekly.csv")
    town = weekly[weekly.iloc[:, 0] == weekly.iloc[0, 0]].iloc[:, 1:]
    table = pd.concat(town.assign(town=f"town {i}") for i in range(count))
    return lambda: sickbay.seasons(
        table, new="cases", population="people", reading=sickbay.Reading(group="town"), workers=1
    )


def tenfold():
    """Memory is the peak that Python's tracemalloc sees, which takes in NumPy's and Numba's arrays."""
    sizes = {
        "days": (_days, 365),
        "compartments": (_compartments, 10),
        "runs": (lambda n: lambda: sickbay.simulate(seir(763), runs=n, workers=1), 5000),
        "nodes": (
            lambda n: lambda: sickbay.simulate(seir(n), runs=10, network="random(10)", workers=1),
            20_000,
        ),
        "outbreaks": (_outbreaks, 2),
    }
    for name, (make, count) in sizes.items():
        took, peaks = [], []
        for work in (make(10 * count), make(count)):
            took.append(timed(work, 3)[0])
            tracemalloc.start()
            work()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        yield Row(f"Ten times the {name}: time", "The smaller", *took, 12, at_most=True)
        yield Row(
            f"Ten times the {name}: memory", "The smaller", *peaks, 12, True, lambda b: f"{b / 1e6:.3g} MB"
        )
