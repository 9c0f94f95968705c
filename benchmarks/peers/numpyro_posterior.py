"""Scenario 1 of Table 2 in Avilov et al. 2024, fitted with NumPyro. Prints JSON.

    python benchmarks/peers/numpyro_posterior.py [--draws 1000] [--warmup 1000] [--seed 0]

It needs only jax and numpyro. As NumPyro's documentation advises, time runs in `lax.scan`, the four chains
run in parallel on host devices, and there is no progress bar. Numbers are doubles, as sickbay's are.
"""

import argparse
import csv
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy.special import ndtri

COUNTS = Path(__file__).resolve().parents[2] / "src/sickbay/examples/boarding-school/counts-to-day-25.csv"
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


def bulk_ess(chains):
    """The effective sample size of the normal scores of split chains, as in Vehtari et al. 2021."""
    halves = np.concatenate(np.split(np.asarray(chains), 2, axis=1))
    ranks = halves.ravel().argsort().argsort().reshape(halves.shape) + 1
    return float(effective_sample_size(ndtri((ranks - 0.375) / (halves.size + 0.25))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="a chain")
    parser.add_argument("--warmup", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    with COUNTS.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    counts = [jnp.array([int(row[name]) for row in rows]) for name in ("in_bed", "convalescent")]
    # From NumPyro's default starts, a chain may settle in a minor mode, which would flatter sickbay.
    kernel = NUTS(model, init_strategy=init_to_median)
    run = MCMC(
        kernel, num_warmup=options.warmup, num_samples=options.draws, num_chains=CHAINS, progress_bar=False
    )
    run.run(jax.random.PRNGKey(options.seed), *counts)
    draws = {name: np.asarray(chains) for name, chains in run.get_samples(group_by_chain=True).items()}
    found = {
        "means": {name: float(chains.mean()) for name, chains in draws.items()},
        "sds": {name: float(chains.std()) for name, chains in draws.items()},
        "ess": min(bulk_ess(chains) for chains in draws.values()),
        "rhat": max(float(split_gelman_rubin(chains)) for chains in draws.values()),
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main()
