"""Clocks, and the rows of the table."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import sickbay

SCHOOL = Path(sickbay.__file__).parent / "examples" / "boarding-school"
SHARED = Path(__file__).resolve().parents[3] / "shared"
PEERS = Path(__file__).resolve().parents[1] / "peers"


class Skipped(Exception):
    pass


def shared(name):
    if not (SHARED / name).exists():
        raise Skipped(f"../shared/{name} is absent")
    return SHARED / name


def cpu():
    """CPU-seconds of this process and its children, for work on one core."""
    return time.process_time() + os.times().children_user + os.times().children_system


def timed(work, repeats=1, clock=cpu):
    """The least seconds of so many calls, and the last call's value."""
    times = []
    for _ in range(repeats):
        began = clock()
        value = work()
        times.append(clock() - began)
    return min(times), value


def agree(what, ours, theirs, within):
    if not abs(ours - theirs) <= within:
        raise SystemExit(f"{what}: sickbay gives {ours} and its peer {theirs}, so there is no ratio.")


def seconds(value):
    scale, unit = (1, "s") if value >= 0.1 else (1e3, "ms") if value >= 1e-4 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


@dataclass
class Row:
    """The ratio is the other's time over ours; with `at_most` it is ours over the other's."""

    work: str
    against: str
    ours: float
    other: float
    target: float | None
    at_most: bool = False
    show: object = seconds

    def __str__(self):
        ratio = self.ours / self.other if self.at_most else self.other / self.ours
        target = met = ""
        if self.target:
            target = f"{'≤' if self.at_most else '≥'} {self.target:g}"
            met = "yes" if (ratio <= self.target if self.at_most else ratio >= self.target) else "**no**"
        shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        cells = (self.work, self.against, self.show(self.ours), self.show(self.other), shown, target, met)
        return f"| {' | '.join(cells)} |"
