"""sickbay beside its peers: `make bench`, or `python benchmarks/speed.py [--small] [PART...]`.

Each part runs in a process of its own, and checks that the two answers agree before it gives a ratio. A table
is written into docs/performance.md once all its parts have run, unless the run is `--small`.
"""

import argparse
import importlib
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from tables import publish

# Each table's headings, and its parts with their modules in races/.
TABLES = {
    "peers": (
        ["Work", "Peer", "sickbay", "Peer's time", "Times faster"],
        dict.fromkeys(["bootstrap", "fit", "delay", "solve"], "fits")
        | dict.fromkeys(["posterior", "particles"], "sampling")
        | dict.fromkeys(["network", "well_mixed"], "outbreaks"),
    ),
    "waiting": (["Command", "Compiled code", "Now", "Release b05295e", "Ratio"], {"waiting": "scaling"}),
    "threads": (["Work", "Size", "Two threads", "One thread", "Times faster"], {"threads": "scaling"}),
    "tenfold": (["Ten times the", "Measure", "Larger", "Smaller", "Ratio"], {"tenfold": "scaling"}),
}
PARTS = [part for _, parts in TABLES.values() for part in parts]


def run(table, part, small):
    """A part's rows. Peers are imported only now, so that all their threads share one core."""
    warnings.simplefilter("ignore")
    if table == "peers" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from races.timing import Skipped

    try:
        return list(getattr(importlib.import_module(f"races.{TABLES[table][1][part]}"), part)(small))
    except Skipped as reason:
        print(f"{part} was not run: {reason}")
        return []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    for table, (headings, parts) in TABLES.items():
        chosen, rows = [part for part in parts if part in (options.parts or PARTS)], []
        for part in chosen:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                rows += process.submit(run, table, part, options.small).result()
        if rows:
            whole = len(chosen) == len(parts) and not options.small
            publish("performance.md" if whole else None, table, pd.DataFrame(rows, columns=headings))


if __name__ == "__main__":
    main()
