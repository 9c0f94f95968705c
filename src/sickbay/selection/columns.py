"""Which columns of a table count what, as the flags `census`, `new` and `total` say."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sickbay.data import Counts, Reading, Series, Source, read_counts
from sickbay.errors import InputError, require_range
from sickbay.model.build import MAX_POPULATION
from sickbay.model.parser import COUNTERS, FUNCTIONS, KEYWORDS
from sickbay.report.text.wording import listed
from sickbay.selection.ranges import Ranges, entry
from sickbay.study.study import reading_keys

MAX_COLUMNS = 6
Names = str | Sequence[str]
# A total beside counts with a likelihood is trusted to this share of itself.
_TOTAL_PRECISION = 0.01


@dataclass(frozen=True, eq=False)
class Columns:
    counts: Counts
    reading: Reading
    population: float
    census: tuple[str, ...]
    new: tuple[str, ...]
    cumulative: tuple[str, ...] = ()
    total: float | None = None
    active_days: float | None = None

    @property
    def uses_likelihood(self) -> bool:
        """New cases are independent counts. A census holds the same people day after day, so it is not."""
        return bool(self.new) and self.active_days is None

    def series(self, column: str) -> Series:
        return self.counts.series(column, new=column in self.new, cumulative=column in self.cumulative)

    def tables(self, models: dict[str, str], everyone: str, ranges: Ranges) -> dict[str, Any]:
        """A study's keys for these data, given each column's model and that of the total."""
        parameters: dict[str, Any] = {}
        observe: dict[str, dict[str, Any]] = {}
        for i, (column, model) in enumerate(models.items()):
            observe[column] = {"model": model} | ({"cumulative": True} if column in self.cumulative else {})
            if self.uses_likelihood:
                size = "dispersion" if len(models) == 1 else f"dispersion_{i + 1}"
                parameters[size], observe[column]["noise"] = (
                    entry(ranges, "dispersion", size),
                    f"negbin({size})",
                )
            elif column in self.new:
                observe[column]["active_days"] = self.active_days
        tables = {
            "population": self.population,
            "parameters": parameters,
            "observe": observe,
            "data": reading_keys(self.reading),
        }
        if self.total is not None:
            # Under least squares the total counts as much as a whole series.
            weight = max(_TOTAL_PRECISION * self.total, 1) ** -2 if self.uses_likelihood else len(self.counts)
            tables["totals"] = {
                "ill": {"model": everyone, "value": self.total, "weight": float(f"{weight:.3g}")}
            }
        return tables


def read_columns(
    command: str,
    table: Source | Counts,
    reading: Reading | None,
    population: float | None,
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    active_days: float | None = None,
) -> Columns:
    reading = reading or Reading()
    counts = table if isinstance(table, Counts) else read_counts(table, reading)
    census, new, cumulative = (
        tuple(map(counts.find, [n] if isinstance(n, str) else n)) for n in (census, new, cumulative)
    )
    new += tuple(column for column in cumulative if column not in new)
    if counts.line_list and not census and not new:
        new = counts.columns
    if not census and not new:
        raise _unsaid(command, counts, population)
    if population is None:
        raise InputError("The population is not given.", "`population`", "Say how many people were at risk.")
    require_range("population", population, 2, MAX_POPULATION)
    if len({*census, *new}) < len(census + new) or len(census + new) > MAX_COLUMNS:
        cause = f"A column is named twice, or there are more than {MAX_COLUMNS}."
        raise InputError(cause, counts.name, "Name each column once, with `census` or with `new`.")
    if total is not None:
        require_range("total", total, 1, 10 * population)
    columns = Columns(counts, reading, population, census, new, cumulative, total, active_days)
    for column in census + new:
        most = columns.series(column).values.max(initial=0)
        if not 0 < most <= population:
            cause = f"{column} reaches {most:,.10g} in a population of {population:,.10g}."
            raise InputError(
                cause, counts.name, "Check `population`." if most else "There is no outbreak to fit."
            )
    return columns


def _unsaid(command: str, counts: Counts, population: float | None) -> InputError:
    """The two kinds of column need different models, and nothing in a file tells them apart."""
    start = (
        f"sickbay {command} {shlex.quote(counts.name)} `population` "
        f"{f'{population:.12g}' if population else 'N'}"
    )
    census, new = (
        " ".join(f"{flag} {shlex.quote(c)}" for c in counts.columns[:MAX_COLUMNS])
        for flag in ("`census`", "`new`")
    )
    return InputError(
        f"Say what the columns count. The numeric ones are {listed(counts.columns[:30]) or 'none'}.",
        counts.name,
        f"Keep those that you want, in the order that people pass through them, and run one of:\n"
        f"  {start} {census}    # people in each stage on that day\n  {start} {new}    # new cases",
    )


def stage_names(columns: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """A compartment's name for each column: its own, as far as an expression allows."""
    names: dict[str, str] = {}
    for column in columns:
        name = re.sub(r"\W+", "_", column).strip("_")[:40]
        name = name if re.match(r"[^\W\d]", name) else f"stage_{name}"
        while name.endswith(("_days", "_share")) or name in (
            *taken,
            *names.values(),
            "N",
            "t",
            "rest",
            *KEYWORDS,
            *FUNCTIONS,
            *COUNTERS,
        ):
            name += "_"
        names[column] = name
    return names
