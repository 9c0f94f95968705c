"""The default commands, from end to end, on simulated tables of new cases. Writes into docs/outbreaks.md.

    python benchmarks/new_cases.py known|unknown|forecast [COUNT [FIRST]]

The outbreaks are those of people.py, numbered from FIRST. The priors were set on other seeds than
the docs report. `known` names the disease and `unknown` does not; `forecast` stops before the
peak.
"""

import sys

import numpy as np
import pandas as pd
import people
from tables import by_default, publish
from trials import attempted, left_out

import sickbay

# How many, and the first.
REPORTED = {"known": (300, 7000), "unknown": (100, 8000), "forecast": (150, 7000)}


def given(outbreak, disease=True):
    stated = {"disease": outbreak.disease} if disease else {}
    return {"population": outbreak.population, "new": "cases", "workers": 1, **stated}


def analysed(seed, disease):
    outbreak = people.draw(seed)
    told = [outbreak.told] if outbreak.told else []
    answer = sickbay.analyse(outbreak.table, intervention=told, **given(outbreak, disease)).answer
    r, infected = answer.r_start, answer.infected
    return {
        "seed": seed,
        "control": "None"
        if outbreak.r_after is None
        else "On a day that is given"
        if told
        else "On a day not given",
        "size": "Up to 300 cases" if outbreak.table["cases"].sum() <= 300 else "Over 300 cases",
        "error": abs(r.estimate / outbreak.r_start - 1),
        "held": r.lower <= outbreak.r_start <= r.upper,
        "factor": r.upper / r.lower,
        "infected_held": infected.lower <= outbreak.infected <= infected.upper,
        "fits": all(check.passed for check in answer.checks.values()),
        "said": answer.ended_by.lower_transmission,
        "controlled": outbreak.ended_by == "lower_transmission",
    }


def forecast(seed):
    """Two generations ahead and at least two weeks, from a row between the tenth case and the peak."""
    outbreak = people.draw(seed)
    cases, step = outbreak.table["cases"].to_numpy(), 7 if outbreak.weekly else 1
    peak = int(np.argmax(np.convolve(cases, np.ones(1 if outbreak.weekly else 5), "same")))
    first = max(int(np.searchsorted(cases.cumsum(), 10)), 2)
    if first >= peak:
        return None
    origin = int(np.random.default_rng(seed).integers(first, peak))
    latent, infectious = people.COURSES[outbreak.disease][:2]
    rows = int(np.ceil(max(14, 2 * (latent + 0.625 * infectious)) / step))
    known = outbreak.told and pd.Timestamp(outbreak.told) <= outbreak.table["date"][origin]
    told = [outbreak.told] if known else []
    result = sickbay.forecast(
        outbreak.table[: origin + 1], days=rows * step, intervention=told, **given(outbreak)
    )
    bands, truth = result.series["cases"].quantiles, np.pad(cases[origin + 1 :], (0, rows))[:rows]
    return {
        "control": "None" if outbreak.r_after is None else "Controlled",
        "90": ((bands["0.05"] <= truth) & (truth <= bands["0.95"])).mean(),
        "50": ((bands["0.25"] <= truth) & (truth <= bands["0.75"])).mean(),
    }


def accuracy(rows):
    return {
        "Outbreaks": len(rows),
        "R at the start: median error": f"{rows['error'].median():.0%}",
        "Its interval holds it": f"{rows['held'].mean():.0%}",
        "Median span, as a factor": f"{rows['factor'].median():.2f}",
        "Number infected is held": f"{rows['infected_held'].mean():.0%}",
        "Checks pass": f"{rows['fits'].mean():.0%}",
    }


def coverage(rows):
    shares = {
        f"{level}% band holds": f"{rows[level].mean():.0%} ± {100 * rows[level].sem():.0f}"
        for level in ("90", "50")
    }
    return {"Outbreaks": len(rows), **shares}


def by_kind(rows, summary, kinds):
    parts = [("All", rows), *((f"Control: {name.lower()}", part) for name, part in rows.groupby("control"))]
    parts += [part for kind in kinds for part in rows.groupby(kind)]
    return pd.DataFrame({"Which": name, **summary(part)} for name, part in parts)


def calibration(rows):
    bands = pd.cut(
        rows["said"],
        [0, 0.05, 0.3, 0.7, 0.95, 1],
        include_lowest=True,
        labels=["Under 5%", "5 to 30%", "30 to 70%", "70 to 95%", "Over 95%"],
    )
    return pd.DataFrame(
        {
            "Probability that transmission fell": band,
            "Outbreaks": len(part),
            "Its mean": f"{part['said'].mean():.0%}",
            "It truly had": f"{part['controlled'].mean():.0%}",
        }
        for band, part in rows.groupby(bands, observed=True)
    )


def main(kind, *numbers):
    count, first = [*map(int, numbers), *REPORTED[kind][len(numbers) :]]
    work, options = (forecast, ()) if kind == "forecast" else (analysed, (kind == "known",))
    rows, failed = attempted(work, [(seed, *options) for seed in range(first, first + count)])
    rows = pd.DataFrame(rows)
    tables = {kind: by_kind(rows, coverage, []) if kind == "forecast" else by_kind(rows, accuracy, ["size"])}
    tables |= {"endings": calibration(rows)} if kind == "known" else {}
    for name, table in tables.items():
        publish(by_default("outbreaks.md", words=1), name, table, left_out(failed))


if __name__ == "__main__":
    main(*sys.argv[1:])
