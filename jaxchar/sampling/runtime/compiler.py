"""Settings of XLA's CPU compiler that suit short loops over lanes."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

import jax

_ONE_CORE = {
    # The groups already fill the cores; XLA's own threads would only contend with them.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Or a loop's small steps are handed from thread to thread, which doubles their cost.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Where the CPU has such registers, one holds a group's 16 lanes.
    "xla_cpu_prefer_vector_width": 512,
    # Calling YNNPACK takes longer than our small products do.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_EXTRA_OPTIONS = "--xla_backend_extra_options"


@functools.cache
def one_core_options() -> dict[str, Any]:
    return _known(_ONE_CORE)


@functools.cache
def quick_options(level: int) -> dict[str, Any]:
    """For what takes longer to compile than to run. XLA's older emitters take half the time."""
    return {"xla_backend_optimization_level": level} | _known(
        {"xla_cpu_use_fusion_emitters": False}
    )


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this version of XLA knows: its options come and go."""
    if _accepts(options):
        return options
    return {name: value for name, value in options.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def loops_kept_rolled() -> Iterator[None]:
    """For starting JAX. LLVM would unroll a loop over 16 lanes, and then fail to vectorise it.

    XLA reads this option only from the environment, and only as JAX starts its devices. It then
    holds for the whole process; if they have already started, nothing changes.
    """
    given = os.environ.get("XLA_FLAGS")
    flags = (given or "").strip()
    # XLA reads anything but a flag as the name of a file of flags.
    if _EXTRA_OPTIONS not in flags and flags[:1] in ("", "-"):
        os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}=xla_cpu_disable_loop_unrolling".strip()
    try:
        yield
    finally:
        if given is None:
            os.environ.pop("XLA_FLAGS", None)
        else:
            os.environ["XLA_FLAGS"] = given
