"""Where groups of chains run: on CPU threads, or sharded over devices and hosts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxchar.errors import InputError
from jaxchar.machine import concurrent_jobs
from jaxchar.model.arrays import Tree, cast, is_key, shardable
from jaxchar.pool import threads
from jaxchar.sampling.runtime import programs

GroupFunction = Callable[[Any, Any], Any]
"""A pure function of one group's inputs and of the inputs that all groups share."""
Transition = Callable[[Any, Any, Any], tuple[Any, Any]]
"""From a group's state, its constants and the shared inputs, to its next state and an output."""

MOST_SLOTS = 256  # Of a batch, on each device. With more, the card would wait for the host.
_AXIS = "group"
_MEMORY_SHARE = 0.8
_HOST_BYTES = 2**32  # For devices that do not report their memory.


class OnDevices(NamedTuple):
    """Groups on the devices: a tree for each CPU thread, or else one tree of stacked arrays."""

    trees: Any
    groups: int


class Executor:
    """Runs a function on independent groups. A group's result does not depend on the others.

    Attributes:
        device: `auto`, `cpu` or `gpu`.
        precision: `float32` or `float64`.
        devices: JAX devices to use in place of all of that kind.
    """

    def __init__(
        self,
        device: str = "auto",
        precision: str = "float32",
        *,
        devices: Sequence[Any] | None = None,
    ) -> None:
        try:
            with programs.loops_kept_rolled():
                self.devices = list(devices or jax.devices(None if device == "auto" else device))
        except RuntimeError as error:
            advice = ""
            if device == "gpu":
                advice = ' For NVIDIA GPUs install the extra: pip install ".[cuda13]".'
            raise InputError(
                f"No {device.upper()} is available to JAX.{advice} Or use --device auto. "
                f"JAX says: {' '.join(str(error).split())}"
            ) from error
        self.dtype = np.dtype(precision)
        self.local_device = next(
            d for d in self.devices if d.process_index == d.client.process_index()
        )
        self.is_threaded = len(self.devices) == 1 and self.devices[0].platform == "cpu"
        # Philox is five times as fast on a CPU, but JAX 0.10 cannot partition it over devices.
        self.generator = "philox4x32" if self.is_threaded else "threefry2x32"
        self._mesh = Mesh(np.array(self.devices), (_AXIS,))
        self._compiled: dict[Any, Any] = {}

    def describe(self) -> dict[str, Any]:
        """The devices, as run.json gives them."""
        first = self.devices[0]
        return {"platform": first.platform, "kind": first.device_kind, "count": len(self.devices)}

    @property
    def concurrent_jobs(self) -> int:
        """How many fits may share this executor. Several devices must all keep to one order."""
        return concurrent_jobs() if len(self.devices) == 1 else 1

    @property
    def takes_batches(self) -> bool:
        """Whether a batch's fits go as one call. Several hosts take one fit at a time."""
        return not self.is_threaded and self._is_one_host()

    def _is_one_host(self) -> bool:
        return all(d.process_index == self.local_device.process_index for d in self.devices)

    def on_own_device(self) -> Any:
        """A context that keeps even small computations off the devices that were not asked for."""
        return jax.default_device(self.local_device)

    def share(self, tree: Tree) -> Tree:
        """Place inputs that every group needs, once, on every device."""
        return self._put(cast(tree, self.dtype), PartitionSpec())

    def map(self, function: GroupFunction, groups: Sequence[Any], shared: Any) -> list[Any]:
        """`function(group, shared)` for each group, as NumPy. `shared` comes from `share`.

        Args:
            function: Pure, and traced once.
        """
        nothing = self.place([()] * len(groups))
        return self.advance(_stateless(function), nothing, self.place(groups), shared)[1]

    def batch_size(self, group_bytes: int, groups: int) -> int:
        """How many groups to run at once: all that fit in memory, equally on each device.

        Args:
            group_bytes: The memory that one group needs.
            groups: How many there are.
        """
        limit = (self.local_device.memory_stats() or {}).get("bytes_limit", _HOST_BYTES)
        fitting = max(1, int(_MEMORY_SHARE * limit / max(group_bytes, 1)))
        return len(self.devices) * min(fitting, -(-groups // len(self.devices)))

    def place(self, groups: Sequence[Any]) -> OnDevices:
        """Put groups on the devices, for `advance`."""
        trees = cast(list(groups), self.dtype)
        if not self.is_threaded:
            spare = trees[:1] * (-len(trees) % len(self.devices))
            trees = jax.tree.map(_stack, *trees, *spare)
        return OnDevices(self._put(trees, PartitionSpec(_AXIS)), len(groups))

    def zeros(self, outline: Any, groups: int) -> OnDevices:
        """Stacked groups of zeros, made on the devices.

        Args:
            outline: A group's shapes.
            groups: How many: a multiple of the number of devices.
        """
        sharding = NamedSharding(self._mesh, PartitionSpec(_AXIS))
        with jax.enable_x64(self.dtype == np.float64):
            trees = jax.tree.map(
                lambda a: jnp.zeros((groups, *a.shape), a.dtype, device=sharding), outline
            )
        return OnDevices(trees, groups)

    def advance(
        self, transition: Transition, states: OnDevices, constants: OnDevices, shared: Any
    ) -> tuple[OnDevices, list[Any]]:
        """The states stay on the devices. Only the outputs come back, as NumPy.

        Args:
            transition: From a state, a constant and `shared` to a new state and an output.
            states, constants: From `place`.
        """

        def call(compiled: Any, state: Any, constant: Any) -> tuple[Any, Any]:
            with jax.enable_x64(self.dtype == np.float64), jax.default_device(self.local_device):
                state, output = compiled(state, constant, shared)
                return state, jax.device_get(output)

        if self.is_threaded:
            # XLA does not split such small loops over cores, so each core takes whole groups.
            run = functools.partial(call, programs.jit(transition, **programs.ONE_CORE))
            trees, outputs = zip(*on_every_core(run, states.trees, constants.trees), strict=True)
            return OnDevices(list(trees), states.groups), list(outputs)
        compiled = self._within_memory(transition, states, constants.trees, shared)
        trees, stacked = call(compiled, states.trees, constants.trees)
        return OnDevices(trees, states.groups), unstack(stacked, states.groups)

    def fetch(self, placed: OnDevices) -> list[Any]:
        """Every group as NumPy, on every host.

        Args:
            placed: From `place` or `advance`.
        """
        if self.is_threaded:
            return jax.device_get(placed.trees)
        with jax.enable_x64(self.dtype == np.float64):
            return unstack(jax.device_get(_gathered(self._mesh)(placed.trees)), placed.groups)

    def agreed(self, tree: Tree) -> Tree:
        """The first host's values. Hosts that differ in one rounding would part ways."""
        if self._is_one_host():
            return tree
        with jax.enable_x64(True):
            tree = jax.tree.map(np.asarray, tree)
            first = multihost_utils.broadcast_one_to_all(tree)
            return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), first, tree)

    def _within_memory(
        self, transition: Transition, states: OnDevices, constants: Any, shared: Any
    ) -> Any:
        """Compiled for all groups at once or, if XLA says that they would not fit, in batches."""
        arguments = (states.trees, constants, shared)
        leaves, structure = jax.tree.flatten(arguments)
        key = (transition, structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
        if key not in self._compiled:
            each = -(-states.groups // len(self.devices))
            with jax.enable_x64(self.dtype == np.float64):
                compiled = sharded(transition, self._mesh, None).lower(*arguments).compile()
                memory = compiled.memory_analysis()
                needed = memory.temp_size_in_bytes + memory.argument_size_in_bytes
                needed += memory.output_size_in_bytes
                batch = int(self.agreed(self.batch_size(needed // each, states.groups)))
                if (batch := batch // len(self.devices)) < each:
                    compiled = sharded(transition, self._mesh, batch).lower(*arguments).compile()
            self._compiled[key] = compiled
        return self._compiled[key]

    def _put(self, tree: Tree, spec: PartitionSpec) -> Tree:
        with jax.enable_x64(self.dtype == np.float64):
            if self.is_threaded:
                return jax.device_put(tree, self.devices[0])
            sharding = NamedSharding(self._mesh, spec)
            return jax.tree.map(functools.partial(_put_own_shards, sharding), tree)


def _stack(*leaves: Any) -> Any:
    return (jnp if is_key(leaves[0]) else np).stack(leaves)


def _put_own_shards(sharding: NamedSharding, array: Any) -> jax.Array:
    """`jax.device_put` of the whole would compare it with every other host's."""
    if is_key(array):
        array = shardable(array)
        words = _put_own_shards(sharding, np.asarray(jax.random.key_data(array)))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(array))
    indices = sharding.addressable_devices_indices_map(array.shape)
    shards = jax.device_put([array[index] for index in indices.values()], list(indices))
    return jax.make_array_from_single_device_arrays(array.shape, sharding, shards)


def unstack(tree: Any, groups: int) -> list[Any]:
    return [jax.tree.map(lambda a, i=i: a[i, ...], tree) for i in range(groups)]


@functools.cache
def _stateless(function: GroupFunction) -> Transition:
    return functools.partial(_without_state, function)


def _without_state(function: GroupFunction, nothing: Any, group: Any, shared: Any) -> Any:
    return nothing, function(group, shared)


@functools.cache
def _gathered(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, PartitionSpec()))


@functools.cache
def sharded(transition: Transition, mesh: Mesh, batch: int | None) -> Any:
    """One vmapped computation over stacked groups, split over `mesh`. Every host gets the outputs.

    With `batch`, a device takes that many of its groups at a time.
    """
    split, whole = PartitionSpec(_AXIS), PartitionSpec()

    def on_one_device(states: Any, constants: Any, shared: Any) -> Any:
        if batch is None:
            return jax.vmap(transition, (0, 0, None))(states, constants, shared)
        return jax.lax.map(
            lambda g: transition(g[0], g[1], shared), (states, constants), batch_size=batch
        )

    local = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
    )
    return jax.jit(local, out_shardings=(NamedSharding(mesh, split), NamedSharding(mesh, whole)))


def on_every_core(function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
    """`map`, in threads that keep the caller's default device."""
    device = jax.config.values["jax_default_device"]

    def call(*arguments: Any) -> Any:
        with jax.default_device(device):
            return function(*arguments)

    each = threads("groups").map if len(columns[0]) > 1 else map
    return list(each(call, *columns))
