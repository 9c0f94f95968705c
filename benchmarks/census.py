"""How often the answer for a census holds the truth, on simulated outbreaks that share no code with sickbay.

python benchmarks/census.py [COUNT [FIRST]]

The outbreaks are those of people.py, numbered from FIRST.
Each counted case takes to bed at onset or up to a day later, for a lognormal time. The structures are the
ordinary ones, without a search's leaders. Every third outbreak is analysed with no disease given.
"""

import sys

import numpy as np
import pandas as pd
from people import COURSES, _ending, _spread
from tables import by_default, publish
from trials import attempted, left_out

from sickbay.selection import answer
from sickbay.selection.averaging import outbreak_draws, weigh
from sickbay.selection.columns import read_columns


def outbreak(index):
    """The table, what its analyst knows, and the truth."""
    rng = np.random.default_rng([index, 1978])
    disease = list(COURSES)[rng.integers(len(COURSES))]
    *means, spread, highest = COURSES[disease]
    means = np.array(means) * np.exp(0.15 * rng.standard_normal())
    people, r_start = round(200 * 100 ** rng.random()), 1.5 * (highest / 1.5) ** rng.random()
    immune = rng.uniform(0.1, 0.5) * (rng.random() < 0.3 and disease not in ("ebola", "covid-19"))
    share = 1.0 if rng.random() < 0.6 or disease in ("ebola", "smallpox") else rng.uniform(0.3, 0.9)
    control = (people * (1 - immune) * rng.uniform(0.03, 0.12), rng.uniform(0.3, 0.85) / r_start, 0.0)
    control, onsets = control if rng.random() < 0.5 else None, []
    while len(onsets) < max(40, control[0] * 1.2 if control else people / 10):
        shape = rng.choice([np.inf, 2.0, 0.7])
        infections, onsets, day = _spread(rng, people, immune, 2, r_start, means, spread, shape, control)
    first = onsets[rng.random(len(onsets)) < share]
    first = first + rng.random() * rng.random(len(first))
    last = first + rng.uniform(2, 8) * rng.lognormal(0, rng.uniform(0.25, 0.7), len(first))
    days = np.arange(np.ceil(first.min()), np.quantile(last, 0.995), 1 if last.max() < 200 else 7)
    ill = np.searchsorted(np.sort(first), days) - np.searchsorted(np.sort(last), days)
    known = {"population": people, "total": len(first) if rng.random() < 0.5 else None}
    told = {
        "disease": disease if index % 3 else None,
        "intervention": [day] if day and rng.random() < 0.5 else [],
    }
    ended = _ending(infections, people * (1 - immune), r_start, day, *(control or (0, 1, 0))[1:], means[0])
    truth = {"r_start": r_start, "r0": r_start / (1 - immune), "infected": (infections <= days[-1]).sum()}
    return pd.DataFrame({"day": days, "in_bed": ill}), known, told, truth, ended


def judge(index):
    table, known, told, truth, ended = outbreak(index)
    columns = read_columns(table, None, census="in_bed", **known)
    knowledge = columns.knowledge(**told)
    draws = outbreak_draws(weigh(columns, knowledge, seed=index), knowledge, index)
    row = {"disease": bool(told["disease"])}
    for name, value in truth.items():
        lower, median, upper = np.quantile(getattr(draws, name), [0.025, 0.5, 0.975])
        row |= {f"{name} held": round(lower, 3) <= value <= upper + 0.5 * (name == "infected")}
        row |= {f"{name} error": abs(median / value - 1), f"{name} span": upper / lower}
    depleted = np.mean(answer.endings(draws) == answer.DEPLETION)
    return row | {
        "ending right": (depleted > 0.5) == (ended == "depletion"),
        "check passed": all(answer.predictive_check(each).passed for each in draws.predictions),
    }


def main(count=150, first=0):
    rows, failed = attempted(judge, [(index,) for index in range(first, first + count)])
    table = []
    for given, group in pd.DataFrame(rows).groupby("disease"):
        held, middle = group.mean(), group.median()
        table.append(
            {
                "Disease": "Given" if given else "Not given",
                "Outbreaks": len(group),
                "R at the start: held": f"{held['r_start held']:.0%}",
                "Median error": f"{middle['r_start error']:.0%}",
                "Median span": f"{middle['r_start span']:.1f}-fold",
                "R0: held": f"{held['r0 held']:.0%}",
                "Infected: held": f"{held['infected held']:.0%}",
                "Ending called rightly": f"{held['ending right']:.0%}",
                "Predictive check passed": f"{held['check passed']:.0%}",
            }
        )
    publish(by_default("search.md"), "census", pd.DataFrame(table[::-1]), left_out(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
