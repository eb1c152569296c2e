"""A whole study in one call: its time and memory as lakes are added, and on four CPU devices."""

import dataclasses
import functools
import json
import os
import re
import subprocess
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import ndimage

from benchmarks import scoring
from benchmarks.common import ROOT, timed
from jaxchar import study

_SAMPLES, _SAMPLE_YEARS, _FEW, _MANY = 200, 15, 16, 256
_AT_ONCE = 64
RECORD = study.make_slicing(_SAMPLES * _SAMPLE_YEARS, _SAMPLE_YEARS)
FITS = {
    "pulses": study.pulses_episodes,
    "spline": functools.partial(
        study.spline_episodes, penalties=(300, 1.8e8)
    ),  # The grid's middle.
    "spline with its search": study.spline_episodes,
}


def one_lake(fit, key):
    lake_key, fit_key = jax.random.split(key)
    lake = study.simulate_counts(lake_key, RECORD, study.FireRegime())
    episodes = fit(fit_key, RECORD, lake.count)
    return study.score_fires(lake.fires, episodes.age, RECORD), episodes.fri.mean, episodes.rhat_max


def whole_study(name, at_once=None):
    """Every lake at once, or so many at a time."""
    lake = functools.partial(one_lake, FITS[name])
    if at_once is None:
        return jax.jit(jax.vmap(lake))
    return jax.jit(lambda keys: jax.lax.map(lake, keys, batch_size=at_once))


def _keys(lakes, impl="philox4x32"):
    return jax.random.split(jax.random.key(0, impl=impl), lakes)


def _cost(function, lakes):
    compiled, compiling = timed(lambda: function.lower(_keys(lakes)).compile())
    (score, _, rhat), seconds = timed(lambda: jax.device_get(compiled(_keys(lakes))))
    total = jax.tree.map(np.sum, score)
    return {
        "compile_s": compiling,
        "s_for_each_lake": seconds / lakes,
        "recall": total.recall,
        "precision": total.precision,
    } | ({} if rhat is None else {"rhat_within_limit": np.mean(rhat <= 1.05)})


def study_pulses(device):
    """A few at a time, whose arrays stay in the cache; and then all under one `vmap`."""
    measured = {str(lakes): _cost(whole_study("pulses", _FEW), lakes) for lakes in (_FEW, _MANY)}
    return measured | {"all_at_once": _cost(whole_study("pulses"), _MANY)}


def study_spline(device):
    """Under one `vmap` of all 256, the spline's buffers alone would take over 4 GB."""
    return {str(lakes): _cost(whole_study("spline", _AT_ONCE), lakes) for lakes in (_FEW, _MANY)}


def study_simulator(device):
    """The real cores beside simulated counts on their own slicings, with their own mean counts."""
    real = scoring.records("cores")

    def simulated(seed, record):
        regime = study.FireRegime(pieces=record.count.mean())
        lake = jax.jit(lambda key: study.simulate_counts(key, record, regime))(jax.random.key(seed))
        return dataclasses.replace(record, count=np.asarray(lake.count, float))

    def roughness(record):
        log_char = np.log((record.count + 0.5) / record.exposure)
        window = max(5, int(500 / record.resolution)) | 1
        return np.std(log_char - ndimage.median_filter(log_char, window, mode="mirror"))

    def medians(records):
        summary = scoring.fitted(records, "pulses", device).summary
        years = [record.duration.sum() for record in records]
        return {
            "sd_of_log_char": np.median(list(map(roughness, records))),
            "signal_to_noise": summary["signal_to_noise"].median(),
            "episodes_in_1000_years": (1000 * summary["n_fires"] / years).median(),
        }

    return {
        "real": medians(real),
        "simulated": medians([simulated(*seeded) for seeded in enumerate(real)]),
    }


def cuda_faults(name):
    """Lines of the lowered study that hold a float64, a host callback or a rounded product."""
    exported = jax.export.export(whole_study(name), platforms=["cuda"])(_keys(_MANY))
    fault = re.compile(
        r"f64>|custom_call.*callback|stablehlo\.(dot_general|convolution)(?!.*HIGHEST)"
    )
    return list(filter(fault.search, exported.mlir_module().splitlines()))


def on_every_device(name):
    """The same lakes, sharded over whatever devices this process has."""
    sharding = NamedSharding(Mesh(jax.devices("cpu"), ("lake",)), PartitionSpec("lake"))
    score, fri, _ = whole_study(name)(jax.device_put(_keys(_FEW, "threefry2x32"), sharding))
    about = {"devices": len(fri.sharding.device_set), "fri": np.asarray(fri).tolist()}
    return about | {part: np.asarray(values).tolist() for part, values in score._asdict().items()}


def study_devices(device):
    """Chains part ways at the first rounding, so the spline agrees only to Monte Carlo error."""
    measured = {"cuda_faults": sum(len(cuda_faults(name)) for name in FITS)}
    for name in ("pulses", "spline"):
        one, four = (_apart(name, devices) for devices in (1, 4))
        measured[name] = {
            "devices": four["devices"],
            "same_fires": one["fires"] == four["fires"],
            "most_fri_apart": np.abs(np.log(np.divide(one["fri"], four["fri"]))).max(),
            "sd_of_log_fri_among_lakes": np.log(one["fri"]).std(),
            "most_episodes_apart": np.abs(np.subtract(one["episodes"], four["episodes"])).max(),
        }
    return measured


def _apart(name, devices):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "benchmarks.study", name]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))


if __name__ == "__main__":
    print(json.dumps(on_every_device(sys.argv[1])))
