"""Best-first search over structures, each fitted from its parents' optima and a few fresh starts.

Candidates are ranked by AICc (Hurvich and Tsai 1989) plus -2 log of the prior odds of their features. The
weight of one that is d behind the best is in proportion to exp(-d / 2), and an option's support is the summed
weight of the candidates that have it (Burnham and Anderson 2002).
"""

from __future__ import annotations

import functools
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.errors import InputError, require_range
from sickbay.inference.comparison import akaike_weights
from sickbay.inference.fitting import MAX_STARTS, Fit, best_fit, multistart, random_starts, refine
from sickbay.inference.intervals.methods import Uncertainty, assess, check_options
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import agreement, dispersion
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.graph import evaluate
from sickbay.selection.candidate import Candidate, Choice, ranked
from sickbay.selection.space import Space

# Candidates within this much of the best score are well supported.
SUPPORTED = 10.0
MAX_REPEATS = 1000
# In score; in days; and as the SD of a parameter's logarithm.
_BEHIND, _COARSE_STEP, _HOP = 4.0, 0.5, 0.7
ABSENT = "absent"
_POOR_R2, _FAIR_R2, _TOTAL_MISSED = 0.5, 0.75, 0.15
Values = Mapping[str, float]
# For each feature's id, the share of the weight that each option has.
Support = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Effort:
    """Counts of work, not time, so that a seed gives one result on any machine.

    With `shortlist`, only the space's few listed structures are fitted.
    """

    candidates: int = 160
    beam: int = 2
    root_starts: int = 16
    fresh_starts: int = 3
    finalists: int = 12
    shortlist: bool = False


# A repeat with noise starts from this many of the first search's best, and goes on as any search does.
_CARRIED = 20
SEARCH, SHORTLIST = Effort(), Effort(root_starts=4, fresh_starts=1, finalists=1, shortlist=True)
_REPEAT = Effort(candidates=0, root_starts=0, fresh_starts=0, finalists=0)


@dataclass(frozen=True, eq=False)
class Exploration:
    """A whole search. `uncertainty` is the winner's, and `stability` is from `repeats` with noise added."""

    space: Space
    candidates: list[Candidate]
    uncertainty: Uncertainty
    stability: Support
    repeats: int

    @functools.cached_property
    def weights(self) -> np.ndarray:
        return akaike_weights(np.array([candidate.score for candidate in self.candidates]))

    @functools.cached_property
    def support(self) -> Support:
        return support_of(self.candidates, self.weights, self.space)

    @property
    def closest(self) -> Candidate:
        return min(self.candidates, key=lambda candidate: candidate.aicc)

    @property
    def supported(self) -> list[Candidate]:
        """A close fit counts whatever its features, so that the penalties narrow no range."""
        best, closest = self.candidates[0].score, self.closest.aicc
        return [c for c in self.candidates if min(c.score - best, c.aicc - closest) <= SUPPORTED]


def check_effort(intervals: str, starts: int | None, stability: int) -> None:
    check_options(intervals)
    require_range("stability", stability, 0, MAX_REPEATS)
    require_range("starts", 1 if starts is None else starts, 1, MAX_STARTS)


def explore(
    space: Space,
    *,
    intervals: str,
    starts: int | None,
    stability: int,
    seed: int,
    jobs: Jobs,
    effort: Effort = SEARCH,
) -> Exploration:
    """Search, fit the winner with intervals, and repeat the search `stability` times with noise added."""
    check_effort(intervals, starts, stability)
    effort = effort if starts is None else replace(effort, root_starts=starts)
    candidates = _with_final_winner(space, search(space, effort, seed, jobs), effort.root_starts, seed, jobs)
    winner = candidates[0]
    assert winner.fit is not None

    def admits(fit: Fit) -> bool:
        return space.is_plausible(winner.choice, fit.problem, fit.x)

    uncertainty = assess(winner.fit, intervals, seed=seed, jobs=jobs, admits=admits)
    # A profile may have met a better optimum, which only strengthens the winner.
    candidates[0] = winner.fitted(uncertainty.fit)
    repeat = functools.partial(
        _repeat, space, replace(_REPEAT, shortlist=effort.shortlist), candidates[:_CARRIED], seed
    )
    winners = jobs.map(repeat, range(stability), "Adding noise") if stability else []
    chosen = support_of(winners, np.full(stability, 1 / stability), space) if stability else {}
    return Exploration(space, candidates, uncertainty, chosen, stability)


