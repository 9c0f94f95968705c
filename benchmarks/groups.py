"""What groups cost: compiling, solving, and compiling a model that is written out by hand.

    python benchmarks/groups.py [REPEATS]

Times are CPU time, the least of the repeats. No machine code is reused, from memory or from disk.
"""

import sys
import time
from unittest import mock

import numpy as np
import pandas as pd
from tables import by_default, publish

import sickbay
from sickbay.engine.compile import routines
from sickbay.engine.deterministic.program import Builder, ever
from sickbay.engine.deterministic.solver import solve
from sickbay.engine.deterministic.trajectory import compiled
from sickbay.model.reproduction import r0


def seir(count, mixing):
    """SEIR with gamma stages, with a contact matrix or with a share of contacts within groups."""
    factor = {"sizes": {f"g{i}": 1000 + i for i in range(count)}}
    if mixing == "contacts":
        factor["contacts"] = np.random.default_rng(0).uniform(0, 2 / count, (count, count))
    else:
        factor["within"] = 0.6
    flows = {
        "S -> E": {"force": "beta * contacts(I)"},
        "E -> I": {"after": "gamma(2, 2.5)"},
        "I -> R": {"after": "gamma(4, 3)"},
    }
    initial = {"S": "rest", "I": {f"g{i}": 1 + i % 2 for i in range(count)}}
    return sickbay.Study(groups={"g": factor}, parameters={"beta": 0.5}, flows=flows, initial=initial).model


def by_hand(count):
    infectious, flows = " + ".join(f"I{i}" for i in range(count)), {}
    for i in range(count):
        flows[f"S{i} -> E{i}"] = {"force": f"beta * (I{i} / 1000 + everyone / N)"}
        flows[f"E{i} -> I{i}"] = {"after": "gamma(2, 2.5)"}
        flows[f"I{i} -> R{i}"] = {"after": "gamma(4, 3)"}
    initial = {f"S{i}": 1000 - (i == 0) for i in range(count)} | {"I0": 1}
    keys = {"parameters": {"beta": 0.25}, "define": {"everyone": infectious}}
    return sickbay.Study(population=1000 * count, flows=flows, initial=initial, **keys).model


def compile_for_a_fit(model):
    Builder(model, [ever(name) for name in model.infectious], ["beta"]).finish()


def run(model):
    values = model.values()
    solve(compiled(model, False)[0], np.array(list(values.values())), 0.25, 100.0)
    r0(model, values)


def seconds(work, make, repeats):
    """Making the model is timed too."""
    times = []
    for _ in range(repeats):
        with mock.patch.object(routines, "_alive", {}), mock.patch.object(routines, "_folder", lambda: None):
            start = time.process_time()
            work(make())
            times.append(time.process_time() - start)
    return min(times)


def main(repeats=5):
    for work in (compile_for_a_fit, run):
        work(seir(2, "within"))
    comparisons = [
        ("Read and compile, contact matrix", compile_for_a_fit, lambda n: seir(n, "contacts"), 1, 16),
        ("Read, compile, solve and find R0, within and between", run, lambda n: seir(n, "within"), 20, 200),
        ("Read and compile, written by hand", compile_for_a_fit, by_hand, 12, 24),
    ]
    rows = [
        (title, *counts, *(seconds(work, lambda make=make, n=n: make(n), repeats) for n in counts))
        for title, work, make, *counts in comparisons
    ]
    rows.append(("The solve alone", 20, 200, *(solving(seir(n, "within"), repeats) for n in (20, 200))))
    cells = [(title, f"{a} and {b}", f"{x:.3f} and {y:.3f}", f"{y / x:.1f}") for title, a, b, x, y in rows]
    publish(
        by_default("groups.md"), "cost", pd.DataFrame(cells, columns=["Work", "Groups", "Seconds", "Ratio"])
    )


def solving(model, repeats):
    program, values = compiled(model, False)[0], np.array(list(model.values().values()))
    return seconds(lambda _: solve(program, values, 0.25, 100.0), lambda: None, repeats)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
