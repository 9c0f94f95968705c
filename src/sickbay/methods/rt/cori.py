"""Rt in sliding windows (Cori et al. 2013, doi:10.1093/aje/kwt133).

Local cases are Poisson, with mean Rt times the infectiousness: the cases so far, weighted by the serial
interval. A gamma prior then gives a gamma posterior. That holds too where a case can infect on its own day,
as the likelihood of a self-exciting process. An uncertain serial interval, or counts that are still
incomplete, give a mixture of gammas.
"""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize.elementwise import find_root

from sickbay.data import Series
from sickbay.errors import InputError
from sickbay.jobs import checkpoint
from sickbay.methods.rt.serial import Lags

MAX_DAYS = 40_000
QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}
# Cori et al. ask for a posterior coefficient of variation of at most 0.3.
MAX_VARIATION = 0.3
# The share of a window's infectiousness that may be unknown, which is about the bias that it can cause.
MAX_UNSEEN = 0.02


class Flag(enum.StrEnum):
    EARLY = "early"
    PRIOR = "prior"
    FEW = "few"
    MISSING = "missing"
    INCOMPLETE = "incomplete"
    UNSEEN = "unseen"


def flags_of(marks: dict[Flag, np.ndarray]) -> list[tuple[str, ...]]:
    rows = np.column_stack(list(marks.values()))
    return [tuple(flag.value for flag, is_set in zip(marks, row, strict=True) if is_set) for row in rows]


@dataclass(frozen=True, eq=False)
class Incidence:
    """Arrays by day, from the `first` day that a report covers, which is counted from the table's first row.

    `reported` is false where counts are missing; they are interpolated, as sources of later cases only.
    `starts` and `ends` are the first and the last day of each report.
    """

    first: int
    local: np.ndarray
    imported: np.ndarray
    reported: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.local + self.imported

    def seeded(self) -> Incidence:
        """With the cases of the first report that has any as imported, since nothing can explain them."""
        last = self.ends[np.searchsorted(self.ends, np.argmax(self.total > 0))]
        is_first = np.arange(len(self.local)) <= last
        return replace(self, local=self.local * ~is_first, imported=self.imported + self.local * is_first)


def daily_incidence(new: Series, imported: Series | None, place: str) -> Incidence:
    starts, ends = _spans(new, place)
    first, days = int(starts[0]), np.arange(starts[0], ends[-1] + 1)
    if len(days) > MAX_DAYS:
        raise InputError(f"The counts span {len(days):,} days.", place, f"Give at most {MAX_DAYS:,}.")
    local, reported = _shared(starts, ends, new.values, days)
    brought = np.zeros(len(days))
    if imported is not None:
        brought, known = _shared(*_spans(imported, place), imported.values, days)
        if (reported & ~known).any():
            remedy = (
                "Write 0 where there were no imported cases; if they are unknown, leave both cells blank."
            )
            raise InputError(f"Column {imported.name} is missing where {new.name} is not.", place, remedy)
    if not (local + brought).any():
        raise InputError(f"Column {new.name} holds no cases.", place, "Rt needs at least one.")
    return Incidence(first, local, brought, reported, starts - first, ends - first)


def _spans(series: Series, place: str) -> tuple[np.ndarray, np.ndarray]:
    if (series.time % 1).any() or (series.width % 1).any():
        raise InputError("The rows are not whole days apart.", place, "Add the counts up by day.")
    return (series.time - series.width + 1).astype(int), series.time.astype(int)


