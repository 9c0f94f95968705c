"""Which columns of a table count what: prevalence (`census`), incidence (`new`), and the final `total`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sickbay.data import Counts, Reading, Series, Source, When, read_counts
from sickbay.errors import InputError, Question, require_range
from sickbay.inference.renewal.mixing import GroupCases
from sickbay.model.build import MAX_POPULATION
from sickbay.model.draft import Call, Draft, Formula, Measure
from sickbay.model.parser import COUNTERS, FUNCTIONS, KEYWORDS
from sickbay.selection.ranges import KINDS, Assumptions, Ranges, check_ranges
from sickbay.study.disease import DiseaseLike, Knowledge, open_disease, parse_priors
from sickbay.study.study import reading_keys

MAX_COLUMNS = 6
MAX_INTERVENTIONS = 6
Names = str | Sequence[str]
# A total beside counts with a likelihood is trusted to this share of itself.
_TOTAL_PRECISION = 0.01
# Most of a census was there the day before, so it cannot vary by more than about a third of itself.
_CENSUS_DISPERSION = replace(KINDS["dispersion"], lower=10.0, guess=50.0)
OUTCOME = re.compile(r"death|dead|died|fatal|decease|discharg|recover", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Columns:
    """`new` includes the `cumulative` columns. The stages in `isolated` infect nobody.

    `arrived` is the share of each count of new cases that had been reported, if its versions are gone.
    With `groups`, the first column is their sum.
    """

    counts: Counts
    reading: Reading
    population: float
    census: tuple[str, ...]
    new: tuple[str, ...]
    cumulative: tuple[str, ...] = ()
    total: float | None = None
    active_days: float | None = None
    isolated: tuple[str, ...] = ()
    arrived: np.ndarray | None = None
    groups: GroupCases | None = None

    @property
    def uses_likelihood(self) -> bool:
        """New cases are independent counts. A census holds the same people day after day, so it is not."""
        return bool(self.new) and self.active_days is None

    @property
    def first(self) -> Series:
        return self.series((self.census + self.new)[0])

    def series(self, column: str) -> Series:
        return self.counts.series(column, new=column in self.new, cumulative=column in self.cumulative)

    @property
    def counts_entries(self) -> bool:
        """Whether the first column of new cases counts those who enter the first census stage.

        Otherwise it counts an outcome of the census stages, such as death. Entries come before the census
        that they fill, by about half a stay, and outcomes after it.
        """
        if not (self.census and self.new) or OUTCOME.search(self.new[0]):
            return False
        census, events = self.first, self.series(self.new[0])
        shared, days = np.isin(events.time, census.time), events.time - events.width / 2
        if not events.values[shared].any() or census.values[-1] > census.values.max() / 2:
            # While both grow they keep step, and only their sizes can tell.
            return bool(events.values.sum() >= (census.values.max() - census.values[0]) / 2)
        return bool(np.average(days, weights=events.values) < np.average(census.time, weights=census.values))

    def knowledge(
        self,
        *,
        disease: DiseaseLike | None = None,
        generation_time: Sequence[float] | None = None,
        incubation: Sequence[float] | None = None,
        prior: Mapping[str, str] | None = None,
        bounds: Ranges | None = None,
        intervention: When | Sequence[When] = (),
    ) -> Knowledge:
        """The arguments of those names, checked, with the interventions as days from the first row."""
        is_one = isinstance(intervention, str) or np.ndim(intervention) == 0  # type: ignore[arg-type]
        listed: Any = [intervention] if is_one else intervention
        days = sorted({self.counts.calendar.day(when, "`intervention`") for when in listed})
        if len(days) > MAX_INTERVENTIONS:
            cause = f"There are {len(days)} interventions; the limit is {MAX_INTERVENTIONS}."
            raise InputError(cause, "`intervention`", "Keep the main ones.")
        known = open_disease(disease, generation_time, incubation)
        return Knowledge(known, parse_priors(prior), check_ranges(bounds), tuple(days))

    def observe(
        self,
        draft: Draft,
        models: Mapping[str, str],
        everyone: str,
        assumptions: Assumptions,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        """Join a draft to these data, given each column's model and that of the total.

        Under complete assumptions every series has a likelihood, which `weights` may temper.
        """
        draft.population, draft.other["data"] = Formula(self.population), reading_keys(self.reading)
        draft.observe, draft.totals = {}, {}
        for i, (column, model) in enumerate(models.items()):
            keys: dict[str, object] = {"cumulative": True} if column in self.cumulative else {}
            noise = None
            if self.uses_likelihood or assumptions.complete:
                name = "dispersion" if len(models) == 1 else f"dispersion_{i + 1}"
                usual = _CENSUS_DISPERSION if assumptions.complete and column in self.census else None
                noise = Call.of(
                    "negbin", draft.estimate(name, assumptions.estimate("dispersion", name, usual))
                )
            elif column in self.new:
                keys["active_days"] = self.active_days
            if weights and column in weights:
                keys["weight"] = weights[column]
            draft.observe[column] = Measure(Formula(model), noise, other=keys)
        if self.total is not None and assumptions.complete:
            draft.totals["ill"] = Measure(Formula(everyone), Call("poisson"), other={"value": self.total})
        elif self.total is not None:
            # Under least squares the total counts as much as a whole series.
            weight = max(_TOTAL_PRECISION * self.total, 1) ** -2 if self.uses_likelihood else len(self.counts)
            keys = {"value": self.total, "weight": float(f"{weight:.3g}")}
            draft.totals["ill"] = Measure(Formula(everyone), other=keys)


def as_names(*given: Names) -> tuple[str, ...]:
    """The names in arguments that each hold one or several, such as `census` and its synonym `prevalence`."""
    return tuple(name for names in given for name in ([names] if isinstance(names, str) else names))


def read_columns(
    table: Source | Counts,
    reading: Reading | None,
    population: float | None,
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    active_days: float | None = None,
    isolated: Names = (),
) -> Columns:
    reading = reading or Reading()
    counts = table if isinstance(table, Counts) else read_counts(table, reading)
    census, new, cumulative, isolated = (
        tuple(map(counts.find, as_names(names))) for names in (census, new, cumulative, isolated)
    )
    new += tuple(column for column in cumulative if column not in new)
    if counts.line_list and not census and not new:
        new = counts.columns
    if not census and not new:
        raise _unsaid(counts)
    if population is None:
        raise InputError("The population is not given.", "`population`", "Say how many people were at risk.")
    require_range("population", population, 2, MAX_POPULATION)
    if len({*census, *new}) < len(census + new) or len(census + new) > MAX_COLUMNS:
        cause = f"A column is named twice, or there are more than {MAX_COLUMNS}."
        raise InputError(cause, counts.name, "Name each column once, with `census` or with `new`.")
    if total is not None:
        require_range("total", total, 1, 10 * population)
    for column in isolated:
        if column not in census:
            remedy = "Name it with `census` too. If isolation began on some day, give that as `intervention`."
            raise InputError(f"{column} is not a stage that people stay in.", "`isolated`", remedy)
    columns = Columns(counts, reading, population, census, new, cumulative, total, active_days, isolated)
    for column in census + new:
        most = columns.series(column).values.max(initial=0)
        if not 0 < most <= population:
            cause = f"{column} reaches {most:,.10g} in a population of {population:,.10g}."
            remedy = "Check `population`." if most else "There is no outbreak to fit."
            raise InputError(cause, counts.name, remedy)
    return columns


def _unsaid(counts: Counts) -> InputError:
    """The two kinds of column need different models, and nothing in a file tells them apart."""
    columns = list(counts.columns[:MAX_COLUMNS])
    return InputError(
        f"Say what the columns count. The numeric ones are {', '.join(counts.columns[:30]) or 'none'}.",
        counts.name,
        "Keep those that you want, in the order that people pass through them, and add one of:\n"
        f"  `census={columns!r}`    if they count the people in each stage on that day\n"
        f"  `new={columns!r}`    if they count new cases",
        Question("census"),
    )


def stage_names(columns: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """A compartment's name for each column: its own, as far as an expression allows."""
    reserved = {*taken, "N", "t", "rest", *KEYWORDS, *FUNCTIONS, *COUNTERS}
    names: dict[str, str] = {}
    for column in columns:
        name = re.sub(r"\W+", "_", column).strip("_")[:40]
        if not re.match(r"[^\W\d]", name) or name.startswith(("change", "dispersion")):
            name = f"stage_{name}"
        while name.endswith(("_days", "_share")) or name in reserved or name in names.values():
            name += "_"
        names[column] = name
    return names
