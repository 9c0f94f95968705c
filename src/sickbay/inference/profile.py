"""Profiles: walk one quantity away from its estimate, refitting all else, until the data object."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sickbay.inference.curvature import FAR
from sickbay.inference.holding import Held, Holder
from sickbay.inference.quantities import Interval
from sickbay.jobs import SERIAL, Jobs, stream

_MOST_STEPS = 60
_LONGEST_STEP = 0.7
_FRESH_STARTS = 2


@dataclass(frozen=True, eq=False)
class Profile:
    """Points in order of `values`, with a row of `x` for each."""

    label: str
    values: np.ndarray
    objective: np.ndarray
    x: np.ndarray
    interval: Interval


@dataclass(frozen=True, eq=False)
class _Side:
    points: list[Held]
    end: float
    is_open: bool


def profiles(
    holder: Holder, labels: Sequence[str], stride: float = 0.25, seed: int = 0, jobs: Jobs = SERIAL
) -> list[Profile]:
    """Each step aims to cover `stride` of the way from the estimate to the interval's end."""
    tasks = [(label, direction) for label in labels for direction in (-1, 1)]
    sides = jobs.map(functools.partial(_side, holder, stride, seed), tasks, "Profiles")
    found = []
    for label, below, above in zip(labels, sides[::2], sides[1::2], strict=True):
        points = [*below.points[:0:-1], *above.points]
        x, objective = np.array([p.x for p in points]), np.array([p.objective for p in points])
        values = holder.curvature.quantities.at(x)[label]
        order = np.argsort(values, kind="stable")
        interval = Interval(below.end, above.end, below.is_open, above.is_open)
        found.append(Profile(label, values[order], objective[order], x[order], interval))
    return found


def _height(holder: Holder, point: Held) -> float:
    """0 at the optimum and 1 at an interval's end, and linear between them if the profile is a parabola."""
    return math.sqrt(max(point.objective - holder.best.objective, 0) / holder.allowance)


def _side(holder: Holder, stride: float, seed: int, task: tuple[str, int]) -> _Side:
    label, direction = task
    points, beyond = _walk(holder, label, direction, stride, stream(seed, f"profile {label}", direction + 1))
    _smooth(holder, label, points)
    inner = points[-1]
    values = holder.curvature.quantities.at(np.array([inner.x, (beyond or inner).x]))[label]
    if beyond is None or not math.isfinite(beyond.objective):
        return _Side(points, _open_end(holder, label, direction, inner, float(values[0])), True)
    share = (1 - _height(holder, inner)) / (_height(holder, beyond) - _height(holder, inner))
    # The rise may be the work of another parameter's bound, and vanish if that were lifted.
    at_best = holder.relief(label, holder.best.x)
    relieved = holder.relief(label, beyond.x) - at_best
    is_open = at_best < holder.allowance and relieved > (beyond.objective - holder.best.objective) / 2
    return _Side([*points, beyond], float(values[0] + share * (values[1] - values[0])), is_open)


def _smooth(holder: Holder, label: str, points: list[Held]) -> None:
    """Where the walk dropped into a better valley, follow that valley back toward the optimum."""
    bettered = False
    for i in range(len(points) - 2, 0, -1):
        if bettered or points[i].objective > points[i + 1].objective:
            again = holder.hold({label: holder.place(label, points[i].x)}, points[i + 1].x)
            if bettered := again.objective < points[i].objective - 1e-3 * holder.allowance:
                points[i] = again


def _is_lost(holder: Holder, label: str, direction: int, point: Held) -> bool:
    """Whether a walk has gone so far, with no bound ahead to reach, that it is given up."""
    box, names = holder.problem.box, holder.problem.names
    if label in names and math.isfinite((box.upper if direction > 0 else box.lower)[names.index(label)]):
        return False
    place = holder.place(label, point.x)
    if abs(place - holder.place(label, holder.best.x)) <= 2 * FAR:
        return False
    # An estimate of nearly zero is many ratios away from the values that the data rule out.
    return direction < 0 or place > holder.place_of(label, holder.curvature.quantities.highest(label))


def _open_end(holder: Holder, label: str, direction: int, last: Held, value: float) -> float:
    if not _is_lost(holder, label, direction, last):
        return value
    return 0.0 if direction < 0 < value else direction * math.inf


def _walk(
    holder: Holder, label: str, direction: int, stride: float, rng: np.random.Generator
) -> tuple[list[Held], Held | None]:
    """The points inside the interval, from the optimum outward, and the first beyond it, if any."""
    box, points, beyond = holder.problem.box, [holder.best], None
    places, step, retried = [holder.place(label, holder.best.x)], stride * holder.half_width(label), False
    shortest = step / 30
    for _ in range(_MOST_STEPS):
        target, last, earlier = places[-1] + direction * step, points[-1], points[max(-2, -len(points))]
        ahead = step / abs(places[-1] - places[-2]) if len(points) > 1 else 0.0
        start = box.from_unit(box.to_unit(last.x) + ahead * (box.to_unit(last.x) - box.to_unit(earlier.x)))
        point = holder.hold({label: target}, start)
        if _height(holder, point) > 1:
            # The walk may have slid into a worse valley, so an end must survive other starts.
            fresh = box.draw(rng, 0 if retried else _FRESH_STARTS)
            others = holder.hold({label: target}, np.vstack([last.x, fresh]))
            point, retried = min(point, others, key=lambda own: own.objective), True
        place, climb = holder.place(label, point.x), _height(holder, point) - _height(holder, last)
        beyond = point if _height(holder, point) > 1 else None
        if climb > 1.5 * stride and step > shortest:
            step *= max(0.2, min(0.6, stride / climb))
            continue
        if beyond:
            break
        if not direction * (place - places[-1]) > 1e-3 * step:
            return points, None
        points.append(point)
        places.append(place)
        if _is_lost(holder, label, direction, point):
            break
        longest = max(_LONGEST_STEP, abs(place - places[0]) / 2) * stride / 0.25
        step = min(step * float(np.clip(stride / max(abs(climb), 1e-9), 0.5, 2.0)), longest)
    return points, beyond
