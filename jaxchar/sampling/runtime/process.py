"""Setting up a command-line process: its platform, its cache, and any cluster."""

import importlib.util
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

from jaxchar.errors import InputError
from jaxchar.options import HostOptions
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


def joining(hosts: HostOptions, environment: Mapping[str, str]) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`."""
    coordinator, processes, process_id = hosts.coordinator or "", hosts.processes, hosts.process_id
    launcher = next((names for names in _LAUNCHERS if set(names) <= environment.keys()), None)
    size, rank, local_size, local_rank = (
        [environment[name] for name in launcher] if launcher else [""] * 4
    )
    is_one_node, gpus = coordinator.startswith(("127.", "localhost:")), hosts.gpu_ids
    if gpus is None and "JAX_LOCAL_DEVICE_IDS" not in environment:
        visible = environment.get("CUDA_VISIBLE_DEVICES")
        if visible and "," not in visible:  # The launcher has dealt them out already.
            gpus = [0]
        elif launcher and not re.fullmatch(r"1(\(x\d+\))?", local_size):  # Slurm writes 1(x8).
            gpus = [int(local_rank)]
        elif is_one_node and process_id is not None and (processes or 0) > 1:
            gpus = [process_id]
        elif launcher:  # It has its node to itself. JAX reads no ids as all, and None as one.
            gpus = []
    arguments: dict[str, Any] = {"local_device_ids": gpus}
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


def prepare_process(device: str | None, hosts: HostOptions, keep_programs: bool) -> None:
    """With the coordinator `auto`, JAX finds the cluster from Slurm or MPI."""
    # Or the first process on a card takes 75% of its memory, and the next may find none.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if device == "cpu":  # Or JAX would start every GPU, and reserve its memory.
        jax.config.update("jax_platforms", "cpu")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        jax.config.update("jax_compilation_cache_dir", ours := os.path.join(caches, "jaxchar"))
        # JAX's own limit stops it writing to a folder that was filled without one.
        programs.make_room(ours)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if hosts.coordinator is None:
        if keep_programs:
            _keep_programs(device)
        return
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    _exit_at_once_on_signals()
    place = joining(hosts, os.environ)
    try:
        jax.distributed.initialize(**place)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot join the cluster: {error}") from error


def _keep_programs(device: str | None) -> None:
    """Where a lone CPU does the work. Elsewhere JAX's own cache serves."""
    cache = jax.config.values["jax_compilation_cache_dir"]
    is_on_disk = jax.config.values["jax_enable_compilation_cache"] and cache and "://" not in cache
    Executor(device or "auto")  # It starts JAX in the way that suits the kernels.
    if is_on_disk and [chip.platform for chip in jax.devices()] == ["cpu"]:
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
