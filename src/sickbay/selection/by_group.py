"""New cases by group. Their sum is explained as any series is, and then how they divide among the groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sickbay.data import (
    Counts,
    Reading,
    Series,
    Source,
    When,
    group_column,
    read_by_group,
    read_contacts,
    read_sizes,
)
from sickbay.data.groups import columns_named, with_sum
from sickbay.errors import InputError, require_range, require_with
from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal import smc
from sickbay.inference.renewal.future import gamma_quantile
from sickbay.inference.renewal.mixing import COORDINATES, LEAST_LEFT, Filtered, GroupCases, Mixing, counted_by
from sickbay.jobs import stream
from sickbay.model.groups import MAX_GROUPS
from sickbay.selection.answer import OutbreakDraws
from sickbay.selection.columns import Columns, Names, as_names, read_columns
from sickbay.selection.new_cases import Explained

SizesLike = Mapping[Any, float] | Source
ContactsLike = Sequence[Sequence[float]] | Mapping[Any, Mapping[Any, float]] | np.ndarray | Source
_CHAINS, _LENGTH, _FINAL_LENGTH = 48, 10, 16
# The share of the cases that may be lost to days on which some group has no count.
_MOST_LOST = 0.2
# Millions of cases fix the share reported more finely than the filter's steps can: the SD of its log's error.
_MODEL_ERROR = 0.03
_WRITE_ZEROS = "If there were none on those days, write 0; for rows left out, give `reading.gaps='zero'`."


def read_grouped(
    table: Any,
    reading: Reading | None,
    sizes: Any,
    contacts: ContactsLike | None = None,
    population: float | str | None = None,
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    isolated: Names = (),
    as_of: When | None = None,
) -> Columns:
    """The columns of the groups' sum, with their `groups`."""
    reading, people = reading or Reading(), read_sizes(sizes)
    _require_groups(people.people, population, reading, as_names(census, isolated))
    matrix = None if contacts is None else read_contacts(contacts, people)
    if matrix is not None and not np.abs(np.linalg.eigvals(matrix.matrix)).max() > 0:
        raise InputError("No infection could spread by these contacts.", "`contacts`", "Check the matrix.")
    counts = read_by_group(table, reading, people.labels)[0]
    arrange = _long if reading.group else _wide
    counts, parts, new, cumulative = arrange(counts, people.labels, as_names(new), as_names(cumulative))
    if as_of is not None:
        counts = counts.until(max(counts.calendar.day(as_of, "`as_of`"), 0))
    each = [counts.series(name, new=True, cumulative=new[0] in cumulative) for name in parts]
    for label, size, series in zip(people.labels, people.people, each, strict=True):
        if series.values.sum() > size:
            cause = f'The group "{label}" has {series.values.sum():,.10g} cases among {size:,.10g} people.'
            remedy = "Check its size. If these are running totals, name them with `cumulative`."
            raise InputError(cause, "`sizes`", remedy)
    _require_sum(counts, new[0], each)
    columns = read_columns(
        counts, counts.table.reading, float(people.people.sum()), (), new, cumulative, total
    )
    whole = columns.first
    # A group's running total may skip other reports than the sum's does.
    spans = np.array([whole.time - whole.width, whole.time])
    cases = np.column_stack([np.diff(counted_by(spans, s.time, s.width, s.values), axis=0)[0] for s in each])
    if not cases.any():
        raise InputError("No case has a group.", counts.name, "Check `reading.group`.")
    names = (whole.name,) * len(parts) if reading.group else parts
    return replace(columns, groups=GroupCases(people, matrix, whole.time, whole.width, cases.round(6), names))


def require_by_group(sizes: object, contacts: object, late_reports: bool) -> None:
    require_with("sizes", sizes is not None, {"contacts": contacts is not None})
    if sizes is not None and late_reports:
        remedy = "Leave out the report dates, or leave out `sizes` and pick one group with `reading.only`."
        raise InputError("Late reports are allowed for in one series, and not by group.", "`sizes`", remedy)


def _require_sum(counts: Counts, name: str, groups: Sequence[Series]) -> None:
    """A day that one group lacks is lost to all, and a long table often leaves out its zeros."""
    summed = counts.time[~np.isnan(counts.numbers(name))]
    lost = sum(series.values[~np.isin(series.time, summed)].sum() for series in groups)
    if lost > _MOST_LOST * sum(series.values.sum() for series in groups):
        cause = (
            f"{lost:,.0f} cases fall on days that have no count for some other group, so they have no sum."
        )
        raise InputError(cause, counts.name, _WRITE_ZEROS)


