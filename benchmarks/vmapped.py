"""Times `sample_lake` under `vmap`, as a modeller calls it. It runs with any release."""

import json
import sys
import time

import jax
import numpy as np

from jaxchar import model as jm
from jaxchar.sampling import sample_lake
from jaxchar.simulation import Scenario, simulate

LAKES = 8


def lake_model(seed):
    record = simulate(Scenario(years=2000), seed=seed).record
    level = np.log(record.count.sum() / record.duration.sum())
    return jm.LakeModel(
        jm.make_counts(record.count, record.duration),
        jm.make_component(record.midpoint, 14, 100.0, level=level, level_sd=3.0),
        jm.make_component(record.midpoint, 78, 5e7, level=level - 3, level_sd=10.0),
    )


def main(device):
    jax.config.update("jax_default_device", jax.devices(device)[0])
    models = jax.tree.map(lambda *a: np.stack(a), *map(lake_model, range(LAKES)))
    given = jax.random.split(jax.random.key(0), LAKES), jm.cast(models, np.float32)
    began = time.perf_counter()
    fits = jax.jit(jax.vmap(lambda *a: sample_lake(*a).ess_min)).lower(*given).compile()
    compiled = time.perf_counter()
    ess = np.asarray(fits(*given)).tolist()
    seconds = time.perf_counter() - compiled
    times = {"compile_s": compiled - began, "run_s": seconds}
    print(json.dumps(times | {"ess": ess, "ess_per_s": sum(ess) / seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
