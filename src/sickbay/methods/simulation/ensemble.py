"""Many runs of one model, reduced batch by batch so that memory does not grow with runs times days.

A run that has gone still is written no further. So each adds its changes from one time to the next into a
shared table, whose running sum is the sum of the curves. Quantile bands come from the first runs alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sickbay.engine.compile.native import kernel
from sickbay.engine.stochastic.runs import SIZES, Request, Runs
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
    """`sums[major, time]` adds up the minor and the major runs' curves, and `banded` has the first runs' own.

    Those, and the peaks, are summed over any groups. `last`, and `means` at the bands' times, are not.
    """

    last: np.ndarray
    major: np.ndarray
    ended: np.ndarray
    peaks: np.ndarray
    peak_days: np.ndarray
    widths: np.ndarray
    banded: np.ndarray
    sums: np.ndarray
    means: np.ndarray


@dataclass(frozen=True)
class Reduction:
    """What is kept of the runs: the first so many `kinds` of compartment, each summed over its `copies`, with
    bands at these `rows` of the times. A run is major if it infects more than `threshold`.
    """

    kinds: int
    copies: int
    threshold: float
    rows: np.ndarray

    def pooled(self, made: Runs, times: np.ndarray) -> Runs:
        """Peaks of sums are read at the times, since the engines follow single compartments."""
        kinds, stop = self.kinds, SIZES + self.kinds * self.copies
        if self.copies == 1:
            curves, peaks, days = made.curves[..., :stop], made.peaks[:, :kinds], made.peak_days[:, :kinds]
            return replace(
                made,
                curves=np.ascontiguousarray(curves),
                last=made.last[:, :stop],
                peaks=peaks,
                peak_days=days,
            )

        def summed(tallies: np.ndarray) -> np.ndarray:
            by_kind = tallies[..., SIZES:stop].reshape(*tallies.shape[:-1], kinds, -1).sum(axis=-1)
            return np.concatenate([tallies[..., :SIZES], by_kind], axis=-1)

        written = summed(made.read(np.arange(min(made.rows.max() + 1, len(times)))))
        curves, sizes = np.empty((len(written), len(times), SIZES + kinds)), written[..., SIZES:]
        curves[:, : written.shape[1]] = written
        peaks, days = sizes.max(axis=1), times[sizes.argmax(axis=1)]
        return replace(made, curves=curves, last=summed(made.last), peaks=peaks, peak_days=days)


def _batch(runner: Runner, request: Request, reduction: Reduction, banded: int, runs: range) -> Ensemble:
    whole = runner(replace(request, runs=runs))
    made, rows = reduction.pooled(whole, request.times), reduction.rows
    major, widths = made.infected > reduction.threshold, np.empty(made.peaks.shape)
    changes, last = np.zeros((2, *made.curves.shape[1:])), made.last.copy()
    _gather(request.times, made.curves, made.rows, last, made.peaks.copy(), major, changes, widths)
    kept, moving = max(banded - runs.start, 0), rows[: np.searchsorted(rows, made.rows.max()) + 1]
    first = replace(made, curves=made.curves[:kept], rows=made.rows[:kept], last=last[:kept])
    curves = first.read(moving if kept else rows[:1])
    days = np.where(made.peaks > 0, made.peak_days, np.nan)
    totals = np.tile(whole.last[:, : whole.curves.shape[2]].sum(axis=0), (len(rows), 1))
    if whole.curves.shape[2] > made.curves.shape[2]:
        totals[: len(moving)] = whole.read(moving).sum(axis=0)
    return Ensemble(whole.last.copy(), major, made.ended, made.peaks, days, widths, curves, changes, totals)


def run_ensemble(
    runner: Runner, request: Request, compartments: int, reduction: Reduction, jobs: Jobs, label: str
) -> Ensemble:
    """The sums are of whole numbers, so how the runs are cut into batches changes nothing."""
    count, width, rows = len(request.runs), SIZES + reduction.kinds, reduction.rows
    room = _BATCH_NUMBERS // (len(request.times) * (SIZES + compartments))
    size = max(1, min(room, -(-count // (4 * jobs.threads))))
    banded = max(_BAND_NUMBERS // (len(rows) * width), _FEWEST_BANDED)
    batches = [request.runs[first : first + size] for first in range(0, count, size)]
    work = partial(_batch, runner, request, reduction, banded)
    parts: list[Ensemble] = []
    sums, totals = np.zeros((2, len(request.times), width)), np.zeros((len(rows), SIZES + compartments))
    wave = 16 * jobs.threads
    for first in range(0, len(batches), wave):
        announce(label, first * size, count)
        for part in jobs.map(work, batches[first : first + wave], label if len(batches) <= wave else ""):
            sums += part.sums
            totals += part.means
            parts.append(replace(part, sums=sums, means=totals))
    announce(label, count, count)
    each = ("last", "major", "ended", "peaks", "peak_days", "widths")
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in each}
    # Where a batch's runs had all gone still, they stand as they ended.
    length = max(part.banded.shape[1] for part in parts)
    padded = [
        np.pad(p.banded, [(0, 0), (0, length - p.banded.shape[1]), (0, 0)], "edge")
        for p in parts
        if len(p.banded)
    ]
    sums = sums.cumsum(axis=1)
    if compartments == reduction.kinds:
        totals = sums.sum(axis=0)[rows]
    return Ensemble(**joined, banded=np.concatenate(padded), sums=sums, means=totals / count)