def support_of(candidates: Sequence[Candidate], weights: Iterable[float], space: Space) -> Support:
    """A stage's features are absent where it is."""
    support: Support = {f.id: defaultdict(float) for f in space.features if f.options(f.given)}
    for candidate, weight in zip(candidates, weights, strict=True):
        for feature, sums in support.items():
            sums[candidate.choice.get(feature, ABSENT)] += float(weight)
    return {
        feature: dict(sorted(sums.items(), key=lambda item: -item[1])) for feature, sums in support.items()
    }


def search(
    space: Space,
    effort: Effort,
    seed: int,
    jobs: Jobs = SERIAL,
    earlier: Sequence[Candidate] = (),
    label: str = "Searching",
) -> list[Candidate]:
    """The fitted candidates, best first.

    `earlier` ones, fitted to like data, replace the roots. Their dispersion is kept, since noise added to
    the data would hide the autocorrelation that it allows for.
    """
    state = _BestFirst(space, seed, jobs, label, earlier[0].dispersion if earlier else 1.0)
    if earlier:
        state.visit([(candidate.choice, [candidate.values]) for candidate in earlier], 0)
    elif effort.shortlist:
        first, *others = space.shortlist()
        state.visit([(first, [])], 3 * effort.root_starts)
        state.visit([(choice, state.nearest(choice)) for choice in others], effort.root_starts)
    else:
        state.start(effort.root_starts)
    if not state.best:
        cause = "No candidate can be ranked: there are too few data points, or none has a plausible R0."
        remedy = "A search needs about ten points or more. To allow any R0, give `bounds={'r0': (0, 1000)}`."
        raise InputError(cause, space.study.counts.name, remedy)
    if not effort.shortlist:
        state.expand(effort)
        state.try_plain_rivals(effort.fresh_starts)
        state.share_optima(effort.finalists, effort.root_starts // 2)
    if not earlier:
        state.allow_for_residuals()
    if not effort.shortlist:
        state.expanded.clear()
        state.expand(replace(effort, beam=0))
    state.check_steps(effort.finalists)
    return state.best


@dataclass(frozen=True)
class _Task:
    """A structure to fit, from the `warm` values of other fits and from `fresh` random starts."""

    key: str
    subject: Candidate | Choice
    warm: list[Values]
    fresh: int


@dataclass
class _BestFirst:
    """A search's state. Structures are known by the text of their flows, starts and series."""

    space: Space
    seed: int
    jobs: Jobs
    label: str
    dispersion: float
    fitted: dict[str, Candidate] = field(default_factory=dict)
    refused: set[str] = field(default_factory=set)
    expanded: set[str] = field(default_factory=set)
    # The least that each change of one option has added to a score.
    costs: dict[tuple[frozenset[tuple[str, str]], ...], float] = field(default_factory=dict)
    rounds: int = 0

    @property
    def best(self) -> list[Candidate]:
        return ranked(self.fitted.values())

    def start(self, starts: int) -> None:
        """Roots without a delay are cheap to solve, so they get the random starts and lead the others."""
        roots = self.space.roots()
        delayed = [root for root in roots if not {"gamma", "fixed"}.isdisjoint(root.values())]
        self.visit([(root, []) for root in roots if root not in delayed], starts)
        self.visit([(root, self.nearest(root)) for root in delayed], max(starts // 2, 1))

    def nearest(self, choice: Choice) -> list[Values]:
        """The optimum of the fitted structure that is most like a choice, and the winner's."""
        options, best = self.space.drafted(choice)[1].items(), self.best
        alike = sorted(best, key=lambda candidate: len(options ^ candidate.choice.items()))
        return [best[0].values | alike[0].values, best[0].values] if best else []

    def expand(self, effort: Effort) -> None:
        """Fit the leaders' neighbours, until the winner has no better one.

        While there is a beam, a move is passed over if what it has cost elsewhere would leave it far behind.
        """
        while parents := self.frontier(effort.beam if len(self.fitted) < effort.candidates else 0):
            self.expanded |= parents.keys()
            limit, moves = self.best[0].score + _BEHIND if effort.beam else math.inf, []
            for parent in parents.values():
                for choice in self.space.neighbours(parent.choice):
                    move = frozenset(choice.items() - parent.choice.items())
                    change = (move, frozenset(parent.choice.items() - choice.items()))
                    if parent.score + self.costs.get(change, -math.inf) <= limit:
                        moves.append((parent, choice, change))
            keys = self.visit([(choice, [parent.values]) for parent, choice, _ in moves], effort.fresh_starts)
            for (parent, _, change), key in zip(moves, keys, strict=True):
                cost = self.fitted[key].score - parent.score if key in self.fitted else 0.0
                self.costs[change] = min(cost, self.costs.get(change, math.inf))

    def frontier(self, beam: int) -> dict[str, Candidate]:
        """The winner so far, and of the `beam` best those not far behind, less any already expanded."""
        best = self.best
        # The closest fit may be a step towards a structure that earns its penalties.
        closest = [min(best, key=lambda c: c.aicc)] if beam else []
        wanted = [best[0], *closest, *(c for c in best[: 2 * beam] if c.score <= best[0].score + SUPPORTED)]
        keys = {id(c): key for key, c in self.fitted.items()}
        fresh = {keys[id(c)]: c for c in wanted if keys[id(c)] not in self.expanded}
        return dict(list(fresh.items())[: max(beam, 1)])

    def visit(self, moves: Iterable[tuple[Choice, Sequence[Values]]], fresh: int) -> list[str]:
        """Fit each new structure, and give the keys. One met before is tried again from its new parent."""
        tasks, keys = dict[str, _Task](), []
        for choice, warm in moves:
            draft, effective = self.space.drafted(choice)
            tables = draft.tables()
            key = json.dumps([tables.get(part) for part in ("flows", "initial", "observe")], sort_keys=True)
            keys.append(key)
            if key not in self.refused:
                known = self.fitted.get(key)
                tasks.setdefault(key, _Task(key, known or effective, [], 0 if known else fresh)).warm.extend(
                    warm
                )
        self._run(list(tasks.values()))
        return keys

    def try_plain_rivals(self, fresh: int) -> None:
        """Each starts from the winner's optimum, and from that of the structure most like itself."""
        rivals = self.space.plain_rivals(self.best[0].choice)
        self.visit([(rival, self.nearest(rival)) for rival in rivals], fresh)

    def leaders(self, count: int) -> dict[str, Candidate]:
        best = self.best[:count]
        return {key: candidate for key, candidate in self.fitted.items() if candidate in best}

    def share_optima(self, count: int, fresh: int) -> None:
        """Try the leaders from each other's optima, and from more starts, in case one is in a poor basin."""
        optima: list[Values] = [candidate.values for candidate in self.best[: min(count, 6)]]
        self._run([_Task(key, candidate, optima, fresh) for key, candidate in self.leaders(count).items()])

    def allow_for_residuals(self) -> None:
        """Divide every deviance by what the closest fit's residuals say it overstates, as QAICc does."""
        closest = min(self.fitted.values(), key=lambda c: c.aicc)
        self.dispersion = dispersion(closest.problem, closest.x)
        self.fitted = {key: replace(c, dispersion=self.dispersion) for key, c in self.fitted.items()}

    def check_steps(self, count: int) -> None:
        while due := {key: c for key, c in self.leaders(count).items() if c.fit is None}:
            check, label = functools.partial(_checked, self.space), self.label and f"{self.label}: checking"
            self.fitted |= zip(due, self.jobs.map(check, list(due.values()), label), strict=True)
            count = min(count, 5)

    def _run(self, tasks: list[_Task]) -> None:
        self.rounds += 1
        work = functools.partial(_fit, self.space, self.seed, self.rounds)
        label = self.label and f"{self.label}: round {self.rounds}"
        for task, candidate in zip(tasks, self.jobs.map(work, tasks, label), strict=True):
            if candidate is None:
                self.refused.add(task.key)
            else:
                self.fitted[task.key] = replace(candidate, dispersion=self.dispersion)


def _fit(space: Space, seed: int, round_number: int, task: _Task) -> Candidate | None:
    try:
        candidate = task.subject if isinstance(task.subject, Candidate) else space.candidate(task.subject)
    except InputError:
        # Not every pair of features can be combined: a varying rate cannot compete with a fixed delay.
        return None
    if not math.isfinite(candidate.complexity):
        return candidate
    return improved(space, candidate, task.warm, task.fresh, stream(seed, task.key, round_number))


def improved(
    space: Space, candidate: Candidate, warm: Sequence[Values], fresh: int, rng: np.random.Generator
) -> Candidate:
    """The candidate at a better plausible optimum, if `warm` values or `fresh` random starts reach one.

    Starts are narrowed down at a coarse step, and only the best is finished at the problem's own.
    """
    problem = candidate.problem
    coarse = problem.varied(step=problem.model.step or max(problem.step, _COARSE_STEP))
    rows = np.array([[values.get(name, np.nan) for name in problem.names] for values in warm or [{}]])
    starts = [np.where(np.isnan(rows), candidate.x, rows)]
    if fresh and problem.names:
        starts.append(_hops(coarse, rows[0], rng, fresh) if warm else random_starts(coarse, rng, fresh))
    rough = multistart(coarse, np.vstack(starts), halving=True)
    optimum = problem.minimise(rough.x[0], tolerance=1e-4, most=8) if coarse.step > problem.step else rough
    x, objective = optimum.x[0], float(optimum.objective[0])
    if not (objective < candidate.objective and space.is_plausible(candidate.choice, problem, x)):
        return candidate
    data_objective = problem.evaluate(x).data_objective if problem.priors else objective
    return replace(candidate, x=x, objective=objective, data_objective=data_objective)


def _hops(problem: Problem, x: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """The better half of some starts around `x`, which is NaN for parameters that may be anywhere.

    Starts from all over the bounds seldom beat these, and their long, slow outbreaks cost far more to solve.
    """
    box = problem.box
    moves = np.where(np.isnan(box.shift), _HOP / 10, _HOP) * rng.standard_normal((2 * count, len(x)))
    drawn = np.where(np.isnan(x), box.draw(rng, 2 * count), box.from_unit(box.to_unit(x) + moves))
    return drawn[np.argsort(problem.minimise(drawn, most=0).objective, kind="stable")[:count]]


def _checked(space: Space, candidate: Candidate) -> Candidate:
    fit = refine(candidate.problem, candidate.x, tolerance=1e-3, most=20)
    if not space.is_plausible(candidate.choice, fit.problem, fit.x):
        fit = refine(candidate.problem, candidate.x, tolerance=1e-3, most=0)
    return candidate.fitted(fit)


def _with_final_winner(
    space: Space, candidates: list[Candidate], starts: int, seed: int, jobs: Jobs
) -> list[Candidate]:
    """Fit the winner as `fit` would. That can change its rank, so go on until the winner has had its turn."""
    done: list[Candidate] = []
    while (winner := candidates[0]) not in done:
        problem = space.problem(winner.study.starting_at(winner.values), winner.observations)
        fit = best_fit(problem, starts, seed, jobs, "Fitting the winner")
        if not space.is_plausible(winner.choice, fit.problem, fit.x):
            fit = refine(winner.problem, winner.x, most=0)
        done.append(winner.fitted(fit))
        candidates = ranked([done[-1], *candidates[1:]])
    return candidates


def _repeat(space: Space, effort: Effort, earlier: Sequence[Candidate], seed: int, index: int) -> Candidate:
    """The winner of a search of the data plus noise of the size that the first winner left."""
    winner = earlier[0]
    rng, problem = stream(seed, "stability", index), winner.problem
    # Least squares has the winner's residual SD; beside a likelihood, weights are inverse variances.
    spare = max(problem.points - len(winner.x), 1)
    sd = math.sqrt(winner.data_objective / spare) if problem.is_least_squares else 1.0
    noisy = []
    for series, modelled in zip(space.observations.series, problem.series, strict=True):
        observed = modelled.observed
        if not observed.is_total:
            args = evaluate(observed.noise.args, winner.values, {EXTRA: series.extra})
            args = args if observed.noise.is_likelihood else [sd / math.sqrt(observed.weight)]
            series = replace(series, values=np.maximum(observed.noise.sample(rng, series.values, *args), 0))
        noisy.append(series)
    space = replace(space, observations=replace(space.observations, series=tuple(noisy)))
    return search(space, effort, seed + index + 1, earlier=earlier, label="")[0]


def poorly_drawn(fit: Fit) -> list[str]:
    """The series whose R² is poor, or is only fair and has autocorrelated residuals."""
    solved, names = fit.evaluation, []
    for series, span in fit.problem.spans():
        match = agreement(series.values, solved.expected[span], solved.variance[span])
        if not series.observed.is_total and match.r2 < (_FAIR_R2 if match.is_autocorrelated else _POOR_R2):
            names.append(series.observed.name)
    return names


def missed_totals(fit: Fit) -> list[str]:
    return [
        series.observed.name
        for series, span in fit.problem.spans()
        if series.observed.is_total
        and abs(fit.evaluation.expected[span][0] - series.values[0]) > _TOTAL_MISSED * series.values[0] + 1
    ]
