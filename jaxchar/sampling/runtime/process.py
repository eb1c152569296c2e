"""Setting up a command-line process: its platform, its cache, and any cluster."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Sequence

import jax

from jaxchar.errors import InputError
from jaxchar.sampling.runtime import cluster, programs
from jaxchar.sampling.runtime.devices import Executor

_SIGNAL_EXIT = 128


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
    place = cluster.joining(coordinator, processes, process_id, local_devices, os.environ)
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
