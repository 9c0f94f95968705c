"""Fits and solves against SciPy, deSolve, JiTCDDE and a kernel written by hand. All on one core."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import integrate, optimize

import sickbay
from races.timing import PEERS, SCHOOL, Row, Skipped, agree, shared, timed
from sickbay.engine.deterministic.program import Builder
from sickbay.engine.deterministic.solver import solve
from sickbay.inference.fitting import best_fit, random_starts
from sickbay.inference.problem import Problem
from sickbay.inference.replicates import Refitter
from sickbay.model.model import size
from sickbay.study.observations import observations_of


def problem_of(path):
    study = sickbay.Study.read(path)
    return Problem.of(study, observations_of(study))


def bootstrap_replicate():
    shared("data/campus-2009")
    fit = best_fit(problem_of(shared("studies/campus-spir.toml")))
    expected, days = fit.evaluation.expected, np.arange(104)
    residuals = fit.problem.observed - expected
    rows = expected + np.random.default_rng(0).choice(residuals - residuals.mean(), (2000, len(days)))
    refitter = Refitter.of(fit)

    def slopes(y, t, a, b, c):
        s, p, i = y
        return [-a * s * i - b * s, b * s - c * p * i, (a * s + c * p - 1 / 6) * i]

    def refit(row):
        def gaps(scaled):
            return (
                integrate.odeint(slopes, [18223, 0, 11], days, tuple(scaled * fit.x), rtol=1e-6)[:, 2] - row
            )

        limits = {"bounds": (0, np.inf), "ftol": refitter.tolerance, "diff_step": 1e-4}
        return optimize.least_squares(gaps, np.ones(3), **limits).x * fit.x

    ours, found = timed(lambda: refitter.refit(rows), 3)
    theirs, others = timed(lambda: np.array([refit(row) for row in rows[:100]]), 2)
    agree(
        "The replicates, in standard errors",
        np.max(np.abs(found.x[:100] - others) / found.x.std(axis=0)),
        0,
        0.15,
    )
    yield Row(
        "A bootstrap replicate of SPIR", "SciPy `odeint`, `least_squares`", ours / 2000, theirs / 100, 100
    )


def delay_model(sample=3):
    """JiTCDDE is timed on a sample of starts. R is so slow that it gets only the easiest."""
    from peers.jitcdde_delay import residuals_of

    if not shutil.which("Rscript"):
        raise Skipped("R is absent; on Debian, apt-get install r-cran-desolve")
    problem = problem_of(SCHOOL / "boarding-school.toml")
    ours, fit = timed(lambda: best_fit(problem, 50), 3)
    paper = np.array([problem.model.parameters[name].value for name in problem.names])
    at_paper, box = fit.problem.evaluate(paper).objective, problem.box
    starts = np.array([paper, *random_starts(problem, np.random.default_rng(0), sample - 1)])
    work = "The delay model from 50 starts"

    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "starts.csv"), [box.lower, box.upper, paper, paper], delimiter=",")
        command = ["Rscript", PEERS / "desolve_delay.R", SCHOOL / "counts.csv", Path(folder, "starts.csv")]
        theirs, printed = timed(lambda: subprocess.run(command, check=True, capture_output=True).stdout)
    first, best = map(float, printed.split()[-2:])
    agree("The objective at the paper's values", at_paper, first, 1)
    agree("The optimum", fit.objective, best, 2)
    yield Row(work, "R deSolve `dede`, `optim`", ours, theirs * 50, 100)

    gaps = residuals_of(pd.read_csv(SCHOOL / "counts.csv"))
    options = {
        "bounds": (box.lower, box.upper),
        "x_scale": "jac",
        "diff_step": 1e-4,
        "ftol": 1e-7,
        "max_nfev": 100,
    }
    theirs, best = timed(
        lambda: min(2 * optimize.least_squares(gaps, start, **options).cost for start in starts)
    )
    agree("The objective at the paper's values", at_paper, np.sum(gaps(paper) ** 2), 1)
    agree("The optimum", fit.objective, best, 2)
    yield Row(work, "JiTCDDE, `least_squares`", ours, theirs * 50 / sample, 10)


def russian_outbreaks(sample=3):
    from seasons import authors_curves, fit_curves

    curves = authors_curves(shared("data/russia-ari").parent)
    ours, result = timed(lambda: fit_curves(curves, {}, workers=1), 2)
    chosen = result["outbreaks"][:: len(result["outbreaks"]) // sample][:sample]
    theirs = 0.0
    for row in chosen:
        own = curves[curves["curve"] == row["group"]]
        took, r2 = timed(
            lambda own=own, row=row: _papers_loop(
                own["cases"].to_numpy(), own["people"].iloc[0], row["baseline"] / 7
            )
        )
        agree(f"R² of {row['group']}", row["r2"], r2, 0.005)
        theirs += took * len(result["outbreaks"]) / sample
    yield Row("The 68 Russian outbreaks, experiment 3", "The paper's loop over 50 shifts", ours, theirs, 100)


def _papers_loop(cases, people, baseline):
    spread = np.sum((cases - cases.mean()) ** 2)

    def slopes(y, t, alpha, beta):
        new = beta * y[0] * y[2] / alpha
        return [-new, new - 0.39 * y[1], 0.39 * y[1] - 0.133 * y[2]]

    def unexplained(x, shift):
        y = integrate.odeint(slopes, [x[0] - 1e-4, 0, 1e-4], np.arange(shift + len(cases)), (x[0], x[1]))
        new = -np.diff(y[:, 0] + y[:, 1])[shift - 1 :] * people
        return np.sum((new + x[2] * baseline - cases) ** 2) / spread

    bounds = [(0.01, 1), (1e-7, 50), (0.8, 1)]
    fits = (
        optimize.minimize(unexplained, [0.05, 0.4, 0.9], (shift,), "L-BFGS-B", bounds=bounds)
        for shift in range(5, 55)
    )
    return 1 - min(fit.fun for fit in fits)


@numba.njit
def _spir_by_hand(a, b, c, step, steps):
    def slopes(s, p, i):
        return -a * s * i - b * s, b * s - c * p * i, (a * s + c * p) * i - i / 6

    s, p, i, ill = 18223.0, 0.0, 11.0, np.empty(steps + 1)
    ill[0] = i
    for n in range(steps):
        s1, p1, i1 = slopes(s, p, i)
        s2, p2, i2 = slopes(s + step / 2 * s1, p + step / 2 * p1, i + step / 2 * i1)
        s3, p3, i3 = slopes(s + step / 2 * s2, p + step / 2 * p2, i + step / 2 * i2)
        s4, p4, i4 = slopes(s + step * s3, p + step * p3, i + step * i3)
        s += step / 6 * (s1 + 2 * (s2 + s3) + s4)
        p += step / 6 * (p1 + 2 * (p2 + p3) + p4)
        i += step / 6 * (i1 + 2 * (i2 + i3) + i4)
        ill[n + 1] = i
    return ill


@numba.njit
def _repeat_by_hand(values, count):
    return sum(
        [_spir_by_hand(values[0] + 1e-20 * k, values[1], values[2], 0.25, 412)[52] for k in range(count)]
    )


@numba.njit
def _repeat_ours(program, values, count):
    return sum([solve(program, values, 0.25, 103.0)[1][53, 0] for _ in range(count)])


def one_solve(count=20_000):
    """Both are called from compiled code, as an optimiser calls them, with the same method and step."""
    model = sickbay.Study.read(shared("studies/campus-spir.toml")).model
    program, values = Builder(model, [size("I")]).finish(), np.array(list(model.values().values()))
    ours, total = timed(lambda: _repeat_ours(program, values, count), 4)
    theirs, other = timed(lambda: _repeat_by_hand(values, count), 4)
    agree("The number ill on day 13", total / count, other / count, 1e-6)
    yield Row(
        "One solve of SPIR", "A Numba kernel for that model", ours / count, theirs / count, 2, at_most=True
    )
