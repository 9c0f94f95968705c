"""One layer of contacts among numbered people: a set of edges, or groups in which everyone meets everyone."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from sickbay.errors import InputError, require_range

MAX_PEOPLE = 20_000_000
MAX_EDGES = 50_000_000


@dataclass(frozen=True, eq=False)
class Edges:
    """Row i of `matrix` holds those whom i can infect. `counts` says what was tidied away."""

    name: str
    matrix: sparse.csr_array
    directed: bool = False
    weighted: bool = False
    counts: dict[str, int] = field(default_factory=dict)

    def degrees(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    def touches(self) -> np.ndarray:
        return self.degrees() + np.bincount(self.matrix.indices, minlength=self.matrix.shape[0]) > 0

    def weight(self) -> float:
        return float(self.matrix.data.sum())

    def arrays(self, incoming: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Each person's range, the targets, and their weights."""
        matrix = self.matrix.T.tocsr() if incoming and self.directed else self.matrix
        ranges = np.column_stack([matrix.indptr[:-1], matrix.indptr[1:]])
        return ranges, matrix.indices, matrix.data if self.weighted else None


@dataclass(frozen=True, eq=False)
class Groups:
    """`group[person]` is a position in `names`, or -1 for someone in no group."""

    name: str
    group: np.ndarray
    names: np.ndarray
    directed = weighted = False

    @property
    def counts(self) -> dict[str, int]:
        return {"groups": len(self.names), "in_no_group": int(np.sum(self.group < 0))}

    def degrees(self) -> np.ndarray:
        return np.where(self.group < 0, 0, np.bincount(self.group + 1)[self.group + 1] - 1)

    def touches(self) -> np.ndarray:
        return self.degrees() > 0

    def weight(self) -> float:
        return float(self.degrees().sum())

    def arrays(self, incoming: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        stops = np.cumsum(np.bincount(self.group + 1))
        ranges = np.column_stack([stops[np.maximum(self.group, 0)], stops[self.group + 1]])
        return ranges, np.argsort(self.group, kind="stable"), None


Layer = Edges | Groups


def tidy_edges(
    name: str, people: int, ends: np.ndarray, weights: np.ndarray | None = None, directed: bool = False
) -> Edges:
    """Drop self-loops and edges of weight 0. A repeated edge counts once, or adds up its weights.

    An undirected list that gives every edge both ways round, with equal weights, is not repeating itself.
    """
    loops = ends[0] == ends[1]
    kept = ~loops if weights is None else ~loops & (weights > 0)
    listed = int(kept.sum())
    data = np.ones(listed, bool) if weights is None else weights[kept]
    matrix = sparse.coo_array((data, (ends[0, kept], ends[1, kept])), shape=(people, people)).tocsr()
    distinct = matrix.nnz
    if not directed and (matrix != matrix.T).nnz:
        matrix = (matrix + matrix.T).tocsr()
        distinct = matrix.nnz // 2
    matrix.sort_indices()
    counts = {"self_loops": int(loops.sum()), "repeated": listed - distinct}
    counts["weightless"] = len(loops) - listed - counts["self_loops"]
    return Edges(name, matrix, directed, weights is not None, counts)


def random_edges(name: str, people: int, mean_degree: float, rng: np.random.Generator) -> Edges:
    """Every graph with that many edges is equally likely."""
    require_range(name, mean_degree, 0, min(people - 1, 2 * MAX_EDGES // people))
    pairs = rng.choice(
        people * (people - 1) // 2, round(people * mean_degree / 2), replace=False, shuffle=False
    )
    # Counting round a ring names each pair once: a person, and one up to half the ring further on.
    gap, first = np.divmod(pairs, people)
    return tidy_edges(name, people, np.array([first, (first + gap + 1) % people], np.int32))


def sized_groups(name: str, people: int, sizes: list[tuple[int, int]]) -> Groups:
    """Pairs of how many groups and their size. People fill them in order."""
    placed = sum(count * size for count, size in sizes)
    if placed > people:
        cause = f"{name} holds {placed:,} people, but the population is {people:,}."
        raise InputError(cause, "`network`", "Change the sizes, or the study's population.")
    each = np.concatenate([np.full(count, size) for count, size in sizes])
    group = np.concatenate([np.repeat(np.arange(len(each)), each), np.full(people - placed, -1)])
    return Groups(name, group, np.arange(1, len(each) + 1))
