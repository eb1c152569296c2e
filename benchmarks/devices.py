"""The harness's workloads, on simulated records. Run as a program, it measures one on one backend.

A workload takes a size and a device, and gives the call to be timed. That returns an answer as
independent replicates of a few quantities, by which the backends are compared.
"""

import itertools
import json
import sys

import equinox as eqx
import jax
import numpy as np

import jaxchar
from benchmarks.common import peak_megabytes, running_alone, timed
from benchmarks.harness import EXACTNESS, SAMPLES
from jaxchar import study
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.lake import first_task, usual_schedule
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.model import cast
from jaxchar.sampling import Executor, init, lake_kernel, sample_lake
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime.alone import Alone
from jaxchar.sampling.runtime.driver import Stage
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate, simulate_network
from tests import exactness, lake_problem

_PARTS, _DISTINCT_LAKES = 8, 4
_GROWTH, _SHARE_OF_DEVICE, _HOST_GIGABYTES = 4, 0.8, 8
_SWEEPS_FROM_EXACT_DRAWS, _FAULTY_EXPOSURE = 6, 1.3
# A fit's draws share its list of pulses, so they hide how far its answer moves with the seed.
_PULSES_SEED_SD = 0.004


def invariance(executor, prepared):
    """How far sweeps on each device move the statistics of exact draws, in standard errors.

    They run as a fit's do: in float32, with that device's random generator. The same program then
    runs on a model that is slightly wrong, to show what the check can see there.
    """
    problem, start, proposals = prepared
    start, replicas = cast(start, executor.dtype), exactness.SPLINE_LADDER.replicas
    groups = [(np.array([1, number], "uint32"), start) for number in range(len(executor.devices))]

    def sweeps(group, shared):
        def sweep(state, key):
            return lake_kernel.step(key, state, *shared)[0], None

        key = jax.random.wrap_key_data(group[0], impl=executor.generator)
        keys = jax.random.split(key, _SWEEPS_FROM_EXACT_DRAWS)
        return jax.lax.scan(sweep, init(group[1], step_size=0.5), keys)[0].position

    def statistics(position):
        with jax.default_device(jax.devices("cpu")[0]), jax.enable_x64(True):
            values = jax.jit(problem.statistics)(problem.model, cast(position, np.float64))
        return np.stack([np.asarray(values)[:, rung::replicas] for rung in range(replicas)])

    def worst(model):
        ends = executor.map(sweeps, groups, executor.share((model, proposals)))
        rungs = [pair for end in ends for pair in zip(before, statistics(end), strict=True)]
        return float(np.abs([exactness.z_scores(*pair) for pair in rungs]).max())

    before = statistics(start)
    faulty = eqx.tree_at(
        lambda model: model.counts.exposure,
        problem.model,
        replace_fn=lambda exposure: _FAULTY_EXPOSURE * exposure,
    )
    errors = {"z": worst(problem.model), "z_with_a_fault": worst(faulty), "limit": exactness.LIMIT}
    return errors | {"is_exact": errors["z"] < exactness.LIMIT}


def exact_problem():
    """Drawn and tuned on the CPU, so that a GPU compiles only the sweep. It takes every move."""
    with jax.default_device(jax.devices("cpu")[0]):
        return lake_problem.make_problem("negbin")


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


def one_lake(samples, device):
    record = _record(samples)
    return _fitting([record], device, penalties=_middle_penalties(record))


def penalty_grid(samples, device):
    """The search alone. The answer is the mean log foreground of each chain, in each cell."""
    session = Session(SplineMethod(device=device))
    running = Alone(session.executor, first_task(_record(samples), session))
    while running.next_stage() is not Stage.SEARCH:
        running.advance()
    return lambda: running.work(Stage.SEARCH).position.foreground.mean(axis=(0, 3)).T


def network_sweeps(lakes, device):
    """The answer is each chain's log likelihood."""
    sites = simulate_network(lakes, Scenario(years=10 * SAMPLES)).sites
    session = Session(SplineMethod(penalties=_middle_penalties(sites[0].record), device=device))
    model = NetworkAnalysis(sites, session).split
    running = running_alone(session.executor, ladders.RECIPE, model, warm_up=())
    running.advance()
    return lambda: running.work(Stage.SWEEP).log_likelihood[:, -1:]


def spline_batch(records, device):
    return _fitting([_record(SAMPLES, seed) for seed in range(records)], device)


