"""sickbay against itself: an earlier release, a second thread, and ten times the work."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import sickbay
from races.fits import problem_of
from races.outbreaks import seir
from races.timing import ROOT, SCHOOL, Skipped, agree, row, timed
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.inference import compiling
from sickbay.inference.fitting import best_fit
from sickbay.inference.intervals.bootstrap import bootstrap
from sickbay.jobs import Jobs
from sickbay.selection.columns import read_columns
from sickbay.selection.ranges import Assumptions
from sickbay.selection.search import Effort, search
from sickbay.selection.space import space_for

RELEASE = "b05295e"


def waiting(small):
    """The whole command with its report, on the clock and on all cores."""
    flags = ["--population", "763", "--census", "in_bed", "--census", "convalescent", "--total", "512"]
    verb = ["check", SCHOOL / "counts.csv"] if small else ["analyse", SCHOOL / "counts.csv", *flags]

    def seconds(source, folder):
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        options = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
        command = [sys.executable, "-m", "sickbay", *verb]
        return timed(lambda: subprocess.run(command, **options), 1, time.perf_counter, warm=False)[0]

    def cold_and_warm(source):
        with tempfile.TemporaryDirectory() as folder:
            return seconds(source, folder), seconds(source, folder)

    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Skipped(f"this checkout lacks the commit {RELEASE}")
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x"], cwd=release, input=archive.stdout, check=True)
        sources = ROOT / "src", Path(release, "src")
        rounds = [[cold_and_warm(source) for source in sources] for _ in range(2 if small else 4)]
    # The first round writes Python's own bytecode, which is no part of the wait that is compared.
    for state, (now, then) in zip(("None yet", "On disk"), np.median(rounds[1:], axis=0).T, strict=True):
        yield row(f"`{verb[0]}` of the boarding school", state, now, then, now / then)


def threads(small):
    fit, count = best_fit(problem_of(SCHOOL / "boarding-school.toml")), 200 if small else 2000
    columns = ["in_bed"] if small else ["in_bed", "convalescent"]
    space = space_for(read_columns(SCHOOL / "counts.csv", None, 763, columns, total=512), Assumptions())

    def searched(workers):
        # A user's search builds its candidates, so this one must not reuse those of the run before.
        compiling._compile.cache_clear()
        return search(space, Effort(), 0, Jobs(workers))[0].objective

    def bootstrapped(workers):
        return bootstrap(fit, count, jobs=Jobs(workers)).optima.objective.sum()

    def simulated(workers):
        return sum(sickbay.simulate(seir(20_000), runs=count // 2, workers=workers)["runs"]["infected"])

    for name, size, work in (
        ("Bootstrap", f"{count:,} replicates", bootstrapped),
        ("Search", "The boarding school", searched),
        ("Stochastic runs", f"{count // 2:,} of 20,000 people", simulated),
    ):
        agree(name, work(2), work(1), 0)
        # In turns, so that a machine whose speed drifts slows both alike.
        rounds = [
            [timed(lambda: work(workers), 1, time.perf_counter, warm=False)[0] for workers in (2, 1)]
            for _ in range(1 if small else 5)
        ]
        two, one = np.median(rounds, axis=0)
        yield row(name, size, two, one, one / two)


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


def _runs(count):
    return lambda: sickbay.simulate(seir(763), runs=count, workers=1)


def _nodes(count):
    return lambda: sickbay.simulate(seir(count), runs=10, network="random(10)", workers=1)


def _outbreaks(count):
    weekly = pd.read_csv(SCHOOL.parent / "seasons" / "weekly.csv")
    town = weekly[weekly.iloc[:, 0] == weekly.iloc[0, 0]].iloc[:, 1:]
    table = pd.concat(town.assign(town=f"town {i}") for i in range(count))
    return lambda: sickbay.seasons(
        table, new="cases", population="people", reading=sickbay.Reading(group="town"), workers=1
    )


def tenfold(small):
    """Memory is the peak that Python's tracemalloc sees, which takes in NumPy's and Numba's arrays."""
    for name, make, count in (
        ("Days", _days, 365),
        ("Compartments", _compartments, 10),
        ("Runs", _runs, 2000),
        ("People on a network", _nodes, 20_000),
        ("Towns in `seasons`", _outbreaks, 2),
    ):
        count, times, peaks = count // 10 if small and count > 100 else count, [], []
        for work in (make(10 * count), make(count)):
            times.append(timed(work, 1 if small else 3)[0])
            tracemalloc.start()
            work()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        yield row(name, "CPU time", *times, times[0] / times[1])
        yield row(name, "Memory", *peaks, peaks[0] / peaks[1], lambda size: f"{size / 1e6:.3g} MB")
