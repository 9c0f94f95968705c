"""A forecast as equally likely paths, and the same paths under each action."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sickbay.engine.deterministic.status import require_solved
from sickbay.inference.problem import Problem
from sickbay.study.observations import ObservedSeries


@dataclass(frozen=True, eq=False)
class Paths:
    """One entry for each path. `expected` and `reported` are indexed [path, series, day].

    `expected` lacks the noise of reporting. `cases` is the outbreak's final size, and `ended` the first day
    from which nobody is ill, or infinity if that is beyond the last day.
    """

    expected: np.ndarray
    reported: np.ndarray
    cases: np.ndarray
    ended: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Paths]) -> Paths:
        return cls(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(cls)))


@dataclass(frozen=True, eq=False)
class Outlook:
    """`series` holds the counts up to the origin. `paths` has those of no action, then those of each action.

    `models` describes the ensemble's members, and `cases` says what the paths' final size counts.
    """

    series: list[ObservedSeries]
    days: np.ndarray
    paths: list[Paths]
    models: list[dict[str, Any]]
    cases: str = "people infected"
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    # Counts before this day belong to other outbreaks, and cannot be this one's peak.
    since: float = -np.inf


def solved_points(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The expected points for each row of `x`. A row that cannot be solved is an error."""
    found = []
    for row in x:
        solved = problem.evaluate(row)
        require_solved(solved.status, problem.model, problem.values(row))
        found.append(solved.expected)
    return np.array(found)


def first_quiet(ill: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each row of `ill`, which is true while the outbreak goes on, the first day after its last true."""
    going = np.where(ill, np.arange(1, len(days) + 1), 0).max(axis=1)
    return np.append(days, np.inf)[going]
