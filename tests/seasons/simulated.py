"""Simulated surveillance from SciPy's solver, which shares nothing with sickbay's engine.

Run alone, this prints the bundled example's weekly.csv.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

FIRST_MONDAY = "2015-07-06"
# Each outbreak's day of seeding, alpha and beta. Eastport has no outbreak in one winter, and two in another.
TOWNS = {
    "Eastport": (400_000, [(170, 0.06, 0.36), (845, 0.04, 0.45), (950, 0.05, 0.38), (1275, 0.08, 0.33)]),
    "Westfield": (150_000, [(180, 0.07, 0.34), (540, 0.05, 0.40), (915, 0.09, 0.31), (1265, 0.06, 0.42)]),
}


def onsets(alpha, beta, days, gamma=0.39, delta=0.133):
    """The share of the people who become infectious on each day after the seeding."""

    def slopes(_, state):
        s, e, i, _ = state
        return -beta * s * i / alpha, beta * s * i / alpha - gamma * e, gamma * e - delta * i, gamma * e

    start = (alpha - 1e-4, 0, 1e-4, 0)
    return np.diff(
        solve_ivp(slopes, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-9, atol=1e-13).y[3]
    )


def town(people, outbreaks, weeks=208, rng=None, level=1e-3):
    """Weekly cases over a background of `level` a person a day, which halves in summer. `rng` adds noise."""
    days = np.arange(7 * weeks)
    daily = level * (1 - 0.5 * np.maximum(np.cos(2 * np.pi * (days - 15) / 365.25), 0) ** 2)
    for seeded, alpha, beta in outbreaks:
        daily[seeded:] += onsets(alpha, beta, len(days) - seeded)
    expected = people * daily.reshape(-1, 7).sum(axis=1)
    cases = expected if rng is None else rng.poisson(rng.gamma(1500, expected / 1500)).astype(float)
    dates = pd.date_range(FIRST_MONDAY, periods=weeks, freq="7D")
    return pd.DataFrame({"week_start": dates, "cases": cases, "people": people})


def example():
    """The towns, with 35% of each New Year week's cases unreported and two weeks missing."""
    rng = np.random.default_rng(8)
    frame = pd.concat(town(*own, rng=rng).assign(town=name) for name, own in TOWNS.items())
    new_year = (frame["week_start"] + pd.Timedelta(days=6)).dt.day_of_year <= 7
    frame["cases"] = np.round(frame["cases"] * np.where(new_year, 0.65, 1)).astype("Int64")
    frame.iloc[[60, 61], 1] = pd.NA
    return frame[["town", "week_start", "cases", "people"]]


if __name__ == "__main__":
    print(example().to_csv(index=False, lineterminator="\n"), end="")
