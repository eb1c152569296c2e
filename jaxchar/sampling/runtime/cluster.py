"""This process's place in a cluster, from its options and from what its launcher has set."""

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxchar.errors import InputError


class _Launcher(NamedTuple):
    """The names of its variables. Each process on a node has its own `local_rank`."""

    size: str
    rank: str
    local_size: str
    local_rank: str


_SLURM = _Launcher("SLURM_NTASKS", "SLURM_PROCID", "SLURM_STEP_TASKS_PER_NODE", "SLURM_LOCALID")
# An MPI comes first, since mpirun within a Slurm job leaves the job's own variables in place.
_LAUNCHERS = (
    *(
        _Launcher(*(f"{mpi}_COMM_WORLD_{name.upper()}" for name in _Launcher._fields))
        for mpi in ("OMPI", "MV2")
    ),
    _Launcher("PMI_SIZE", "PMI_RANK", "MPI_LOCALNRANKS", "MPI_LOCALRANKID"),  # MPICH and Intel.
    _SLURM,
)


def joining(
    coordinator: str,
    processes: int | None,
    process_id: int | None,
    local_devices: Sequence[int] | None,
    environment: Mapping[str, str],
) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`."""
    launcher = next((one for one in _LAUNCHERS if set(one) <= environment.keys()), None)
    size, rank, local_size, local_rank = (
        [environment[name] for name in launcher] if launcher else [""] * 4
    )
    is_one_node = coordinator.startswith(("127.", "localhost:"))
    if local_devices is None and "JAX_LOCAL_DEVICE_IDS" not in environment:
        visible = environment.get("CUDA_VISIBLE_DEVICES")
        if visible and "," not in visible:  # The launcher has dealt them out already.
            local_devices = [0]
        elif launcher and local_size.split("(")[0] != "1":
            local_devices = [int(local_rank)]
        elif is_one_node and process_id is not None and (processes or 0) > 1:
            local_devices = [process_id]
    arguments: dict[str, Any] = {"local_device_ids": local_devices}
    if coordinator == "auto":
        # Of the MPIs, JAX itself knows only Open MPI 4 and earlier.
        if launcher in (None, _SLURM) or "OMPI_MCA_orte_hnp_uri" in environment:
            return arguments
        if importlib.util.find_spec("mpi4py") is None:
            raise InputError(
                "Under this MPI, --coordinator auto needs mpi4py to find the first host. "
                "Install it, or give --coordinator HOST:PORT."
            )
        return arguments | {"cluster_detection_method": "mpi4py"}
    return arguments | {
        "coordinator_address": coordinator,
        "num_processes": int(size) if processes is None and launcher else processes,
        "process_id": int(rank) if process_id is None and launcher else process_id,
        "cluster_detection_method": "deactivate",
        "coordinator_bind_address": coordinator if is_one_node else None,
    }
