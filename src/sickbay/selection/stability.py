"""How often each feature is chosen when the search is repeated on the data with noise added."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference import goodness
from sickbay.jobs import Jobs, stream
from sickbay.model.graph import evaluate
from sickbay.selection.search import Candidate, Effort, search
from sickbay.selection.space import Space
from sickbay.selection.support import Support, support_of

# A repeat starts from this many of the first search's best, and goes on from there as any search does.
_CARRIED = 20
_EFFORT = Effort(candidates=0, root_starts=0, fresh_starts=0, finalists=0)


def stability_of(
    space: Space, candidates: Sequence[Candidate], repeats: int, seed: int, jobs: Jobs
) -> Support:
    if not repeats:
        return {}
    repeat = functools.partial(_repeat, space, candidates[:_CARRIED], seed)
    winners = jobs.map(repeat, range(repeats), "Adding noise")
    return support_of(winners, np.full(repeats, 1 / repeats), space)


def _repeat(space: Space, earlier: Sequence[Candidate], seed: int, index: int) -> Candidate:
    winner = earlier[0]
    rng, problem = stream(seed, "stability", index), winner.problem
    # Least squares has the winner's scatter; beside a likelihood, weights are inverse variances.
    spare = max(goodness.point_count(problem) - len(winner.x), 1)
    scatter = math.sqrt(winner.objective / spare) if problem.is_least_squares else 1.0
    tracks = []
    for own, track in zip(space.observations.series, problem.series, strict=True):
        if not track.observed.is_total:
            noise = track.observed.noise
            args = evaluate(noise.args, winner.values, {EXTRA: track.extra})
            args = args if noise.is_likelihood else [scatter / math.sqrt(track.observed.weight)]
            own = replace(own, values=np.maximum(noise.sample(rng, track.values, *args), 0))
        tracks.append(own)
    noisy = replace(space, observations=replace(space.observations, series=tuple(tracks)))
    return search(noisy, _EFFORT, seed + index + 1, earlier=earlier, label="")[0]
