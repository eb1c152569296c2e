"""Simulate realistic records, and fit them all with the spline model in one vmapped computation.

Prints how many of the true local fires lie under a peak of the probability of fire.
"""

import argparse
import dataclasses

import jax
import numpy as np
import pandas as pd

from jaxchar import model as jm
from jaxchar.sampling import sample_lake
from jaxchar.simulation import random_scenario, simulate

YEARS, SAMPLE_YEARS = 1500, 10


def lake_model(record):
    ages, level = record.midpoint, np.log(record.count.mean() / SAMPLE_YEARS)
    return jm.LakeModel(
        jm.make_counts(record.count, record.duration),
        jm.make_component(ages, 11, (YEARS / 450) ** 3, level=level, level_sd=3),
        jm.make_component(ages, 59, (YEARS / 5.3) ** 3, level=level - 3, level_sd=10),
        jm.NegativeBinomial(record.duration),
    )


def study(records, draws):
    """A row for each record."""
    shape = {"years": YEARS, "sample_years": SAMPLE_YEARS}
    made = [
        simulate(dataclasses.replace(random_scenario(i), **shape), seed=i) for i in range(records)
    ]
    models = jax.tree.map(lambda *a: np.stack(a), *(lake_model(one.record) for one in made))
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    fits = jax.jit(jax.vmap(lambda key, model: sample_lake(key, model, draws=draws)))(keys, models)

    rows = []
    for one, p_fire in zip(made, np.mean(fits.p_fire, axis=(2, 3)), strict=True):
        near = np.abs(np.subtract.outer(one.true_fires["age"].to_numpy(), one.record.midpoint)) < 15
        is_peak = np.asarray(p_fire) > 0.5
        rows.append((len(near), (near & is_peak).any(axis=1).sum(), is_peak.mean()))
    table = pd.DataFrame(rows, columns=["fires", "under_a_peak", "share_of_time_in_peaks"])
    return table.assign(rhat_max=fits.rhat_max, ess_min=fits.ess_min, converged=fits.converged)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=24)
    parser.add_argument("--draws", type=int, default=250)
    found = study(**vars(parser.parse_args()))
    print(found.round(2).to_string())
    print(f"{found['under_a_peak'].sum()} of {found['fires'].sum()} fires lie under a peak.")
