"""The posterior of Rt in each window.

Local cases are Poisson, with mean Rt times the infectiousness: earlier cases weighted by the serial interval.
A gamma prior then gives a gamma posterior, and an uncertain serial interval a mixture of them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize.elementwise import find_root

from sickbay.analyses.rt.incidence import Incidence
from sickbay.errors import InputError

QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}
FLAGS = {
    "early": "less than a serial interval of the outbreak lies before them, so they may be too high",
    "prior": "so few people were infectious that they mostly repeat the prior",
    "few": "they hold too few cases for a precise estimate",
    "missing": "they lack some counts, or lean on interpolated ones",
}
# Cori et al. ask for a posterior coefficient of variation of at most 0.3.
MAX_VARIATION = 0.3
# The share of a window's infectiousness that may be unknown, which is about the bias that it can cause.
MAX_UNSEEN = 0.02


def estimate_windows(
    incidence: Incidence, serial: np.ndarray, window: int, prior: tuple[float, float], place: str
) -> pd.DataFrame:
    """A row for each window, whose `start` and `end` index the incidence."""
    starts, ends = _bounds(incidence, window, place)
    days, reported = len(incidence.local), incidence.reported

    def summed(by_day: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.append(by_day * reported, 0), np.ravel([starts, ends + 1], "F"))[::2]

    def infectiousness(cases: np.ndarray, chances: np.ndarray) -> np.ndarray:
        return summed(np.convolve(cases, chances[:days])[:days])

    prior_shape, prior_rate = (prior[0] / prior[1]) ** 2, prior[0] / prior[1] ** 2
    cases, average = summed(incidence.local), serial.mean(axis=0)
    pressure = np.array([infectiousness(incidence.total, chances) for chances in serial])
    shape, rate = prior_shape + cases, prior_rate + pressure
    means = shape / rate
    table = pd.DataFrame({"start": starts, "end": ends, "cases": cases, "mean": means.mean(axis=0)})
    table["sd"] = np.sqrt((means / rate).mean(axis=0) + means.var(axis=0))
    for name, level in QUANTILES.items():
        table[name] = _quantile(shape, rate, level)

    since_first_case = np.arange(days) >= np.argmax(incidence.total > 0)
    reported_days = summed(np.ones(days))
    marks = {
        "early": infectiousness(since_first_case, average / average.sum()) < (1 - MAX_UNSEEN) * reported_days,
        "prior": pressure.mean(axis=0) < prior_rate,
        "few": shape < MAX_VARIATION**-2,
        "missing": (reported_days < ends - starts + 1)
        | (infectiousness(incidence.total * ~reported, average) > MAX_UNSEEN * pressure.mean(axis=0)),
    }
    table["flags"] = [[flag for flag in FLAGS if marks[flag][row]] for row in range(len(table))]
    return table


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
        remedy = f"Give `window` {days - seed} or less." if days > seed else "Give more data."
        raise InputError(cause, place, remedy)
    return starts[fits], incidence.ends[fits]


def _quantile(shape: np.ndarray, rate: np.ndarray, level: float) -> np.ndarray:
    """Of an equal mixture of gammas, with a row of `rate` for each. It lies among their own quantiles."""
    each = special.gammaincinv(shape, level) / rate
    if len(rate) == 1:
        return each[0]

    def excess(value: np.ndarray, column: np.ndarray) -> np.ndarray:
        return special.gammainc(shape[column], value * rate[:, column]).mean(axis=0) - level

    bracket = each.min(axis=0) * (1 - 1e-6), each.max(axis=0) * (1 + 1e-6) + 1e-300
    return find_root(excess, bracket, args=(np.arange(len(shape)),), tolerances={"xrtol": 1e-7}).x
