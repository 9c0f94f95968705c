"""Time and peak memory of `trace` as simulated outbreaks grow, beside one case-by-case matrix.

Usage: python benchmarks/trace_scale.py
"""

import time
import tracemalloc

import pandas as pd
from tables import publish
from trace_outbreaks import FIXED, LAWS, simulate

import sickbay

SIZES = (2_500, 10_000, 40_000)
CHANCES = {"classroom": (0.03, 0.015), "bedroom": (0.05, 0.03)}


def outbreak_of(cases, laws):
    """The first `cases` of an outbreak in a tenth as many rooms."""
    outbreak = simulate(
        0, people=cases * 6 // 5, sizes=(30, 20), days=60, d_day=12, laws=laws, chances=CHANCES
    )
    outbreak.cases = outbreak.cases.sort_values("onset").head(cases)
    outbreak.options["until"] = outbreak.cases["onset"].max()
    return outbreak


def measure(outbreak, rooms):
    options = {"rooms": outbreak.roster} if rooms else {"population": len(outbreak.roster)}
    options |= {"draws": 200}
    began = time.process_time()
    sickbay.trace(outbreak.cases, workers=1, **outbreak.options, **options)
    seconds = time.process_time() - began
    tracemalloc.start()
    sickbay.trace(outbreak.cases, workers=1, **outbreak.options, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main():
    small = simulate(0, laws=LAWS)
    sickbay.trace(small.cases, draws=100, **small.options)
    rows = []
    for name, laws, rooms in (
        ("Fixed", FIXED, True),
        ("Fixed", FIXED, False),
        ("Laws, 200 draws", LAWS, True),
    ):
        for size in SIZES if laws is FIXED else SIZES[:2]:
            outbreak = outbreak_of(size, laws)
            seconds, peak = measure(outbreak, rooms)
            count = sum(outbreak.roster[kind].nunique() for kind in CHANCES) if rooms else 1
            cases = len(outbreak.cases)
            memory = f"{peak / 1e6:.0f}", f"{peak / (8 * cases**2):.1%}"
            rows.append((name, f"{cases:,}", f"{count:,}", f"{seconds:.1f}", *memory))
    columns = ["Durations", "Cases", "Rooms", "CPU seconds", "Peak MB", "Share of a case-by-case matrix"]
    publish("line-lists.md", "size", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
