"""Many runs of one model, boiled down batch by batch so that memory does not grow with runs times days."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sickbay.engine.compile.native import kernel
from sickbay.engine.stochastic.ledger import SIZES
from sickbay.engine.stochastic.runs import Request, Runs
from sickbay.jobs import Jobs, announce

Runner = Callable[[Request], Runs]
# The most numbers that one batch's curves, and all the curves kept for bands, may hold.
_BATCH_NUMBERS, _BAND_NUMBERS = 8_000_000, 20_000_000
_FEWEST_BANDED = 200


def reading_times(limit: float, step: float | None) -> np.ndarray:
    """Every 1/32 day at first, and further apart as days pass; every day is among them up to day 1,024."""
    times, spacing = [0.0], 1 / 32
    while times[-1] < limit:
        if times[-1] >= (256 if spacing < 1 else 1024) * spacing:
            spacing *= 2
        times.append(min(times[-1] + spacing, limit))
    return np.unique(np.floor(np.array(times) / step + 1e-9) * step if step else times)


def band_rows(times: np.ndarray, step: float | None) -> np.ndarray:
    """Which of the times have bands: quarter days at first, then days."""
    wanted = (times % np.where(times < 16, 0.25, 1.0) == 0) | (times == times[-1])
    return np.flatnonzero(wanted | bool(step))


@kernel
def half_width(times: np.ndarray, curve: np.ndarray, peak: float) -> float:
    """Days from first rising through half the peak to last falling through it; NaN if it has yet to fall."""
    first, last, half = 0, len(curve) - 1, peak / 2
    if peak <= 0 or curve[last] > half:
        return math.nan
    while first < last and curve[first] <= half:
        first += 1
    if first == last:
        return 0.0
    while curve[last - 1] <= half:
        last -= 1
    rise = (times[first] - times[first - 1]) * (curve[first] - half) / (curve[first] - curve[first - 1])
    fall = (times[last] - times[last - 1]) * (half - curve[last]) / (curve[last - 1] - curve[last])
    return times[last] - fall - (times[first] - (rise if first else 0.0))


@kernel
def _gather(
    times: np.ndarray,
    curves: np.ndarray,
    rows: np.ndarray,
    last: np.ndarray,
    peaks: np.ndarray,
    major: np.ndarray,
    changes: np.ndarray,
    widths: np.ndarray,
) -> None:
    """Add each run's changes from time to time into `changes[major]`, and measure its curves' widths."""
    for run in range(len(rows)):
        used, kind = min(rows[run] + 1, len(times)), int(major[run])
        for i in range(curves.shape[2]):
            if rows[run] < used:
                curves[run, used - 1, i] = last[run, i]
            changes[kind, 0, i] += curves[run, 0, i]
            for row in range(1, used):
                changes[kind, row, i] += curves[run, row, i] - curves[run, row - 1, i]
            if i >= SIZES:
                widths[run, i - SIZES] = half_width(times, curves[run, :used, i], peaks[run, i - SIZES])


@dataclass(frozen=True)
class Ensemble:
    """`sums[major, time]` adds up the minor and the major runs' curves. `banded` has the first runs' own."""

    last: np.ndarray
    major: np.ndarray
    ended: np.ndarray
    peaks: np.ndarray
    peak_days: np.ndarray
    widths: np.ndarray
    banded: np.ndarray
    sums: np.ndarray


def _batch(
    runner: Runner, request: Request, threshold: float, rows: np.ndarray, banded: int, runs: range
) -> Ensemble:
    made = runner(replace(request, runs=runs))
    major, widths = made.infected > threshold, np.empty(made.peaks.shape)
    changes, last = np.zeros((2, *made.curves.shape[1:])), made.last.copy()
    _gather(request.times, made.curves, made.rows, last, made.peaks.copy(), major, changes, widths)
    kept = max(banded - runs.start, 0)
    own = replace(made, curves=made.curves[:kept], rows=made.rows[:kept], last=last[:kept])
    curves = own.at(rows[rows <= made.rows.max()] if kept else rows[:1])
    days = np.where(made.peaks > 0, made.peak_days, np.nan)
    return Ensemble(last, major, made.ended, made.peaks, days, widths, curves, changes)


def run_ensemble(
    runner: Runner, request: Request, kinds: int, threshold: float, rows: np.ndarray, jobs: Jobs, label: str
) -> Ensemble:
    """The sums are of whole numbers, so how the runs are cut into batches changes nothing."""
    count, width = len(request.runs), SIZES + kinds
    size = max(1, min(_BATCH_NUMBERS // (len(request.times) * width), -(-count // (4 * jobs.threads))))
    banded = max(_BAND_NUMBERS // (len(rows) * width), _FEWEST_BANDED)
    batches = [request.runs[first : first + size] for first in range(0, count, size)]
    work = partial(_batch, runner, request, threshold, rows, banded)
    parts: list[Ensemble] = []
    sums = np.zeros((2, len(request.times), width))
    wave = 16 * jobs.threads
    for first in range(0, len(batches), wave):
        announce(label, first * size, count)
        for part in jobs.map(work, batches[first : first + wave], label * (len(batches) <= wave)):
            sums += part.sums
            parts.append(replace(part, sums=sums))
    announce(label, count, count)
    # Where a batch's runs had all gone still, they stand as they ended.
    length = min(max(part.banded.shape[1] for part in parts) + 1, len(rows))
    curves = np.concatenate(
        [part.last[: len(part.banded), None, :width].repeat(length, axis=1) for part in parts]
    )
    for part, runs in zip(parts, batches, strict=True):
        curves[runs.start : runs.start + len(part.banded), : part.banded.shape[1]] = part.banded
    each = ("last", "major", "ended", "peaks", "peak_days", "widths")
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in each}
    return Ensemble(**joined, banded=curves, sums=sums.cumsum(axis=1))
