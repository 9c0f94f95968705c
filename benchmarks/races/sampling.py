"""MCMC against NumPyro, and the particle filter against pypomp."""

import itertools
import math

import numpy as np
import pandas as pd
from particle_filter import school

import sickbay
from races.timing import SCHOOL, agree, race, shared, timed
from sickbay.inference.fitting import best_fit
from sickbay.inference.mcmc.convergence import bulk_ess
from sickbay.inference.particle.filtering import log_likelihoods
from sickbay.inference.particle.likelihood import setting_of
from sickbay.inference.problem import Problem
from sickbay.study.observations import observations_of


def posterior(small):
    """Both keep four chains of 1,000 draws. Our time is that of the whole verb."""
    from peers.numpyro_posterior import sampler

    repeats, daily = 1 if small else 3, SCHOOL / "boarding-school-daily.toml"
    ours, result = timed(lambda: sickbay.fit(daily, intervals="bayes", workers=1), repeats)
    theirs, draws = timed(sampler(pd.read_csv(SCHOOL / "counts-to-day-25.csv")), repeats)
    sizes = result.bayes.ess, min(map(bulk_ess, draws.values()))
    for name, chains in draws.items():
        error = chains.std() * math.sqrt(1 / sizes[0] + 1 / sizes[1])
        agree(f"The posterior mean of {name}", result.parameters[name].estimate, chains.mean(), 4 * error)
    yield race("An effective draw of the school's daily model", "NumPyro", ours / sizes[0], theirs / sizes[1])


def particles(small):
    """Whole filters of the same model, in the same steps, so that their variances are the same too."""
    from peers.pypomp_school import filters_of

    study, count, filters = school(steps=12), 1000 if small else 5000, 8
    space = setting_of(best_fit(Problem.of(study, observations_of(study)))).space
    in_pypomp = filters_of(pd.read_csv(shared("data/exact-likelihoods/school.csv"))["in_bed"])
    seeds, ours, theirs = itertools.count(), [], []

    def in_sickbay():
        ours.extend(log_likelihoods(space, np.empty((filters, 0)), count, np.random.default_rng(next(seeds))))

    times = timed(in_sickbay)[0], timed(lambda: theirs.extend(in_pypomp(count, filters, next(seeds))))[0]
    spreads = np.std(ours, ddof=1), np.std(theirs, ddof=1)
    print(f"The SD of the log likelihood: {spreads[0]:.2f} in sickbay, and {spreads[1]:.2f} in pypomp")
    agree(
        "The log likelihood", np.mean(ours), np.mean(theirs), 4 * math.hypot(*spreads) / math.sqrt(len(ours))
    )
    agree("The log of its SD", *np.log(spreads), 4 / math.sqrt(len(ours)))
    steps = count * filters * 14 * 12
    yield race(
        "A step of one particle in the school's SIR model", "pypomp", times[0] / steps, times[1] / steps
    )
