import dataclasses
import os
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jaxchar
from jaxchar import model as jm
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.lake import first_task
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.model import cast
from jaxchar.sampling import Executor, chunks, engine, lake_kernel, sample_lake
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime import devices, driver, programs
from jaxchar.sampling.runtime.alone import Alone
from jaxchar.sampling.runtime.driver import Stage
from jaxchar.sampling.runtime.rivals import Rivals
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate_network
from tests.conftest import PENALTIES, QUICK, ROOT, command
from tests.test_driver import CLOCK, alone
from tests.test_fit import monte_carlo_distance

TWO_DEVICES = {"JAX_NUM_CPU_DEVICES": "2", "XLA_FLAGS": "--xla_backend_optimization_level=0"}


def assert_suits_cuda(function, *inputs):
    exported = jax.export.export(function, platforms=["cuda"])(*inputs)
    text = exported.mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert exported.platforms == ("cuda",)
    assert "callback" not in text
    assert {"HIGHEST" in line for line in products} == {True}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lake", "network"])
def test_chunk_lowers_for_cuda_with_no_host_calls_or_reduced_precision(small, kind):
    session, executor = Session(SplineMethod(penalties=PENALTIES)), Executor()
    task = first_task(small.record, session)
    if kind == "network":
        analysis = NetworkAnalysis(simulate_network(2, Scenario(years=600)).sites, session)
        designs = [lake.design for lake in analysis.lakes]
        model = analysis.design.model(
            designs, [PENALTIES] * 2, analysis.model.distance, analysis.covariance, True
        )
        task = task._replace(recipe=ladders.RECIPE, model=model)
    running = Alone(executor, task)
    on, problem, order = running.on, running.problem, running.order(Stage.START)
    chains = engine.start(on, problem, order)
    model, proposals, groups = engine.tune(on, problem, chains, order)
    if kind == "lake":
        rivals = Rivals(chunks.for_tuning(on.fetch(chains).training).position, np.ones(10))
        proposals = task.recipe.bridged(np.random.default_rng(0), task.model, proposals, rivals)
    layout = dataclasses.replace(problem.layout, generator="threefry2x32")
    function = devices.sharded(engine.group_chunk, Mesh(jax.devices()[:1], ("group",)), None)

    @jax.jit
    def chunk(chains, groups, shared):
        return function(chains, groups, (layout, *shared))

    inputs = (on.fetch(chains), on.fetch(groups), (model, proposals, order))
    assert_suits_cuda(chunk, *cast(inputs, np.float32))


@pytest.mark.slow
def test_vmapped_whole_fits_lower_for_cuda_and_call_lapack_one_matrix_at_a_time(small):
    """On a CPU, a batch of factorisations can deadlock XLA's threads."""
    model = cast(make_design(small.record, SplineMethod()).model(PENALTIES), np.float32)
    inputs = (
        jax.random.split(jax.random.key(0), 7),
        jax.tree.map(lambda a: np.stack([a] * 7), model),
    )
    fits = jax.jit(jax.vmap(sample_lake))
    assert_suits_cuda(fits, *inputs)
    calls = [line for line in fits.lower(*inputs).as_text().splitlines() if "@lapack" in line]
    assert {"<7x" in line for line in calls} == {False}


def test_a_bridge_is_learnt_with_no_batch_of_lapack_calls(small):
    model = cast(make_design(small.record, SplineMethod()).model(PENALTIES), np.float32)
    draws = jax.eval_shape(lambda *a: lake_kernel.start(*a, 40), key := jax.random.key(0), model)
    text = jax.jit(lake_kernel.tune_bridge).lower(key, model, draws, model.counts.count).as_text()
    calls = [line for line in text.splitlines() if "@lapack" in line]
    assert {'num_batch_dims = "0"' in line for line in calls} == {True}


def test_the_pulses_filter_lowers_for_cuda(small):
    count, years = small.record.count, small.record.duration
    model = cast(jm.make_pulses_model(count, years, years, np.full(len(count), 5.0)), np.float32)
    sample = jax.jit(lambda key, model: jm.sample_pulses(key, model, jm.PulseParameters(), 10))
    assert_suits_cuda(sample, jax.random.key(0), model)


def test_vmapped_pulses_skip_the_padding_that_they_share():
    years = [np.pad(np.full(size, 10.0), (0, 64 - size)) for size in (20, 30)]
    models = [cast(jm.make_pulses_model(y // 3, y, y, y / 2), np.float32) for y in years]
    stacked = jax.tree.map(lambda *a: np.stack(a), *models)
    each = jax.jit(lambda model: jm.pulses_log_likelihood(model, jm.PulseParameters()))
    both = jax.jit(jax.vmap(each)).lower(stacked)
    assert "stablehlo.case" in both.as_text()
    quickly = programs.known(programs.quick(0))
    alone = each.lower(models[0]).compile(quickly)
    np.testing.assert_allclose(both.compile(quickly)(stacked), list(map(alone, models)), rtol=1e-5)


def test_batch_size_follows_memory():
    assert [Executor("cpu").batch_size(size, 25) for size in (10**3, 2**28, 10**10)] == [25, 12, 1]


def test_nothing_but_the_plan_goes_to_the_device_between_chunks(monkeypatch):
    running = alone(CLOCK, driver.Schedule(4, 2, 10**5), model=np.zeros(1000))
    while not running.run.kept:
        running.advance()
    put, sizes = jax.device_put, []

    def counted(tree, *arguments):
        sizes.append(sum(leaf.size for leaf in jax.tree.leaves(tree)))
        return put(tree, *arguments)

    monkeypatch.setattr(jax, "device_put", counted)
    monkeypatch.setattr(Executor, "fetch", None)
    running.advance()
    assert sizes == [chunks.MEMORIES + 5]


def run_with_two_devices(*arguments):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | TWO_DEVICES,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_chains_cells_records_and_networks_shard_over_devices_under_a_transfer_guard():
    assert run_with_two_devices("-m", "tests.sharded") == [
        "lakes",
        "network",
        "splines",
        "pulses",
        "keys",
        "batches",
    ]


@pytest.mark.slow
def test_a_fit_computes_on_no_device_but_the_chosen_one():
    """The first CPU device stands for a GPU, which JAX would use by default."""
    assert run_with_two_devices("-m", "tests.placed") == ["1"]


def start_cluster(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = ("--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", 2)
    return [subprocess.Popen(command(*arguments, *cluster, "--process-id", i)) for i in range(2)]


def exit_codes(processes):
    try:
        return [process.wait(400) for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_two_hosts_exit_143_on_sigterm_then_resume_and_agree_with_one(
    small_file, small_fit, tmp_path
):
    arguments = ("fit", small_file, "--out", tmp_path, *QUICK, "--resume", "--device", "cpu")
    processes = start_cluster(*arguments)
    while not any(tmp_path.glob(".checkpoint/*.npz")) and processes[0].poll() is None:
        time.sleep(0.05)
    for process in processes:
        process.send_signal(signal.SIGTERM)
    assert exit_codes(processes) == [143, 143]
    assert exit_codes(start_cluster(*arguments)) == [0, 0]
    result = jaxchar.load(tmp_path)
    assert result.run["device"]["count"] == 2
    assert monte_carlo_distance(result, small_fit) < 4.5
