"""The plausible set: hold two quantities at each node of a lattice, and refit all else."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from sickbay.inference.holding import Held, Holder
from sickbay.jobs import SERIAL, Jobs

# A lattice's nodes are not free to settle elsewhere, so derived quantities are pulled hard.
_PULL = 60.0
_MISS = 0.1
_SWEEPS = 2


@dataclass(frozen=True, eq=False)
class Lattice:
    """`objective[i, j]` is at `axes[0][i]` and `axes[1][j]`; NaN where no parameters give that pair."""

    labels: tuple[str, str]
    axes: tuple[np.ndarray, np.ndarray]
    objective: np.ndarray
    x: np.ndarray


def lattice(
    holder: Holder, labels: tuple[str, str], axes: tuple[np.ndarray, np.ndarray], jobs: Jobs = SERIAL
) -> Lattice:
    """Lines are walked outward from their best node; then the other way, so that a better valley spreads."""
    places = [
        [holder.place_of(label, value) for value in axis] for label, axis in zip(labels, axes, strict=True)
    ]
    nodes = np.empty((len(axes[0]), len(axes[1])), object)
    for i, j in np.ndindex(nodes.shape):
        nodes[i, j] = {labels[0]: places[0][i], labels[1]: places[1][j]}
    near = [
        int(np.argmin(np.abs(np.array(own) - holder.place(label, holder.best.x))))
        for label, own in zip(labels, places, strict=True)
    ]
    x = np.tile(holder.best.x, (*nodes.shape, 1))
    objective = np.full(nodes.shape, np.inf)
    x[near[0]], objective[near[0]] = _line(holder, (nodes[near[0]], x[near[0]], objective[near[0]], near[1]))
    for _ in range(_SWEEPS):
        for _ in range(2):
            nodes, x, objective = nodes.T, x.swapaxes(0, 1), objective.T
            lines = [(*line, int(np.argmin(line[2]))) for line in zip(nodes, x, objective, strict=True)]
            done = jobs.map(functools.partial(_line, holder), lines, "Plausible set")
            x, objective = (np.array(column) for column in zip(*done, strict=True))
    return Lattice(labels, axes, np.where(np.isfinite(objective), objective, np.nan), x)


def _line(
    holder: Holder, line: tuple[np.ndarray, np.ndarray, np.ndarray, int]
) -> tuple[np.ndarray, np.ndarray]:
    nodes, x, objective, first = line[0], line[1].copy(), line[2].copy(), line[3]
    for i in [*range(first, len(nodes)), *range(first - 1, -1, -1)]:
        found = holder.hold(nodes[i], x[i - int(np.sign(i - first))], _PULL)
        if found.objective < objective[i] and _arrived(holder, nodes[i], found):
            x[i], objective[i] = found
    return x, objective


def _arrived(holder: Holder, node: dict[str, float], found: Held) -> bool:
    return all(
        abs(holder.place(label, found.x) - place) <= _MISS * holder.half_width(label)
        for label, place in node.items()
    )
