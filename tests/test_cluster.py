"""A process's place in a cluster, under environments as each launcher sets them."""

import importlib.util
import os
import shutil
import subprocess

import pytest
from jax._src import clusters

from jaxchar import InputError, machine, pool
from jaxchar.cli import commands
from jaxchar.options import HostOptions
from jaxchar.sampling.runtime import process
from tests.conftest import ROOT

SLURM = {"SLURM_NTASKS": "8", "SLURM_PROCID": "6", "SLURM_LOCALID": "2"}
SLURM |= {"SLURM_STEP_TASKS_PER_NODE": "4(x2)"}
MPICH = {"PMI_SIZE": "8", "PMI_RANK": "6", "MPI_LOCALNRANKS": "4", "MPI_LOCALRANKID": "2"}
OPEN_MPI = {
    f"OMPI_COMM_WORLD_{name}": value
    for name, value in (("SIZE", "8"), ("RANK", "6"), ("LOCAL_SIZE", "4"), ("LOCAL_RANK", "2"))
}
A_JOB = SLURM | {"SLURM_PROCID": "0", "SLURM_LOCALID": "0"}


def joining(coordinator, environment, **hosts):
    return process.joining(HostOptions(coordinator=coordinator, **hosts), environment)


@pytest.mark.parametrize("environment", [SLURM, MPICH, OPEN_MPI, A_JOB | OPEN_MPI])
def test_processes_that_share_a_node_take_a_gpu_each(environment):
    place = joining("first:1234", environment)
    assert (place["num_processes"], place["process_id"], place["local_device_ids"]) == (8, 6, [2])


@pytest.mark.parametrize(
    ("coordinator", "given", "environment", "expected"),
    [
        ("first:1", None, SLURM | {"SLURM_STEP_TASKS_PER_NODE": "1(x8)"}, []),
        ("first:1", None, SLURM | {"SLURM_STEP_TASKS_PER_NODE": "1(x4),4"}, [2]),
        ("first:1", None, SLURM | {"CUDA_VISIBLE_DEVICES": "2"}, [0]),
        ("first:1", None, SLURM | {"JAX_LOCAL_DEVICE_IDS": "0,1"}, None),
        ("first:1", [2, 3], SLURM, [2, 3]),
        ("first:1", None, {}, None),
        ("127.0.0.1:1", None, {}, [1]),
    ],
)
def test_other_ways_of_dealing_out_gpus_are_kept(coordinator, given, environment, expected):
    place = joining(coordinator, environment, processes=2, process_id=1, gpu_ids=given)
    assert place["local_device_ids"] == expected


def test_auto_under_an_mpi_that_jax_does_not_know(monkeypatch):
    assert "cluster_detection_method" not in joining("auto", SLURM)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"mpi4py.*HOST:PORT"):
        joining("auto", A_JOB | MPICH)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: True)
    assert joining("auto", OPEN_MPI)["cluster_detection_method"] == "mpi4py"


@pytest.mark.parametrize(("tasks", "gpus"), [("1(x2)", []), ("4(x2)", [0])])
def test_jax_leaves_a_lone_task_all_of_its_node_s_gpus(tasks, gpus, monkeypatch):
    """This is the step at which JAX fills in what it was not given. No ids restrict nothing."""
    environment = A_JOB | {"SLURM_STEP_TASKS_PER_NODE": tasks, "CUDA_VISIBLE_DEVICES": "0,1,2,3"}
    environment |= {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "node[1-2]"}
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    given = joining("auto", environment)["local_device_ids"]
    detect = clusters.ClusterEnv.auto_detect_unset_distributed_params
    assert detect(None, None, None, given, "slurm", 1)[3] == gpus


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_a_command_takes_no_more_of_a_card_than_it_uses(given, expected, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setattr(os, "environ", {name: given} if given else {})
    process.prepare_process("auto", HostOptions(), keep_programs=False)
    assert os.environ[name] == expected


@pytest.mark.parametrize(
    ("device", "has_driver", "has_plugin", "platforms", "helpers_have_jax"),
    [
        ("gpu", False, False, "", False),
        ("auto", True, True, "", False),
        ("auto", True, True, "cpu", True),
        ("auto", True, False, "", True),
        ("auto", False, True, "", True),
        ("cpu", True, True, "", True),
    ],
)
def test_a_batch_on_a_gpu_starts_no_jax_in_its_helpers(
    device, has_driver, has_plugin, platforms, helpers_have_jax, tmp_path, monkeypatch
):
    started = []
    monkeypatch.setenv("JAX_PLATFORMS", platforms)
    monkeypatch.setattr(machine, "_GPU_DRIVERS", [tmp_path] if has_driver else [])
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: has_plugin or None)
    monkeypatch.setattr(commands, "cores", lambda: 4)
    monkeypatch.setattr(pool, "start_helpers", lambda *arguments: started.append(arguments))
    call = commands.Call({"device": device, "report": False}, owns_process=True)
    commands._start_helpers(call, records=1000, uses_jax=True)
    [(*_, start_jax)] = started
    assert (start_jax is not None) == helpers_have_jax


@pytest.mark.skipif(os.name == "nt" or not shutil.which("bash"), reason="it is a bash script")
def test_the_array_asks_for_gpus_and_a_partition_and_its_merge_does_not(tmp_path):
    (sbatch := tmp_path / "sbatch").write_text(f'#!/bin/sh\necho "$@" >>"{tmp_path}/log"\necho 7\n')
    sbatch.chmod(0o755)
    script = ["bash", ROOT / "scripts/slurm_array.sh"]
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    options = {"env": environment, "capture_output": True, "text": True}
    work = ["5", "out", "study", "--device=gpu"]
    subprocess.run([*script, "--gpus=1", "--partition=a100", *work], check=True, **options)
    array, merge = (tmp_path / "log").read_text().splitlines()
    assert "--gpus=1 --partition=a100" in array.partition("/dev/stdin")[0]
    assert array.endswith(" ".join(work))
    assert "afterany:7" in merge
    assert "gpu" not in merge
    assert subprocess.run([*script, "--gpus", "1", *work], **options).stderr.startswith("Usage")
