"""The CPU and GPU harness: the same work on each backend, at growing sizes, on simulated records.

A workload takes a size and a device, and gives the call to be timed. That returns an answer as
independent replicates of a few quantities, by which `agreement` compares the backends.
"""

import itertools
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxchar
from benchmarks.common import peak_megabytes, timed
from jaxchar import limits, study
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.lake import warm_up_for
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.sampling import Executor, sample_lake
from jaxchar.sampling import lake_kernel as lake
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime import driver, fixed
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate, simulate_network

_SAMPLES, _SWEEPS, _PARTS = 150, 50, 8
_GROWTH, _SHARE_OF_DEVICE, _HOST_GIGABYTES = 4, 0.8, 8


def _record(samples, seed=0):
    return simulate(Scenario(years=10 * samples), seed=seed, name=f"lake{seed}").record


def _middle_penalties(record):
    design = make_design(record, SplineMethod())
    return design.background.grid[2], design.foreground.grid[2]


def _means(values, axis):
    return np.stack([part.mean(axis) for part in np.array_split(values, _PARTS, axis)], axis)


def _fitting(records, device, **options):
    """Whole fits. The answer is the mean P(fire) by eighths of a record, and of its draws."""

    def run():
        draws = jaxchar.fit(records, device=device, **options).draws.values()
        each = (tree.posterior["p_fire"].to_numpy() for tree in draws)
        return np.hstack([_means(_means(p.reshape(-1, p.shape[-1]), 0), 1) for p in each])

    return run


