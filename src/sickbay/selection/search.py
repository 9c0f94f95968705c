"""Best-first search over structures, each fitted from its parents' optima and a few fresh starts."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sickbay.errors import InputError
from sickbay.inference import goodness
from sickbay.inference.fitting import Fit, given_start, race, random_starts, refine
from sickbay.inference.inflation import inflation
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.selection.space import Choice, Space
from sickbay.study.observations import Observations
from sickbay.study.study import Study

# Candidates within this much of the best score are well supported.
SUPPORTED = 10.0
Values = Mapping[str, float]


@dataclass(frozen=True)
class Effort:
    """Counts of work, not time, so that a seed gives one result on any machine."""

    candidates: int = 160
    beam: int = 2
    root_starts: int = 16
    fresh_starts: int = 3
    finalists: int = 12


@dataclass(frozen=True, eq=False)
class Candidate:
    """`fit` is there once the solver's step has been checked, which is done for the finalists.

    `inflation` is the factor, common to a whole search, by which the deviance overstates the evidence.
    """

    choice: Choice
    study: Study
    observations: Observations
    problem: Problem
    x: np.ndarray
    objective: float
    penalty: float
    fit: Fit | None = None
    inflation: float = 1.0

    @functools.cached_property
    def aicc(self) -> float:
        if not math.isfinite(self.objective):
            return math.inf
        discount = goodness.deviance(self.problem, self.objective) * (1 - 1 / self.inflation)
        return goodness.aicc(self.problem, self.objective) - discount

    @property
    def score(self) -> float:
        return self.aicc + self.penalty

    @property
    def values(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.problem.values(self.x).items()}


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Those that can be scored, best first."""
    return sorted((c for c in candidates if math.isfinite(c.score)), key=lambda c: c.score)