def _shared(
    starts: np.ndarray, ends: np.ndarray, values: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each report shared among its steps, and which of the `wanted` steps have a report.

    The shares follow a curve that is exponential between the reports' middles, which keeps steady growth.
    """
    step = np.arange(starts[0], ends[-1] + 1)
    row = np.searchsorted(ends, step)
    step, row = step[step >= starts[row]], row[step >= starts[row]]
    middles, levels = (starts + ends) / 2, np.log(np.maximum(values, 0.5) / (ends - starts + 1))
    shape = np.ones(len(step))
    if len(middles) > 1:
        slopes = np.diff(levels) / np.diff(middles)
        piece = np.clip(np.searchsorted(middles, step) - 1, 0, len(slopes) - 1)
        shape = np.exp(levels[piece] + slopes[piece] * (step - middles[piece]) - levels[row])
    shared = values[row] * (shape / np.bincount(row, shape)[row])
    return np.interp(wanted, step, shared), np.isin(wanted, step)


def _infectiousness(cases: np.ndarray, probabilities: np.ndarray, steps: int = 1) -> np.ndarray:
    """By day. With several `steps` to a day, each day's cases are first shared among them."""
    size = len(cases) * steps
    if steps > 1:
        starts = np.arange(0, size, steps)
        cases = _shared(starts, starts + steps - 1, cases, np.arange(size))[0]
    return np.convolve(cases, probabilities[:size])[:size].reshape(-1, steps).sum(axis=1)


def estimate_windows(
    incidence: Incidence,
    serial: Lags,
    window: int,
    prior: Sequence[float],
    place: str,
    completed: Sequence[Incidence] = (),
) -> tuple[pd.DataFrame, float]:
    """A row for each window, whose `start` and `end` index the incidence; and the usual overdispersion.

    `completed` holds draws of the incidence once all its reports are in, if some are still to come.
    """
    starts, ends = _bounds(incidence, window, place)
    reported, by_day, draws = incidence.reported, serial.by_day, completed or [incidence]

    def summed(daily: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.append(daily * reported, 0), np.ravel([starts, ends + 1], "F"))[::2]

    cases, pressure = np.empty((2, max(len(draws), len(serial.probabilities)), len(starts)))
    for index in range(len(cases)):
        checkpoint()
        drawn, law = draws[index % len(draws)], serial.probabilities[index % len(serial.probabilities)]
        cases[index], pressure[index] = (
            summed(drawn.local),
            summed(_infectiousness(drawn.total, law, serial.steps)),
        )
    prior_shape, prior_rate = (prior[0] / prior[1]) ** 2, prior[0] / prior[1] ** 2
    shape, rate, so_far = prior_shape + cases, prior_rate + pressure, summed(incidence.local)
    means = shape / rate
    table = pd.DataFrame({"start": starts, "end": ends, "cases": so_far, "mean": means.mean(axis=0)})
    table["sd"] = np.sqrt((means / rate).mean(axis=0) + means.var(axis=0))
    for name, level in QUANTILES.items():
        table[name] = _quantile(shape, rate, level)

    begun, days = np.arange(len(reported)) >= np.argmax(incidence.total > 0), summed(np.ones(len(reported)))
    interpolated = summed(_infectiousness(incidence.total * ~reported, by_day))
    marks = {
        Flag.EARLY: summed(_infectiousness(begun, by_day / by_day.sum())) < (1 - MAX_UNSEEN) * days,
        Flag.PRIOR: pressure.mean(axis=0) < prior_rate,
        Flag.FEW: prior_shape + so_far < MAX_VARIATION**-2,
        Flag.MISSING: (days < ends - starts + 1) | (interpolated > MAX_UNSEEN * pressure.mean(axis=0)),
        Flag.INCOMPLETE: np.abs(cases - so_far).mean(axis=0) > 0.05 * cases.mean(axis=0),
    }
    table["flags"] = flags_of(marks)
    sound, daily = (
        ~np.any(list(marks.values()), axis=0) & (days > 2),
        _infectiousness(incidence.total, by_day),
    )
    pearson = summed(incidence.local**2 / (daily + 1e-9)) * summed(daily) / (so_far + 1e-9) - so_far
    return table, float(np.median(pearson[sound] / (days[sound] - 1))) if sound.any() else 1.0


def _bounds(incidence: Incidence, window: int, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Windows end where reports end, and reach back to a report's first day. The first report is in none."""
    starts = incidence.ends - window + 1
    cut = np.searchsorted(incidence.ends, starts)
    starts = np.minimum(starts, incidence.starts[cut])
    fits = starts > incidence.ends[0]
    if not fits.any():
        days, seed = len(incidence.local), incidence.ends[0] + 1
        cause = (
            f"There {'is 1 day' if days == 1 else f'are {days} days'} of data, too few for a {window}-day "
            f"window: that needs {window + seed}, because the first report only starts the outbreak."
        )
        remedy = f"Give `window={days - seed}` or less." if days > seed else "Give more data."
        raise InputError(cause, place, remedy)
    return starts[fits], incidence.ends[fits]


def _quantile(shape: np.ndarray, rate: np.ndarray, level: float) -> np.ndarray:
    """Of an equal mixture of gammas, with a row for each. It lies among their own quantiles."""
    distinct, which = np.unique(shape, return_inverse=True)
    each = special.gammaincinv(distinct, level)[which].reshape(shape.shape) / rate
    if len(rate) == 1:
        return each[0]

    def excess(value: np.ndarray, column: np.ndarray) -> np.ndarray:
        return special.gammainc(shape[:, column], value * rate[:, column]).mean(axis=0) - level

    bracket = each.min(axis=0) * (1 - 1e-6), each.max(axis=0) * (1 + 1e-6) + 1e-300
    return find_root(excess, bracket, args=(np.arange(shape.shape[1]),), tolerances={"xrtol": 1e-7}).x
