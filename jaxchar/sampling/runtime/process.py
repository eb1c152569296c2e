"""Setting up a command-line process: its platform, its cache, and any cluster."""

import importlib.util
import os
import signal
import socket
import sys
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax

from jaxchar.errors import InputError
from jaxchar.sampling.runtime import programs
from jaxchar.sampling.runtime.devices import Executor

_SIGNAL_EXIT = 128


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


def prepare_process(
    cache: str,
    device: str | None,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    local_devices: Sequence[int] | None = None,
    *,
    keep_programs: bool = False,
) -> None:
    """With `coordinator="auto"`, JAX finds the cluster from Slurm or MPI."""
    if device == "cpu":  # Or JAX would start every GPU, and reserve its memory.
        jax.config.update("jax_platforms", "cpu")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if coordinator is None:
        if keep_programs:
            _keep_programs(device)
        return
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    _exit_at_once_on_signals()
    place = joining(coordinator, processes, process_id, local_devices, os.environ)
    try:
        jax.distributed.initialize(**place)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot join the cluster: {error}") from error


def _keep_programs(device: str | None) -> None:
    """Where a lone CPU does the work. Elsewhere JAX's own cache serves."""
    cache = jax.config.values["jax_compilation_cache_dir"]
    is_on_disk = jax.config.values["jax_enable_compilation_cache"] and cache and "://" not in cache
    Executor(device or "auto")  # It starts JAX in the way that suits the kernels.
    if is_on_disk and [one.platform for one in jax.devices()] == ["cpu"]:
        programs.keep_in(f"{cache}/programs")


def _exit_at_once_on_signals() -> None:
    """From a thread, since the main one may be waiting for a host that has already gone.

    Checkpoints and results are replaced atomically, so there is nothing to tidy up.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)

    def wait() -> None:
        while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        sys.stderr.write(
            "\njaxchar: interrupted. Run the same command with --resume to carry on.\n"
        )
        sys.stderr.flush()
        os._exit(_SIGNAL_EXIT + number)

    threading.Thread(target=wait, daemon=True).start()
