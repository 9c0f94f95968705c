"""The campus model in SciPy: `odeint` with forward sensitivities, and Levenberg-Marquardt on the logs."""

import functools

import numpy as np
from scipy import integrate, optimize

DAYS = np.arange(104.0)
START = [18223.0, 0.0, 11.0]


def slopes(y, t, a, b, c):
    s, p, i = y
    return [-a * s * i - b * s, b * s - c * p * i, (a * s + c * p - 1 / 6) * i]


def exact(x):
    return integrate.odeint(slopes, START, DAYS, tuple(x), rtol=1e-12, atol=1e-12)[:, 2]


def _with_sensitivities(y, t, a, b, c):
    s, p, i, *rest = y.tolist()
    first, second, protecting = a * s * i, c * p * i, b * s
    out = [-first - protecting, protecting - second, first + second - i / 6]
    # The derivatives of the three flows by the log of each parameter in turn.
    for k, direct in enumerate(((first, 0, 0), (0, 0, protecting), (0, second, 0))):
        ds, dp, di = rest[3 * k : 3 * k + 3]
        d1, d2, d3 = direct[0] + a * (ds * i + s * di), direct[1] + c * (dp * i + p * di), direct[2] + b * ds
        out += (-d1 - d3, d3 - d2, d1 + d2 - di / 6)
    return out


@functools.lru_cache(maxsize=2)
def solve(logs, tolerance):
    """The number ill and its Jacobian. The sensitivities take the steps that the state does."""
    absolute = [tolerance] * 3 + [1e9] * 9
    start, values = START + [0.0] * 9, tuple(np.exp(logs).tolist())
    options = {"rtol": tolerance, "atol": absolute, "full_output": True}
    y, report = integrate.odeint(_with_sensitivities, start, DAYS, values, **options)
    # After a failure the rest of the output is whatever was in memory, such as the last good curve.
    if report["message"] != "Integration successful." or not np.isfinite(y).all():
        y = np.full_like(y, 1e6)
    return y[:, 2], y[:, 5::3]


def ill(x, tolerance):
    return solve(tuple(np.log(x)), tolerance)[0]


def fit_all(starts, rows, tolerance, stopping):
    def fit(start, row):
        return optimize.least_squares(
            lambda logs: solve(tuple(logs), tolerance)[0] - row,
            np.log(start),
            lambda logs: solve(tuple(logs), tolerance)[1],
            method="lm",
            ftol=stopping,
            max_nfev=300,
        ).x

    return np.exp([fit(start, row) for start, row in zip(starts, rows, strict=True)])
