"""The school's SIR model in pypomp, in twelve binomial steps a day, by its fast sampler in single floats."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from pypomp.random import fast_binomial


def rinit(theta_, key, covars, t0):
    return {"S": 762.0, "I": 1.0}


def rproc(X_, theta_, key, covars, t, dt):
    hazards = jnp.stack([theta_["beta"] * X_["I"] / 763, theta_["recovery"]]) * dt
    infected, recovered = fast_binomial(key, jnp.stack([X_["S"], X_["I"]]), -jnp.expm1(-hazards))
    return {"S": X_["S"] - infected, "I": X_["I"] + infected - recovered}


def dmeas(Y_, X_, theta_, covars, t):
    return jax.scipy.stats.poisson.logpmf(Y_["in_bed"], 0.95 * X_["I"] + 1e-6)


def filters_of(in_bed):
    """Gives a function of the particles, the number of filters and a seed, which returns log likelihoods."""
    model = pypomp.Pomp(
        ys=pd.DataFrame({"in_bed": np.asarray(in_bed, float)}, index=1.0 + np.arange(len(in_bed))),
        theta=pypomp.PompParameters({"beta": 1.9, "recovery": 0.5}),
        statenames=["S", "I"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=12,
    )

    def run(particles, filters, seed):
        model.pfilter(particles, key=jax.random.key(seed), reps=filters)
        return np.ravel(model.results_history[-1].logLiks)

    return run