def _require_groups(people: np.ndarray, population: Any, reading: Reading, census: Sequence[str]) -> None:
    require_range("The number of groups in `sizes`", len(people), 2, MAX_GROUPS)
    if census:
        cause = f"Spread between groups is read from new cases, and {census[0]} counts the people in a stage."
        remedy = (
            "Give new cases with `new`; or leave out `sizes` and sum the groups; or fit a study's [groups]."
        )
        raise InputError(cause, "`sizes`", remedy)
    if reading.only:
        raise InputError(
            "One group is picked, and `sizes` is for all.", "`reading.only`", "Keep one of them."
        )
    if people.min() < 1:
        raise InputError("A group has less than one person.", "`sizes`", "Give people, not shares.")
    if population is not None and (isinstance(population, str) or abs(population - people.sum()) > 0.5):
        cause = f"The sizes sum to {people.sum():,.10g}, but the population is {population}."
        raise InputError(cause, "`population`", "Leave it out, or add the group that is missing.")


# The counts with the groups' sum, the groups' columns, and the arguments `new` and `cumulative` for the sum.
_Arranged = tuple[Counts, tuple[str, ...], tuple[str, ...], tuple[str, ...]]


def _long(counts: Counts, labels: Sequence[str], new: tuple[str, ...], running: tuple[str, ...]) -> _Arranged:
    summed = [name for name in counts.columns if group_column(name, labels[0]) in counts.columns]
    if not new and not running and len(summed) != 1:
        cause = f"Say which column counts new cases. The numeric ones are {', '.join(summed[:30]) or 'none'}."
        raise InputError(cause, counts.name, "Name it with `new`.")
    named = (*new, *running) or summed
    first = counts.find(named[0])
    if first not in summed:
        cause = f"Column {first} has no counts for some days of some groups, so the groups have no sum."
        raise InputError(cause, counts.name, _WRITE_ZEROS)
    return counts, tuple(group_column(first, label) for label in labels), new or (first,), running


def _wide(counts: Counts, labels: Sequence[str], new: tuple[str, ...], running: tuple[str, ...]) -> _Arranged:
    parts = columns_named(counts, labels)
    new, running = (tuple(map(counts.find, names)) for names in (new, running))
    for names in (running, new + running):
        if set(names) & set(parts) and (absent := [name for name in parts if name not in names]):
            cause = f"Column {absent[0]} is a group in `sizes`, but is not named as the other groups are."
            raise InputError(
                cause, counts.name, "Name every group's column with `new`, or with `cumulative`."
            )
    if (named := new + running) and named[0] not in parts:
        cause = f"Column {named[0]} is not one of the groups in `sizes`."
        raise InputError(cause, counts.name, "Name the groups' columns first, and then later events.")
    counts, name = with_sum(counts, parts)
    later = [tuple(column for column in names if column not in parts) for names in (new, running)]
    return counts, parts, (name, *later[0]), ((name,) if parts[0] in running else ()) + later[1]


