"""Simulate records from the spline model and fit them all in one vmapped computation.

Prints how often the intervals for the probability of fire cover the truth.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

from jaxchar import model as jm
from jaxchar.sampling import init, lake_kernel, make_ladder

SAMPLES, REPLICAS, CHAINS = 60, 2, 2
LEVELS = (0.5, 0.95)


def draw_from_prior(rng, component, count):
    covariance = np.linalg.inv(component.local_precision().toarray())
    mean = covariance @ (component.level_precision * component.level)
    return rng.multivariate_normal(mean, covariance, count, method="cholesky").T


def study(records, sweeps, seed=0):
    """Each level's coverage, and its standard error over records."""
    rng, ages, exposure = np.random.default_rng(seed), 10.0 * np.arange(SAMPLES), np.ones(SAMPLES)
    background = jm.make_component(ages, 6, 10.0, level=1.5, level_sd=0.5)
    foreground = jm.make_component(ages, 21, 3e5, level=-1.0, level_sd=2.0)
    template = jm.LakeModel(jm.make_counts(np.full(SAMPLES, 8), exposure), background, foreground)

    def prior(count):
        return jm.Coefficients(
            *(draw_from_prior(rng, part, count) for part in (background, foreground))
        )

    # The records share a design, so proposals learnt from the prior serve them all.
    proposals = lake_kernel.learn_proposals(rng, template, prior(400), make_ladder(REPLICAS))

    def simulate_and_fit(key, truth, start):
        count_key, key = jax.random.split(key)
        count = jax.random.poisson(count_key, sum(jm.intensities(template, truth))).astype(float)
        model = jm.LakeModel(
            jm.Counts(count, exposure, np.ones(SAMPLES, bool)), background, foreground
        )
        true_share = jm.probability_of_fire(model, truth)

        def sweep(state, key):
            state, _ = lake_kernel.step(key, state, model, proposals)
            cold = jm.probability_of_fire(model, state.position)[:, ::REPLICAS]
            return state, (cold < true_share[:, None]).mean(axis=1)

        _, below = jax.lax.scan(sweep, init(start), jax.random.split(key, sweeps))
        return below[sweeps // 3 :].mean(axis=0)

    starts = jax.tree.map(
        lambda a: a.reshape(len(a), -1, records), prior(CHAINS * REPLICAS * records)
    )
    keys = jax.random.split(jax.random.key(seed), records)
    ranks = jax.jit(jax.vmap(simulate_and_fit, in_axes=(0, -1, -1)))(keys, prior(records), starts)
    covered = {level: np.mean(jnp.abs(ranks - 0.5) < level / 2, axis=1) for level in LEVELS}
    return {
        level: (float(c.mean()), float(c.std()) / np.sqrt(records)) for level, c in covered.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200)
    parser.add_argument("--sweeps", type=int, default=600)
    for level, (coverage, error) in study(**vars(parser.parse_args())).items():
        print(f"{level:.0%} intervals cover the truth {coverage:.1%} of the time (SE {error:.1%}).")
