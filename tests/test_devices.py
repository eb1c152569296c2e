import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jaxchar
from jaxchar.analysis.selection.design import make_design
from jaxchar.analysis.fires.events import events_model
from jaxchar.analysis.network.spline import NetworkAnalysis
from jaxchar.analysis.session import Session
from jaxchar.model import cast
from jaxchar.sampling import devices, driver, events_kernel, init, lake_kernel, network_kernel
from jaxchar.simulation import Scenario, simulate_network
from tests.conftest import PENALTIES, QUICK, ROOT, command
from tests.test_fit import monte_carlo_distance


@pytest.mark.parametrize(
    ("kind", "groups"),
    [("lake", 2), ("lake", 25), ("events", 2), ("network", 2)],
    ids=["sampler", "grid", "events", "network"],
)
def test_chunk_lowers_for_cuda_with_no_host_calls_or_reduced_precision(small, kind, groups):
    design, rng = make_design(small.record, jaxchar.Settings()), np.random.default_rng(0)
    if kind == "network":
        analysis = NetworkAnalysis(
            simulate_network(2, Scenario(years=600)).sites,
            Session(jaxchar.Settings(penalties=PENALTIES)),
        )
        designs = [lake.design for lake in analysis.lakes]
        model = analysis.design.model(
            designs, [PENALTIES] * 2, analysis.model.distance, analysis.covariance, True
        )
        sampler = network_kernel.sampler(4)
    elif kind == "events":
        model, sampler = events_model(design), events_kernel.sampler(4)
    else:
        model, sampler = design.model(PENALTIES), lake_kernel.sampler(4)
    start = sampler.start(rng, model, 16)
    group = jax.tree.map(
        lambda a: np.stack([a] * groups), (np.zeros(2, np.uint32), init(start), model, 1)
    )
    function = devices.sharded(
        driver.chunk_function(sampler.step, sampler.replicas, "threefry2x32"),
        Mesh(jax.devices()[:1], ("group",)),
    )
    inputs = cast((group, sampler.tune(rng, model, start, 0.0, 0.0)), np.float32)
    exported = jax.export.export(function, platforms=["cuda"])(*inputs)
    text = exported.mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert exported.platforms == ("cuda",) and "callback" not in text
    assert products and all("HIGHEST" in line for line in products)


def test_batch_size_follows_memory():
    executor = devices.Executor("cpu")
    assert [executor.batch_size(size, 25) for size in (10**3, 2**21, 10**10)] == [25, 8, 1]


def test_chains_cells_records_and_networks_shard_over_devices():
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "2",
        "XLA_FLAGS": "--xla_backend_optimization_level=0",
    }
    done = subprocess.run(
        [sys.executable, "-m", "tests.sharded"],
        env=environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["lakes", "agree", "network", "agree"]


def test_two_processes_agree_with_one_device(small_file, small_fit, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    arguments = (
        "fit",
        small_file,
        "--out",
        tmp_path,
        *QUICK,
        "--coordinator",
        address,
        "--processes",
        2,
    )
    processes = [subprocess.Popen(command(*arguments, "--process-id", i)) for i in range(2)]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    result = jaxchar.load(tmp_path)
    assert result.run["device"]["count"] == 2 and monte_carlo_distance(result, small_fit) < 4.5
