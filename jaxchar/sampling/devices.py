"""Where groups of chains run: on CPU threads, or sharded over devices and hosts."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxchar.errors import InputError
from jaxchar.model.arrays import Tree, cast

GroupFunction = Callable[[Any, Any], Any]
"""A pure function of one group's inputs and of the inputs that all groups share."""

_AXIS = "group"
_MEMORY_SHARE = 0.5
_HOST_BYTES = 2**31  # For devices that do not report their memory.
_WORKING_COPIES = 64  # A generous bound on temporaries, in units of a group's inputs.


class Executor:
    """Runs a function on independent groups. A group's result does not depend on the others."""

    def __init__(
        self,
        device: str = "auto",
        precision: str = "float32",
        *,
        devices: Sequence[Any] | None = None,
    ) -> None:
        try:
            self.devices = list(devices or jax.devices(None if device == "auto" else device))
        except RuntimeError as error:
            advice = ' For NVIDIA GPUs install the extra: pip install ".[cuda]".' * (
                device == "gpu"
            )
            raise InputError(
                f"No {device.upper()} is available to JAX.{advice} Or use --device auto."
            ) from error
        self.dtype = np.dtype(precision)
        self._threaded = len(self.devices) == 1 and self.devices[0].platform == "cpu"
        # Philox is five times as fast on a CPU, but JAX 0.10 cannot partition it over devices.
        self.generator = "philox4x32" if self._threaded else "threefry2x32"
        self._mesh = Mesh(np.array(self.devices), (_AXIS,))

    def describe(self) -> dict[str, Any]:
        first = self.devices[0]
        return {"platform": first.platform, "kind": first.device_kind, "count": len(self.devices)}

    def share(self, tree: Tree) -> Tree:
        """Place inputs that every group needs, once, on every device."""
        with jax.enable_x64(self.dtype == np.float64):
            return self._place(cast(tree, self.dtype), PartitionSpec())

    def map(self, function: GroupFunction, groups: Sequence[Any], shared: Any) -> list[Any]:
        """`function(group, shared)` for each group, as NumPy. `shared` comes from `share`."""
        inputs = cast(list(groups), self.dtype)
        if self._threaded:
            # XLA does not split such small loops over cores, so each core takes whole groups.
            run = functools.partial(self._call, _compiled(function), shared=shared)
            return list(_thread_pool().map(run, inputs))
        size = self.batch_size(sum(leaf.nbytes for leaf in jax.tree.leaves(inputs[0])), len(groups))
        results = []
        for start in range(0, len(groups), size):
            batch = inputs[start : start + size]
            stacked = jax.tree.map(lambda *a: np.stack(a), *batch, *batch[:1] * (size - len(batch)))
            output = self._call(sharded(function, self._mesh), stacked, shared)
            results += [jax.tree.map(lambda a, i=i: a[i], output) for i in range(len(batch))]
        return results

    def batch_size(self, group_bytes: int, groups: int) -> int:
        """How many groups to run at once: all that fit in memory, equally on each device."""
        local = next(d for d in self.devices if d.process_index == jax.process_index())
        limit = (local.memory_stats() or {}).get("bytes_limit", _HOST_BYTES)
        fitting = max(1, int(_MEMORY_SHARE * limit / (_WORKING_COPIES * group_bytes)))
        return len(self.devices) * min(fitting, -(-groups // len(self.devices)))

    def _call(self, compiled: Any, group: Any, shared: Any) -> Any:
        with jax.enable_x64(self.dtype == np.float64):
            if not self._threaded:
                group = self._place(group, PartitionSpec(_AXIS))
            return jax.device_get(compiled(group, shared))

    def _place(self, tree: Tree, spec: PartitionSpec) -> Tree:
        if self._threaded:
            return jax.device_put(tree, self.devices[0])
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(
            lambda a: jax.make_array_from_callback(a.shape, sharding, a.__getitem__), tree
        )


@functools.cache
def _compiled(function: GroupFunction) -> Any:
    # The groups already fill the cores; XLA's own threads would only contend with them.
    return jax.jit(function, compiler_options={"xla_cpu_multi_thread_eigen": False})


@functools.cache
def sharded(function: GroupFunction, mesh: Mesh) -> Any:
    """One vmapped computation over stacked groups, split over `mesh`; every host gets it all."""
    split, whole = PartitionSpec(_AXIS), PartitionSpec()
    batched = jax.vmap(function, in_axes=(0, None))
    local = jax.shard_map(
        batched, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    return jax.jit(local, out_shardings=NamedSharding(mesh, whole))


@functools.cache
def _thread_pool() -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(cores)


def prepare_process(
    cache: str, coordinator: str | None, processes: int | None, process_id: int | None
) -> None:
    """Set JAX up for a command-line run: a compilation cache, and a cluster if one is named.

    With `coordinator="auto"`, JAX finds the cluster from Slurm or MPI.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        if coordinator == "auto":
            jax.distributed.initialize()
        elif coordinator is not None:
            is_local = coordinator.startswith(("127.", "localhost:"))
            jax.distributed.initialize(
                coordinator,
                processes,
                process_id,
                cluster_detection_method="deactivate",
                coordinator_bind_address=coordinator if is_local else None,
            )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot join the cluster: {error}") from error


def is_lead_process() -> bool:
    """Of several hosts, only the first writes files."""
    return jax.process_index() == 0
