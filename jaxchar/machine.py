"""What this process has, and its place among several hosts, found without importing JAX."""

import contextlib
import ctypes
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator

MOST_JOBS = 16  # Each holds a lake, and in a helper all of JAX too.
_OBJECTS_BETWEEN_COLLECTIONS = 2000
_GPU_DRIVERS = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")  # NVIDIA's, AMD's, and WSL's.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def concurrent_jobs() -> int:
    """How many fits to run at once on the CPU: one more than the cores, since each also waits."""
    return min(cores() + 1, MOST_JOBS)


def may_use_gpu(device: str) -> bool:
    """For `auto`: whether there is a driver, and a plugin through which JAX would use it."""
    if device != "auto" or os.environ.get("JAX_PLATFORMS") == "cpu":
        return device == "gpu"
    return any(map(os.path.exists, _GPU_DRIVERS)) and bool(importlib.util.find_spec("jax_plugins"))


def return_freed_memory() -> None:
    """Linux's allocator keeps what each thread has freed, and compiling frees much."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextlib.contextmanager
def nothing_collected() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def collect_often() -> None:
    """For a batch: a finished record's draws are in cycles, which only the collector frees."""
    gc.freeze()  # What is there already need not be looked at again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 2, 2)
    return_freed_memory()


def is_only_process() -> bool:
    """Only JAX can have joined a cluster."""
    return "jax" not in sys.modules or not sys.modules["jax"].distributed.is_initialized()


def is_lead_process() -> bool:
    """Of several hosts, only the first writes files."""
    return is_only_process() or sys.modules["jax"].process_index() == 0
