"""Scenario 1 of Table 2 in Avilov et al. 2024, in NumPyro.

As its documentation advises, time runs in `lax.scan`. A whole chain is compiled once, in doubles.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS, init_to_median

numpyro.enable_x64()
POPULATION, SUSCEPTIBLE, FIRST_DAY, CHAINS = 763, 512.0, 3, 4


def model(in_bed, convalescent):
    beta = numpyro.sample("beta", dist.TruncatedNormal(5.0, 2.0, low=0.0, high=30.0))
    bypass = numpyro.sample("bypass", dist.Uniform(0.0, 1.0))
    seed = numpyro.sample("seed", dist.TruncatedNormal(1.0, 1.0, low=0.01, high=5.0))
    delta = numpyro.sample("delta", dist.Uniform(0.01, 1.0))
    epsilon = numpyro.sample("epsilon", dist.Uniform(0.01, 1.0))
    size_bed = numpyro.sample("size_bed", dist.HalfNormal(5.0))
    size_convalescent = numpyro.sample("size_convalescent", dist.HalfNormal(5.0))

    def day(state, _):
        s, e1, e2, e3, i1, i2, b1, b2, c1, c2 = state
        infected = -s * jnp.expm1(beta * (i1 + i2) * np.log1p(-1 / POPULATION))
        stages = (s - infected, (1 - bypass) * infected, e1, e2, bypass * infected + e3, i1)
        bed = (b1 + i2 - delta * b1, b2 + delta * (b1 - b2))
        recovering = (c1 + delta * b2 - epsilon * c1, c2 + epsilon * (c1 - c2))
        return jnp.stack([*stages, *bed, *recovering]), jnp.stack([sum(bed), sum(recovering)])

    start = jnp.array([SUSCEPTIBLE, (1 - bypass) * seed, 0, 0, bypass * seed, 0, 0, 0, 0, 0])
    expected = jax.lax.scan(day, start, length=FIRST_DAY - 1 + len(in_bed))[1][FIRST_DAY - 1 :] + 1e-6
    numpyro.sample("in_bed", dist.NegativeBinomial2(expected[:, 0], size_bed), obs=in_bed)
    numpyro.sample(
        "convalescent", dist.NegativeBinomial2(expected[:, 1], size_convalescent), obs=convalescent
    )


def sampler(table, draws=1000, warmup=1000):
    """Gives a function that returns each parameter's draws, by chain."""
    counts = tuple(jnp.array(table[name].to_numpy()) for name in ("in_bed", "convalescent"))
    # From NumPyro's default starts, a chain may settle in a minor mode, which would flatter sickbay.
    kernel = NUTS(model, init_strategy=init_to_median)
    first = kernel.init(jax.random.PRNGKey(0), warmup, None, counts, {})

    def advance(state, _):
        state = kernel.sample(state, counts, {})
        return state, state.z

    @jax.jit
    def chain(key):
        unbounded = jax.lax.scan(advance, first._replace(rng_key=key), length=warmup + draws)[1]
        return jax.vmap(kernel.postprocess_fn(counts, {}))(unbounded)

    def run():
        chains = [chain(key) for key in jax.random.split(jax.random.PRNGKey(1), CHAINS)]
        return {name: np.array([values[name][warmup:] for values in chains]) for name in chains[0]}

    return run
