"""The network paper's question: what houses change in the boarding school, and whether its counts can tell.

python benchmarks/school_houses.py [RUNS_A_SHARE [OUTBREAKS_FOR_THE_REGRESSION]]

Outbreaks come from `houses`, which shares no code with sickbay: 763 boys in a junior house of 113 and ten of
65, with the durations of influenza. First R0 is the paper's 1.65, and only the share of contacts inside the
house varies. Then R0 and the durations are unknown too, and the share is estimated from the whole school's
daily onsets by regression on summaries of them (Fearnhead and Prangle 2012, JRSS B 74:419), in outbreaks that
the regression has not seen.
"""

import sys

import houses
import numpy as np
import pandas as pd
from people import COURSES
from tables import by_default, publish

SIZES = np.array([113, *[65] * 10])
PAPERS_R0, MOST_WITHIN = 1.65, 0.9
*MEANS, VARIATION, _ = COURSES["influenza"]


def outbreak(rng, within, r0, pace=1.0):
    """The daily onsets and each house's share infected, or None if no more than a tenth were infected."""
    homes, onsets, _ = houses.spread(rng, SIZES, within, r0, (*(pace * np.array(MEANS)), VARIATION))
    if len(homes) <= SIZES.sum() / 10:
        return None
    return np.bincount((onsets - onsets.min()).astype(int)), np.bincount(homes, minlength=len(SIZES)) / SIZES


def what_changes(rng, runs):
    rows = []
    for within in (0, 0.5, 0.8, 0.9):
        major = [each for _ in range(runs) if (each := outbreak(rng, within, PAPERS_R0))]
        rows.append(
            {
                "Contacts inside the house": f"{within:.0%}",
                "Major outbreaks": f"{len(major) / runs:.0%}",
                "They infect": f"{np.mean([days.sum() for days, _ in major]) / SIZES.sum():.0%}",
                "Most onsets in a day": f"{np.mean([days.max() for days, _ in major]):.0f}",
                "Days they last": f"{np.mean([len(days) for days, _ in major]):.0f}",
                "Least and most hit house": " and ".join(
                    f"{np.mean([end(shares) for _, shares in major]):.0%}" for end in (min, max)
                ),
            }
        )
    return pd.DataFrame(rows)


def summaries(days):
    """The size, the height, the shape and the roughness of a curve."""
    marks = np.interp([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98], days.cumsum() / days.sum(), np.arange(len(days)))
    roots = np.sqrt(days + 0.375)
    trends = [np.convolve(roots, np.ones(span) / span, "same") for span in (3, 7)]
    rough = [np.mean(each**2) for each in (roots - trends[0], trends[0] - trends[1])]
    escaped = 1 - days.sum() / (SIZES.sum() + 1)
    return np.log([days.sum(), escaped, days.max(), *(np.diff(marks) + 0.2), *rough])


def what_counts_tell(rng, count):
    rows, truths = [], []
    while len(rows) < count:
        within, r0, pace = rng.uniform(0, MOST_WITHIN), 1.6 * 2.5 ** rng.random(), rng.lognormal(0, 0.15)
        if each := outbreak(rng, within, r0, pace):
            rows.append(summaries(each[0]))
            truths.append(within)
    x, truths = np.array(rows), np.array(truths)
    x = np.column_stack([np.ones(count), (x - x.mean(axis=0)) / x.std(axis=0)])
    x = np.einsum("ni,nj->nij", x, x).reshape(count, -1)
    seen = np.arange(count) < 0.75 * count
    slopes = np.linalg.solve(x[seen].T @ x[seen] + 20 * np.eye(x.shape[1]), x[seen].T @ truths[seen])
    guesses = {"Nothing": np.median(truths[seen]), "The whole school's onsets": x[~seen] @ slopes}
    return pd.DataFrame(
        {"Known": name, "Median size of error": f"{np.median(np.abs(guess - truths[~seen])):.2f}"}
        for name, guess in guesses.items()
    )


def main(runs=400, outbreaks=1200):
    page, rng = by_default("papers.md"), np.random.default_rng(1978)
    publish(page, "houses", what_changes(rng, runs))
    publish(page, "houses told", what_counts_tell(rng, outbreaks))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