def pulses_batch(records, device):
    return _fitting([_record(SAMPLES, seed) for seed in range(records)], device, model="pulses")


def vmapped_fits(records, device):
    """The spline at given penalties, on four lakes in turn: one record's counts, turned round.

    Each chain of each repeat is a replicate, so runs of any two sizes can be compared.
    """
    record = _record(SAMPLES)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    counts = np.array([np.roll(record.count, lake % _DISTINCT_LAKES) for lake in range(records)])

    def fit(key, count):
        model = study.spline_model(record, count)
        replicas, warm_up = usual_schedule(model, is_searched=False)
        return sample_lake(key, model, replicas=replicas, warm_up=warm_up).p_fire.mean(2)

    fits = jax.jit(jax.vmap(fit))

    def run():
        parts = _means(np.asarray(fits(keys, counts)), 1)
        by_repeat = parts.reshape(-1, _DISTINCT_LAKES * _PARTS, parts.shape[-1])
        return np.hstack(list(by_repeat)).T

    return run


def vmapped_pulses(records, device):
    """A fit's draws share its list of pulses, so here the replicates are whole fits of one lake."""
    record = _record(SAMPLES)
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), records)
    counts = np.tile(record.count, (records, 1))
    fits = jax.jit(jax.vmap(lambda key, count: study.pulses_episodes(key, record, count).fri.mean))
    return lambda: np.asarray(fits(keys, counts))[:, None]


def measure(prepare, size, device):
    """Compiling is all that the first call takes beyond the second, with its preparation."""
    run, preparing = timed(prepare, size, device)
    first, (answer, second) = timed(run)[1], timed(run)
    fits = {one_lake: 1, penalty_grid: None, network_sweeps: None}.get(prepare, size)
    shared_sd = _PULSES_SEED_SD if prepare is pulses_batch else 0
    return {
        "compile_s": max(preparing + first - second, 0),
        "run_s": second,
        "fits_per_s": fits and fits / second,
        "replicates": len(answer),
        "mean": answer.mean(axis=0, dtype=float).tolist(),
        "sd": (answer.std(axis=0, ddof=1, dtype=float) + shared_sd).tolist(),
    }


def grow(measured, least, most, seconds, most_bytes, peak_bytes):
    """Messages for growing sizes, until the next would pass a budget. The last says which.

    The next is taken to compile as long as this one, and to run and to swell `_GROWTH` times as
    much. The first size's memory is mostly the compiler's, so it foretells nothing.
    """
    for size in (least * _GROWTH**step for step in itertools.count()):
        yield {"starting": size}
        before = peak_bytes()
        try:
            row = measured(size)
        except jax.errors.JaxRuntimeError as error:
            if size == least or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            yield {"stopped_by": "memory"}
            return
        yield row
        seconds -= row["compile_s"] + 2 * row["run_s"]
        swelling = peak_bytes() - before if size > least else 0
        is_spent = {
            "limit": size * _GROWTH > most,
            "memory": peak_bytes() + _GROWTH * swelling > most_bytes,
            "time": row["compile_s"] + 2 * _GROWTH * row["run_s"] > seconds,
        }
        if reasons := [reason for reason, is_so in is_spent.items() if is_so]:
            yield {"stopped_by": reasons[0]}
            return


def messages(backend, name, least, most, seconds, gigabytes):
    """The least size always runs."""
    jax.config.update("jax_enable_compilation_cache", False)
    executor = Executor(backend)
    jax.config.update("jax_default_device", device := executor.local_device)
    yield {"device": executor.describe()}
    if name == EXACTNESS:
        yield {"starting": least}
        yield invariance(executor, exact_problem())
        return

    def peak_bytes():
        return (device.memory_stats() or {}).get("peak_bytes_in_use") or 2**20 * peak_megabytes()

    limit = (device.memory_stats() or {}).get("bytes_limit")
    usual = _SHARE_OF_DEVICE * limit if limit else _HOST_GIGABYTES * 2**30
    budgets = (least, most, seconds, gigabytes * 2**30 or usual, peak_bytes)
    yield from grow(lambda size: measure(globals()[name], size, backend), *budgets)


if __name__ == "__main__":
    for message in messages(*sys.argv[1:3], *map(json.loads, sys.argv[3:])):
        print(json.dumps(message), flush=True)
