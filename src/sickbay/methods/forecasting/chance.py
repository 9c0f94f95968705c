"""Stochastic runs that stand, at the origin, where a fitted curve stands.

A run from day 0 takes off early or late by luck, and the data have already told which. So each run is slid
in time until it has infected as many as its curve has by the origin, or, once infections have nearly
ceased, until its stages are as full. What follows is that run's own future. Runs that never get there are
drawn again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.engine.deterministic.program import ever
from sickbay.methods.forecasting.interventions import FIRST_ROW
from sickbay.model.graph import TIME, ZERO, leaves, total
from sickbay.model.model import Model, parameter, size
from sickbay.study.chance import chance_tracks
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

# Above this, runs are slow, and chance is small beside what is not known of the parameters.
MAX_POPULATION = 10_000
_ROUNDS, _READINGS = 30, 300
_LATE = 0.85
# A run that cannot be slid is kept if its infections so far are within this share of the curve's.
_CLOSE = 0.25


@dataclass(frozen=True, eq=False)
class Placed:
    """One batch of runs, made for the `paths`, of which those `kept` are used."""

    purpose: str
    paths: np.ndarray
    kept: np.ndarray
    values: dict[str, Any]

    def read(self, model: Model, tracks: Sequence[ObservedSeries], seed: int) -> np.ndarray:
        """The kept runs' points. Every model gets the same random streams."""
        points, _ = chance_tracks(
            model,
            self.values,
            tracks,
            parameter(FIRST_ROW),
            seed=seed,
            purpose=self.purpose,
            runs=range(len(self.paths)),
            at_least_one=True,
        )
        return points[self.kept]


def gauges(model: Model, days: np.ndarray) -> list[ObservedSeries]:
    """The infections so far, then the people in each stage between infection and recovery."""
    entered = dict.fromkeys(flow.target for flow in model.infections)
    susceptible = {flow.source for flow in model.infections}
    later = model.after_infection - model.reachable(susceptible) - susceptible
    waning = {flow.source for flow in model.flows if flow.target in susceptible}
    ill = {*model.infected, *(flow.source for flow in model.flows if flow.source in later - waning)}
    counted = total(map(ever, entered)), *(size(c) for c in model.compartments if c in ill)
    blank = np.zeros(len(days))
    return [ObservedSeries(Observed("gauge", node), days, blank, blank, blank) for node in counted]


def place_runs(
    model: Model,
    values: Mapping[str, Any],
    origin: float,
    standing: np.ndarray,
    final: np.ndarray,
    seed: int,
    purpose: str,
) -> Iterator[Placed]:
    """`standing` has each curve's gauges at the origin as a row, and `final` its final size."""
    slides = TIME.value not in leaves(*(node for f in model.flows for node in (f.rate, f.share, f.skip)))
    now = values[FIRST_ROW] + origin
    times = np.linspace(0, 1.5 * max(now.max(), 0) + 30, _READINGS)
    if model.step:
        times = np.unique(np.round(times / model.step)) * model.step
    waiting = np.flatnonzero(standing[:, 0] >= 1)
    for attempt in range(_ROUNDS):
        if not len(waiting):
            return
        own = {name: value[waiting] if np.ndim(value) else value for name, value in values.items()}
        named, runs = f"{purpose} {attempt}", range(len(waiting))
        points, _ = chance_tracks(
            model, own, gauges(model, times), ZERO, seed=seed, purpose=named, runs=runs, at_least_one=True
        )
        read, so_far = points.reshape(len(waiting), -1, len(times)), standing[waiting, 0]
        if slides:
            kept, rows = _matched(read, standing[waiting], final[waiting])
            own[FIRST_ROW] = times[rows] - origin
        else:
            reached = read[runs, 0, np.searchsorted(times, now[waiting])]
            kept = np.abs(reached - so_far) <= _CLOSE * so_far + 1
        if kept.any():
            yield Placed(named, waiting, kept, own)
        waiting = waiting[~kept]


def _matched(read: np.ndarray, standing: np.ndarray, final: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which runs come to stand where their curves do, and when. `read` is indexed [run, gauge, time]."""
    infected, so_far = read[:, 0], standing[:, 0]
    rising = np.argmax(infected >= so_far[:, None] - 0.5, axis=1)
    # The reading before is as often the nearer, and always taking the later would hurry every path.
    runs, before = np.arange(len(read)), np.maximum(rising - 1, 0)
    rising -= (rising > 0) & (infected[runs, rising] + infected[runs, before] > 2 * so_far)
    apart = np.sum((np.sqrt(read[:, 1:]) - np.sqrt(standing[:, 1:, None])) ** 2, axis=1)
    falling = np.argmin(np.where(infected > final[:, None] / 2, apart, np.inf), axis=1)
    late = so_far > _LATE * final
    kept = np.where(late, infected[:, -1] > final / 2, infected[:, -1] >= so_far - 0.5)
    return kept, np.where(late, falling, rising)