def search(
    space: Space,
    effort: Effort,
    seed: int,
    jobs: Jobs = SERIAL,
    earlier: Sequence[Candidate] = (),
    label: str = "Searching",
) -> list[Candidate]:
    """The fitted candidates, best first.

    `earlier` ones, fitted to like data, replace the roots. Their inflation is kept, since noise added to
    the data would hide the streaks that it allows for.
    """
    walk = _Walk(space, seed, jobs)
    if earlier:
        walk.inflation = earlier[0].inflation
        walk.visit([(c.choice, [c.values]) for c in earlier], 0, label)
    else:
        walk.visit([(choice, []) for choice in space.roots()], effort.root_starts, label)
    if not ranked(walk.found.values()):
        cause = "No candidate can be ranked: there are too few data points, or none has a plausible R0."
        remedy = "A search needs about ten points or more. To allow any R0, give `bounds` r0=0,1000."
        raise InputError(cause, space.study.counts.name, remedy)
    expanded: set[str] = set()
    for last_round in (False, True):
        while parents := walk.frontier(
            expanded, effort.beam if len(walk.found) < effort.candidates and not last_round else 0
        ):
            expanded |= set(parents)
            moves = [
                (c, [parent.values]) for parent in parents.values() for c in space.neighbours(parent.choice)
            ]
            walk.visit(moves, effort.fresh_starts, label)
        if not last_round:
            walk.try_plain_rivals(effort.fresh_starts, label)
            walk.share_optima(effort.finalists, effort.root_starts // 2, label)
            if not earlier:
                walk.allow_for_residuals()
    walk.check_steps(effort.finalists, label)
    return ranked(walk.found.values())


class _Walk:
    def __init__(self, space: Space, seed: int, jobs: Jobs) -> None:
        self.space, self.seed, self.jobs = space, seed, jobs
        self.found: dict[str, Candidate] = {}
        self.refused: set[str] = set()
        self.rounds, self.inflation = 0, 1.0

    def frontier(self, expanded: set[str], beam: int) -> dict[str, Candidate]:
        """The winner so far, and of the `beam` best those not far behind, less any already expanded."""
        best = ranked(self.found.values())
        # The closest fit may be a step towards a structure that earns its penalties.
        closest = [min(best, key=lambda c: c.aicc)] if beam else []
        wanted = [best[0], *closest, *(c for c in best[: 2 * beam] if c.score <= best[0].score + SUPPORTED)]
        keys = {id(c): key for key, c in self.found.items()}
        fresh = {keys[id(c)]: c for c in wanted if keys[id(c)] not in expanded}
        return dict(list(fresh.items())[: max(beam, 1)])

    def visit(self, moves: Iterable[tuple[Choice, Sequence[Values]]], fresh: int, label: str) -> None:
        """Fit each new structure. One met before is tried again from its new parent, which is cheap."""
        tasks: dict[str, Any] = {}
        for choice, warm in moves:
            tables, effective = self.space.tables(choice)
            key = json.dumps([tables[part] for part in ("flows", "initial", "observe")], sort_keys=True)
            if key not in self.refused:
                known = self.found.get(key)
                task = tasks.setdefault(key, (key, known or (tables, effective), [], 0 if known else fresh))
                task[2].extend(warm)
        self._run(list(tasks.values()), label)

    def try_plain_rivals(self, fresh: int, label: str) -> None:
        """Each starts from the winner's optimum, and from that of the structure most like itself."""
        best, moves = ranked(self.found.values()), []
        for rival in self.space.plain_rivals(best[0].choice):
            options = self.space.tables(rival)[1].items()
            nearest = best[np.argmin([len(options ^ c.choice.items()) for c in best])]
            moves.append((rival, [best[0].values, best[0].values | nearest.values]))
        self.visit(moves, fresh, label)

    def leaders(self, count: int) -> dict[str, Candidate]:
        best = ranked(self.found.values())[:count]
        return {key: c for key, c in self.found.items() if c in best}

    def share_optima(self, count: int, fresh: int, label: str) -> None:
        """Try the leaders from each other's optima, and from more starts, in case one is in a poor basin."""
        leaders = self.leaders(count)
        optima = [c.values for c in ranked(leaders.values())[:6]]
        self._run([(key, candidate, optima, fresh) for key, candidate in leaders.items()], label)

    def allow_for_residuals(self) -> None:
        """Divide every deviance by what the closest fit's residuals say it overstates, as QAICc does."""
        closest = min(self.found.values(), key=lambda c: c.aicc)
        self.inflation = inflation(closest.problem, closest.x)
        self.found = {key: replace(c, inflation=self.inflation) for key, c in self.found.items()}

    def check_steps(self, count: int, label: str) -> None:
        while due := {key: c for key, c in self.leaders(count).items() if c.fit is None}:
            check = functools.partial(_checked, self.space)
            checked = self.jobs.map(check, list(due.values()), f"{label}: checking" * bool(label))
            self.found |= zip(due, checked, strict=True)
            count = min(count, 5)

    def _run(self, tasks: list[Any], label: str) -> None:
        self.rounds += 1
        work = functools.partial(_fit, self.space, self.seed, self.rounds)
        for task, candidate in zip(
            tasks, self.jobs.map(work, tasks, f"{label}: round {self.rounds}" * bool(label)), strict=True
        ):
            if candidate is None:
                self.refused.add(task[0])
            else:
                self.found[task[0]] = replace(candidate, inflation=self.inflation)


def _fit(
    space: Space, seed: int, round_number: int, task: tuple[str, Any, list[Values], int]
) -> Candidate | None:
    key, known, warm, fresh = task
    if not isinstance(known, Candidate):
        try:
            study, observations = space.candidate(known[0])
        except InputError:
            # Not every pair of features can be combined: a varying rate cannot compete with a fixed delay.
            return None
        problem = replace(Problem.of(study, observations), thrifty=True)
        penalty = space.penalty(known[1])
        known = Candidate(known[1], study, observations, problem, given_start(problem), math.inf, penalty)
    problem = known.problem
    if not math.isfinite(goodness.aicc(problem, 1.0)):
        return known
    starts: list[Any] = [
        [values.get(name, own) for name, own in zip(problem.names, known.x, strict=True)] for values in warm
    ]
    if fresh and problem.names:
        starts += [known.x, *random_starts(problem, stream(seed, key, round_number), fresh)]
    found = race(problem, np.array(starts or [known.x]).reshape(max(len(starts), 1), -1))
    better = found.objective[0] < known.objective and space.is_plausible(known.choice, problem, found.x[0])
    return replace(known, x=found.x[0], objective=float(found.objective[0])) if better else known


def _checked(space: Space, candidate: Candidate) -> Candidate:
    fit = refine(candidate.problem, candidate.x, tolerance=1e-3, most=20)
    if not space.is_plausible(candidate.choice, fit.problem, fit.x):
        fit = refine(candidate.problem, candidate.x, tolerance=1e-3, most=0)
    return replace(candidate, x=fit.x, objective=fit.objective, fit=fit)
