"""The CPU and GPU harness: the same work on each backend, at growing sizes, on simulated records.

A workload takes a size and a device, and gives the call to be timed. That returns an answer as
independent replicates of a few quantities, by which `agreement` compares the backends.
"""

import itertools
import sys

import jax
import numpy as np

import jaxchar
from benchmarks.common import timed
from jaxchar.fitting.session import Session
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.network.analysis import NetworkAnalysis
from jaxchar.sampling import Executor, sample_lake
from jaxchar.sampling.kernels import lake
from jaxchar.sampling.kernels.network import ladders
from jaxchar.sampling.runtime import driver, fixed
from jaxchar.simulation import Scenario, simulate, simulate_network
from scripts import emulation_study

_SAMPLES, _SWEEPS, _PARTS = 150, 50, 8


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
    models = [emulation_study.lake_model(_record(_SAMPLES, seed)) for seed in range(records)]
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *models)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    fits = jax.jit(jax.vmap(lambda *a: sample_lake(*a, draws=50, warm_up=(100, 100)).p_fire))
    return lambda: np.asarray(fits(keys, stacked)).mean(axis=(1, 3)).T


WORKLOADS = (
    (one_lake, "samples", (_SAMPLES, 4 * _SAMPLES)),
    (penalty_grid, "samples", (_SAMPLES, 4 * _SAMPLES)),
    (network_sweeps, "lakes", (3, 12)),
    (spline_batch, "records", (2, 8)),
    (pulses_batch, "records", (2, 8, 32)),
    (vmapped_fits, "records", (1, 4)),
)


def measure(workload, unit, size, device):
    """Compiling is all that the first call takes beyond the second, with its preparation."""
    run, preparing = timed(workload, size, device)
    first, (answer, second) = timed(run)[1], timed(run)
    return {
        "workload": workload.__name__.replace("_", " "),
        "size": size,
        "unit": unit,
        "compile_s": max(preparing + first - second, 0),
        "run_s": second,
        "replicates": len(answer),
        "mean": answer.mean(axis=0, dtype=float).tolist(),
        "sd": answer.std(axis=0, ddof=1, dtype=float).tolist(),
    }


def devices(device):
    jax.config.update("jax_enable_compilation_cache", False)
    rows = []
    for workload, unit, sizes in WORKLOADS:
        for size in sizes:
            print(f"{device}: {workload.__name__}, {size} {unit}", file=sys.stderr)
            rows.append(measure(workload, unit, size, device))
    return {"device": Executor(device).describe(), "workloads": rows}
