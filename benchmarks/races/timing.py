"""Clocks, equal accuracy, and the rows of the tables."""

import statistics
import time
from pathlib import Path

import sickbay

ROOT = Path(__file__).resolve().parents[2]
SCHOOL = Path(sickbay.__file__).parent / "examples" / "boarding-school"
SHARED = ROOT.parent / "shared"
# Tolerances from loose to tight, in steps of half a power of ten.
LADDER = [10 ** (-half / 2) for half in range(21)]


class Skipped(Exception):
    pass


def shared(name):
    if not (SHARED / name).exists():
        raise Skipped(f"../shared/{name} is absent")
    return SHARED / name


def timed(work, repeats=3, clock=time.process_time, warm=True):
    """The median seconds of so many calls, and the last call's value. A `warm` first call is not counted."""
    times = []
    for _ in range(repeats + warm):
        began = clock()
        value = work()
        times.append(clock() - began)
    return statistics.median(times[warm:]), value


def loosest(what, error_at, ours):
    """The peer's loosest tolerance at which its error is no larger than ours."""
    for tolerance in LADDER:
        if (error := error_at(tolerance)) <= ours:
            print(f"{what}: {error:.2g} at a tolerance of {tolerance:.1g}, where sickbay's is {ours:.2g}")
            return tolerance
    raise SystemExit(f"{what} never comes down to sickbay's {ours:.2g}, so there is no ratio.")


def agree(what, ours, theirs, within):
    if not abs(ours - theirs) <= within:
        raise SystemExit(f"{what}: sickbay gives {ours} and its peer {theirs}, so there is no ratio.")


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(value):
    scale, unit = next(
        (s, u) for s, u in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")) if value * s >= 1 or s > 1e6
    )
    return f"{_figure(value * scale)} {unit}"


def row(work, note, first, second, ratio, show=seconds):
    return work, note, show(first), show(second), _figure(ratio)


def race(work, peer, ours, theirs):
    return row(work, peer, ours, theirs, theirs / ours)
