"""A process's place in a cluster, under environments as each launcher sets them."""

import importlib.util

import pytest

from jaxchar import InputError
from jaxchar.sampling.runtime.process import joining

SLURM = {"SLURM_NTASKS": "8", "SLURM_PROCID": "6", "SLURM_LOCALID": "2"}
SLURM |= {"SLURM_STEP_TASKS_PER_NODE": "4(x2)"}
MPICH = {"PMI_SIZE": "8", "PMI_RANK": "6", "MPI_LOCALNRANKS": "4", "MPI_LOCALRANKID": "2"}
OPEN_MPI = {
    f"OMPI_COMM_WORLD_{name}": value
    for name, value in (("SIZE", "8"), ("RANK", "6"), ("LOCAL_SIZE", "4"), ("LOCAL_RANK", "2"))
}
A_JOB = SLURM | {"SLURM_PROCID": "0", "SLURM_LOCALID": "0"}


@pytest.mark.parametrize("environment", [SLURM, MPICH, OPEN_MPI, A_JOB | OPEN_MPI])
def test_processes_that_share_a_node_take_a_gpu_each(environment):
    found = joining("first:1234", None, None, None, environment)
    assert (found["num_processes"], found["process_id"], found["local_device_ids"]) == (8, 6, [2])


@pytest.mark.parametrize(
    ("coordinator", "given", "environment", "expected"),
    [
        ("first:1", None, SLURM | {"SLURM_STEP_TASKS_PER_NODE": "1(x8)"}, None),
        ("first:1", None, SLURM | {"CUDA_VISIBLE_DEVICES": "2"}, [0]),
        ("first:1", None, SLURM | {"JAX_LOCAL_DEVICE_IDS": "0,1"}, None),
        ("first:1", [2, 3], SLURM, [2, 3]),
        ("first:1", None, {}, None),
        ("127.0.0.1:1", None, {}, [1]),
    ],
)
def test_other_ways_of_dealing_out_gpus_are_kept(coordinator, given, environment, expected):
    assert joining(coordinator, 2, 1, given, environment)["local_device_ids"] == expected


def test_auto_under_an_mpi_that_jax_does_not_know(monkeypatch):
    assert "cluster_detection_method" not in joining("auto", None, None, None, SLURM)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"mpi4py.*HOST:PORT"):
        joining("auto", None, None, None, A_JOB | MPICH)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: True)
    assert joining("auto", None, None, None, OPEN_MPI)["cluster_detection_method"] == "mpi4py"
