"""What is found by group: how many each had infected, and who infected whom."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.data import Calendar, ContactMatrix, Reciprocity, Series, Sizes
from sickbay.inference.renewal.mixing import GroupCases
from sickbay.results.nowcast import interval
from sickbay.results.numbers import Interval, table
from sickbay.selection.by_group import Divided


@dataclass(frozen=True)
class Group:
    """`infected` is up to the last row, and `attack_rate` is that as a share of the `size`.

    `susceptibility` is relative to the average person's. `infected_by` divides the group's `reported` cases
    among the groups that infected them, on average; `from_outside` are those that none did.
    """

    column: str
    size: float
    reported: float
    infected: Interval
    attack_rate: Interval
    susceptibility: Interval
    infected_by: Mapping[str, float]
    from_outside: float


@dataclass(frozen=True, kw_only=True, eq=False)
class MixingNumbers:
    """`within` is the share of contacts kept inside one's own group; the rest are with anyone at all.

    It is None where `contacts` were given. `infected_within` is the share of the cases spread between people
    whose infector was of their own group, and `if_even` is about what even mixing would make it.
    """

    within: Interval | None
    probability_uneven: float | None
    infected_within: Interval
    if_even: float
    contacts: tuple[tuple[float, ...], ...] | None
    reciprocity: Reciprocity | None
    doubts_the_sum: bool
    counts: pd.DataFrame = table("group_counts")

    def cases(self, groups: Mapping[str, Group], whole: Series) -> GroupCases:
        """The counts that were analysed, whose sum is `whole`."""
        sizes = Sizes(tuple(groups), np.array([group.size for group in groups.values()]))
        contacts = None if self.contacts is None else ContactMatrix(sizes, np.array(self.contacts))
        counts = self.counts["cases"].to_numpy(float).reshape(len(groups), -1).T
        names = tuple(group.column for group in groups.values())
        return GroupCases(sizes, contacts, whole.time, whole.width, counts, names)


def group_counts(cases: GroupCases, calendar: Calendar) -> pd.DataFrame:
    """The rows of each group in turn."""
    times = calendar.columns(cases.day)
    parts = zip(cases.sizes.labels, cases.counts.T, strict=True)
    rows = [pd.DataFrame({"group": label, **times, "width": cases.width, "cases": n}) for label, n in parts]
    return pd.concat(rows, ignore_index=True)


def groups_of(divided: Divided) -> dict[str, Group]:
    cases, state = divided.model.cases, divided.filtered
    sources, outside = state.sources + np.diag(state.own.mean(axis=0)), state.outside.mean(axis=0)
    return {
        label: Group(
            cases.names[i],
            float(size),
            float(divided.reported[i]),
            interval(divided.infected[:, i]),
            interval(divided.infected[:, i] / size),
            interval(divided.susceptibility[:, i]),
            dict(zip(cases.sizes.labels, sources[i].round(2).tolist(), strict=True)),
            round(float(outside[i]), 2),
        )
        for i, (label, size) in enumerate(zip(cases.sizes.labels, cases.sizes.people, strict=True))
    }


def mixing_of(divided: Divided, calendar: Calendar) -> MixingNumbers:
    cases, within = divided.model.cases, divided.values["within"][:, 0]
    contacts, shares = cases.contacts, divided.reported / divided.reported.sum()
    return MixingNumbers(
        within=None if contacts else interval(within),
        probability_uneven=None if contacts else float((within > 0).mean()),
        infected_within=interval(divided.infected_within),
        if_even=float(shares @ shares),
        contacts=tuple(map(tuple, contacts.matrix.tolist())) if contacts else None,
        reciprocity=contacts.reciprocity if contacts else None,
        doubts_the_sum=divided.doubts_the_sum,
        counts=group_counts(cases, calendar),
    )