def _sweeping(executor, recipe, models, warm_up):
    """The answer is each chain's log likelihood, in each model."""
    schedule = driver.Schedule(8, 4, 10**6, warm_up=warm_up)
    running = driver.Driver(executor, recipe, models[len(models) // 2], schedule, 0)
    state, chunk = running.start(), fixed.spread_over_chunk(_SWEEPS, 0.0)
    while not running.is_warm(state):
        running.advance(state)

    def run():
        groups = running.branch(state, models, chunk)
        return np.column_stack([group.log_likelihood[:, -1] for group in groups])

    return run


def one_lake(samples, device):
    record = _record(samples)
    return _fitting([record], device, penalties=_middle_penalties(record))


def penalty_grid(samples, device):
    design = make_design(_record(samples), SplineMethod())
    cells = itertools.product(design.background.grid, design.foreground.grid)
    return _sweeping(Executor(device), lake.RECIPE, list(map(design.model, cells)), (100,))


def network_sweeps(lakes, device):
    sites = simulate_network(lakes, Scenario(years=10 * _SAMPLES)).sites
    session = Session(SplineMethod(penalties=_middle_penalties(sites[0].record), device=device))
    model = NetworkAnalysis(sites, session).split
    return _sweeping(session.executor, ladders.RECIPE, [model] * 2, ())


def spline_batch(records, device):
    batch = [_record(_SAMPLES, seed) for seed in range(records)]
    return _fitting(batch, device, penalties=_middle_penalties(batch[0]))


def pulses_batch(records, device):
    return _fitting([_record(_SAMPLES, seed) for seed in range(records)], device, model="pulses")


def vmapped_fits(records, device):
    """The spline at given penalties, on one record's counts turned round. Chains are replicates."""
    record = _record(_SAMPLES)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    counts = np.array([np.roll(record.count, lake) for lake in range(records)])

    def fit(key, count):
        model = study.spline_model(record, count)
        return sample_lake(key, model, warm_up=warm_up_for(model)).p_fire.mean(axis=(0, 2))

    fits = jax.jit(jax.vmap(fit))
    return lambda: np.asarray(fits(keys, counts)).T


def vmapped_pulses(records, device):
    """A fit's draws share its list of pulses, so here the replicates are whole fits of one lake."""
    record = _record(_SAMPLES)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    counts = np.tile(record.count, (records, 1))
    fits = jax.jit(jax.vmap(lambda key, count: study.pulses_episodes(key, record, count).fri.mean))
    return lambda: np.asarray(fits(keys, counts))[:, None]


class Workload(NamedTuple):
    """Sizes go from `least` by factors of `_GROWTH`. `fits` gives how many a size makes.

    `weight` is its claim on the time. Vmapped fits are what a GPU is for, and compile at each size.
    """

    prepare: Callable
    unit: str
    least: int
    most: int
    fits: Callable = lambda size: None
    weight: int = 1


WORKLOADS = (
    Workload(one_lake, "samples", _SAMPLES, limits.MAX_SAMPLES, lambda size: 1),
    Workload(penalty_grid, "samples", _SAMPLES, limits.MAX_SAMPLES),
    Workload(network_sweeps, "lakes", 3, limits.MAX_LAKES),
    Workload(spline_batch, "records", 2, 2**11, int),
    Workload(pulses_batch, "records", 2, 2**13, int),
    Workload(vmapped_pulses, "records", 4, 2**16, int, 4),
    Workload(vmapped_fits, "records", 4, 2**16, int, 4),
)


def measure(workload, size, device):
    """Compiling is all that the first call takes beyond the second, with its preparation."""
    run, preparing = timed(workload.prepare, size, device)
    first, (answer, second) = timed(run)[1], timed(run)
    fits = workload.fits(size)
    return {
        "workload": workload.prepare.__name__.replace("_", " "),
        "size": size,
        "unit": workload.unit,
        "compile_s": max(preparing + first - second, 0),
        "run_s": second,
        "fits_per_s": fits and fits / second,
        "replicates": len(answer),
        "mean": answer.mean(axis=0, dtype=float).tolist(),
        "sd": answer.std(axis=0, ddof=1, dtype=float).tolist(),
    }


def grow(measured, workload, seconds, most_bytes, peak_bytes):
    """Rows for growing sizes, until the next would pass a budget. The last says which.

    The next is taken to compile as long as this one, and to run and to swell `_GROWTH` times as
    much. The first size's memory is mostly the compiler's, so it foretells nothing.
    """
    rows, size = [], workload.least
    while True:
        before = peak_bytes()
        try:
            rows.append(row := measured(size))
        except jax.errors.JaxRuntimeError as error:
            if not rows or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            return [*rows[:-1], rows[-1] | {"stopped_by": "memory"}]
        seconds -= row["compile_s"] + 2 * row["run_s"]
        swelling = (peak_bytes() - before) * (len(rows) > 1)
        is_spent = {
            "memory": peak_bytes() + _GROWTH * swelling > most_bytes,
            "time": row["compile_s"] + 2 * _GROWTH * row["run_s"] > seconds,
            "limit": (size := size * _GROWTH) > workload.most,
        }
        if reasons := [reason for reason, is_so in is_spent.items() if is_so]:
            return [*rows[:-1], row | {"stopped_by": reasons[0]}]


def _peak_bytes(device):
    if statistics := jax.devices(device)[0].memory_stats():
        return statistics["peak_bytes_in_use"]
    return 2**20 * peak_megabytes()


def devices(device, minutes, gigabytes):
    """Each workload has its share of the time that is left, and always runs its least size."""
    jax.config.update("jax_enable_compilation_cache", False)
    rows, end = [], time.monotonic() + 60 * minutes
    if not gigabytes:
        limit = (jax.devices(device)[0].memory_stats() or {}).get("bytes_limit")
        gigabytes = _SHARE_OF_DEVICE * limit / 2**30 if limit else _HOST_GIGABYTES
    for done, workload in enumerate(WORKLOADS):

        def measured(size, own=workload):
            print(f"{device}: {own.prepare.__name__}, {size} {own.unit}", file=sys.stderr)
            return measure(own, size, device)

        share = (
            (end - time.monotonic()) * workload.weight / sum(one.weight for one in WORKLOADS[done:])
        )
        rows += grow(measured, workload, share, gigabytes * 2**30, lambda: _peak_bytes(device))
    return {"device": Executor(device).describe(), "workloads": rows}
