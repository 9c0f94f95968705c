"""Fits and solves against diffrax with Optimistix, SciPy, JiTCDDE and a kernel written by hand."""

import functools

import numba
import numpy as np
from peers import scipy_spir
from scipy import optimize

import sickbay
from races.timing import SCHOOL, agree, loosest, race, shared, timed
from sickbay.engine.deterministic.program import Builder
from sickbay.engine.deterministic.solver import solve as solve_program
from sickbay.inference.fitting import best_fit, given_start, random_starts
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.problem import Problem
from sickbay.jobs import stream
from sickbay.model.model import size
from sickbay.study.observations import observations_of

DIFFRAX, SCIPY = "diffrax, Optimistix", "SciPy `odeint`, `least_squares`"


def problem_of(path):
    study = sickbay.Study.read(path)
    return Problem.of(study, observations_of(study))


def _campus():
    shared("data/campus-2009")
    return problem_of(shared("studies/campus-spir.toml"))


def _starts(problem, count):
    """Those that `best_fit` takes."""
    drawn = random_starts(problem.varied(thrifty=True), stream(0, "starts"), count - 1)
    return np.array([given_start(problem), *drawn])


def _matched(name, peer, problem, x):
    """The peer's tolerance at which its curve is as near the exact one as the problem's is."""
    exact = scipy_spir.exact(x)
    ours = np.abs(problem.evaluate(x).expected - exact).max()
    return loosest(f"The curve's error in {name}", lambda rtol: np.abs(peer.ill(x, rtol) - exact).max(), ours)


def bootstrap(small):
    from peers import diffrax_spir

    fit, count = best_fit(_campus()), 40 if small else 100
    residuals = fit.problem.observed - fit.evaluation.expected
    rng = np.random.default_rng(0)
    rows = fit.evaluation.expected + rng.choice(residuals - residuals.mean(), (10 * count, len(residuals)))
    ours, optima = timed(lambda: Refitter.of(fit).refit(rows))
    starts, coarse = np.tile(fit.x, (count, 1)), Refitter.of(fit).problem
    exact = scipy_spir.fit_all(starts[:40], rows[:40], 1e-10, 1e-12)

    def error(x):
        """Of the estimates, in standard errors."""
        return np.sqrt(np.mean(((x[:40] - exact) / optima.x.std(axis=0)) ** 2))

    def seconds_in(name, peer, **options):
        tolerance = _matched(name, peer, coarse, fit.x)
        refit = functools.partial(peer.fit_all, starts, rows[:count], tolerance, **options)
        # Our refits allow themselves a tenth of a standard error, so a peer may too.
        allowed = max(error(optima.x), 0.1)
        stopping = loosest(f"The estimates' error in {name}", lambda stop: error(refit(stop)), allowed)
        return timed(lambda: refit(stopping), warm=False)[0] / count

    work, each = "A bootstrap replicate of the campus model", ours / len(rows)
    yield race(work, DIFFRAX, each, min(seconds_in(DIFFRAX, diffrax_spir, batch=n) for n in (None, 20)))
    yield race(work, SCIPY, each, seconds_in(SCIPY, scipy_spir))


def fit(small):
    """Each side searches at a coarse accuracy, and polishes its best optimum at a fine one."""
    from peers import diffrax_spir

    problem, count = _campus(), 4 if small else 20
    ours, best = timed(lambda: best_fit(problem, count))
    starts, rows = _starts(problem, count), np.tile(problem.observed, (count, 1))

    def squares(curve):
        return np.nan_to_num(np.sum((curve - problem.observed) ** 2), nan=np.inf)

    for name, peer in ((DIFFRAX, diffrax_spir), (SCIPY, scipy_spir)):
        coarse, fine = (_matched(name, peer, solved, best.x) for solved in (problem, best.problem))

        def excess(stopping):
            """From a start that is twice off, since the study's own values are all but the answer."""
            x = peer.fit_all(best.x[None] * [2, 0.5, 2], rows[:1], fine, stopping)[0]
            return squares(scipy_spir.exact(x)) / best.objective - 1

        def search(stopping):
            optima = peer.fit_all(starts, rows, coarse, stopping)
            leader = min(optima, key=lambda x: squares(peer.ill(x, coarse)))
            return peer.fit_all(leader[None], rows[:1], fine, stopping)[0]

        stopping = loosest(f"The optimum's excess in {name}", excess, 1e-4)
        theirs, x = timed(lambda: search(stopping))
        agree(f"The optimum in {name}", best.objective, squares(scipy_spir.exact(x)), 1e-3 * best.objective)
        yield race(f"The campus model from {count} starts", name, ours, theirs)


def delay(small):
    """JiTCDDE has no derivatives by parameters. It is timed on a sample of starts, and does not polish."""
    from peers.jitcdde_delay import solver

    problem, count, solve = problem_of(SCHOOL / "boarding-school.toml"), 50, solver()
    ours, best = timed(lambda: best_fit(problem, count))
    exact = problem.varied(step=2.0**-8).evaluate(best.x).expected
    error = np.abs(problem.evaluate(best.x).expected - exact).max()
    tolerance = loosest(
        "The curve's error in JiTCDDE", lambda rtol: np.abs(solve(best.x, rtol) - exact).max(), error
    )

    def objective_from(start):
        return (
            2
            * optimize.least_squares(
                lambda x: np.sqrt(problem.weights) * (solve(x, tolerance) - problem.observed),
                start,
                bounds=(problem.box.lower, problem.box.upper),
                x_scale="jac",
                diff_step=np.sqrt(tolerance),
                ftol=1e-7,
                max_nfev=100,
            ).cost
        )

    sample = _starts(problem, count)[:: 50 if small else 10]
    times, objectives = zip(
        *(timed(lambda: objective_from(start), 1, warm=False) for start in sample), strict=True
    )
    agree("The optimum", best.objective, min(objectives), 0.02 * best.objective)
    yield race(
        f"The school's delay model from {count} starts",
        "JiTCDDE, `least_squares`",
        ours,
        count * np.mean(times),
    )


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
    return sum([solve_program(program, values, 0.25, 103.0)[1][53, 0] for _ in range(count)])


def solve(small):
    """Both are called from compiled code, as an optimiser calls them, with the same method and step."""
    model, count = sickbay.Study.read(shared("studies/campus-spir.toml")).model, 1000 if small else 20_000
    program, values = Builder(model, [size("I")]).finish(), np.array(list(model.values().values()))
    ours, total = timed(lambda: _repeat_ours(program, values, count))
    theirs, other = timed(lambda: _repeat_by_hand(values, count))
    agree("The number ill on day 13", total / count, other / count, 1e-6)
    yield race("One solve of the campus model", "A Numba kernel for that model", ours / count, theirs / count)