@dataclass(frozen=True, eq=False)
class Divided:
    """A row of coordinates `x` for each draw of the sum. Arrays are indexed [draw, group]."""

    model: Mixing
    explained: Explained
    x: np.ndarray

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        return self.model.values(self.x)

    @cached_property
    def filtered(self) -> Filtered:
        return self.model.filtered(self.x)

    def _gamma(self, purpose: str, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return gamma_quantile(mean, variance, stream(self.explained.seed, purpose).random(mean.shape))

    @cached_property
    def reported(self) -> np.ndarray:
        return self.model.cases.counts.sum(axis=0)

    @cached_property
    def susceptibility(self) -> np.ndarray:
        """Relative to that of the average person."""
        people, state = self.model.cases.sizes.people, self.filtered
        drawn = self._gamma("susceptibility", state.susceptibility, state.susceptibility_variance) + 1e-9
        return drawn / (drawn @ people / people.sum())[:, None]

    @cached_property
    def force(self) -> np.ndarray:
        """That due in each coming step, indexed [lag, draw, group]."""
        due = self.filtered.force.sum(axis=0) + 1e-100
        return self.filtered.force * self._gamma("force", due, self.filtered.force_variance) / due

    @cached_property
    def onsets(self) -> np.ndarray:
        """All who have fallen ill, reported or not."""
        missed = np.maximum(self.filtered.onsets - self.reported, 0)
        drawn = np.minimum(self._gamma("missed", missed, self.filtered.onsets_variance), self._unreported)
        return self.reported + drawn

    @cached_property
    def _unreported(self) -> np.ndarray:
        return np.maximum(self.values["susceptible"] - self.reported, 0)

    @cached_property
    def draws(self) -> OutbreakDraws:
        """Those of the sum, with the share reported and the number infected as the groups revise them."""
        draws, cases = self.explained.draws, self.model.incidence
        if self.model.stated:
            return draws
        share, most = self.values["reported_share"][:, 0], self.values["susceptible"].sum(axis=1)
        share = share ** (
            1 + _MODEL_ERROR * stream(self.explained.seed, "model error").standard_normal(len(share))
        )
        seen = np.concatenate([each.filtered.out[:, f.SEEN] for each in self.explained.components])
        seen = np.clip(seen * share / draws.reported_share, 1e-9, 1)
        missed = stream(self.explained.seed, "missed in all").negative_binomial(cases.reported, seen)
        infected = np.maximum(np.minimum(cases.reported + missed, most.round()), cases.reported)
        source = draws.common_source
        if source is not None:
            source = np.column_stack([source[:, 0], source[:, 1] * draws.reported_share / share])
        return replace(draws, reported_share=share, infected=infected, common_source=source)

    @cached_property
    def infected(self) -> np.ndarray:
        """The sum's infections, divided: each group's odds of an unreported one are scaled alike to match."""
        cases, v, due = self.model.cases, self.values, self.force.sum(axis=0)
        room = cases.sizes.people - self.reported
        hazard = cases.own_pressure(v["within"]) * due + cases.from_others(due, v["within"])
        left = np.maximum(v["susceptible"] - self.onsets, LEAST_LEFT)
        incubating = left * -np.expm1(-self.susceptibility * hazard)
        # The last term divides the missed cases of a draw in which the groups alone would have none.
        hidden = self.onsets - self.reported + incubating + 0.01 * (self.reported + 0.5)
        log_odds = np.log(hidden / np.maximum(room - hidden, 0.05 * room + 1e-9))
        wanted = (self.draws.infected - self.reported.sum())[:, None]
        shift = np.zeros_like(wanted)
        for change in 20 / 2 ** np.arange(24):
            probability = 1 / (1 + np.exp(-log_odds - shift))
            shift += np.where((room * probability).sum(axis=1, keepdims=True) < wanted, change, -change)
        rounding = stream(self.explained.seed, "infected by group").random(probability.shape)
        return self.reported + np.minimum(np.floor(room * probability + rounding), room)

    @cached_property
    def infected_within(self) -> np.ndarray:
        """Of the reported cases whom some group infected, the share infected by their own."""
        traced = np.maximum(self.reported.sum() - self.filtered.outside.sum(axis=1), 1e-9)
        share, cases = np.clip(self.filtered.own.sum(axis=1) / traced, 0, 1), np.ceil(traced).astype(int)
        return stream(self.explained.seed, "infectors").binomial(cases, share) / cases

    @property
    def doubts_the_sum(self) -> bool:
        """Whether the groups show that more of the people at risk were seen than the sum's model allows."""
        return bool(np.median(self.values["seen"]) > np.quantile(_seen(self.model.whole), 0.975) + 0.05)


def _seen(whole: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.log(whole["reported_share"] * (1 - whole["immune_share"]))


def divide(explained: Explained, cases: GroupCases) -> Divided:
    """The posterior of how `cases` divide, whose sum has been `explained`."""
    components, rng = explained.components, stream(explained.seed, "groups")
    shared = [name for name in components[0].values if all(name in each.values for each in components)]
    whole = {name: np.concatenate([each.values[name] for each in components]) for name in shared}
    structure = components[0].structure
    named = {*structure.knowledge.priors, *structure.knowledge.bounds} & {"reported_share", "immune_share"}
    stated = bool(named) or structure.incidence.total is not None
    model = Mixing(
        cases, structure.incidence, whole, structure.incubation.sd / structure.incubation.mean, stated
    )
    points = smc.temper(
        model.density, rng.standard_normal((_CHAINS * _LENGTH, len(COORDINATES))), _CHAINS, rng
    )
    x = smc.extend(model.density, points, _CHAINS, _FINAL_LENGTH, rng).x
    x = x[rng.permutation(np.arange(max(len(x), len(whole["r0"]))) % len(x))[: len(whole["r0"])]]
    # Draws of the two models are paired by how much each takes to have been seen.
    ranks = np.argsort(np.lexsort((rng.random(len(x)), _seen(whole))))
    return Divided(model, explained, x[np.argsort(x[:, COORDINATES.index("seen")])[ranks]])
