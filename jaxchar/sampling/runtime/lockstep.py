"""Several fits on one set of devices, as one vmapped call for each padded size.

Each fit runs in its own thread, as if it were alone. Its call waits until every other fit has made
one too, and the last to arrive runs them all.
"""

import functools
import threading
from collections import defaultdict
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

import jax

from jaxchar.model.arrays import Tree, cast
from jaxchar.sampling.runtime.devices import Executor, OnDevices, Transition

MOST_FITS = 32


class _Call(NamedTuple):
    """A state and its constants for each group. What the groups share is among the constants."""

    transition: Transition
    groups: list[tuple[Any, Any]]
    result: Future


class Lockstep(Executor):
    """For `fits` fits, `MOST_FITS` at a time. Their arrays wait on the host between calls."""

    def __init__(self, executor: Executor, fits: int) -> None:
        super().__init__(precision=executor.dtype.name, devices=executor.devices)
        self._executor, self._unfinished, self._is_closed = executor, fits, False
        self._waiting: list[_Call] = []
        self._lock = threading.Lock()

    def share(self, tree: Tree) -> Tree:
        return cast(tree, self.dtype)

    def place(self, groups: Any) -> OnDevices:
        return OnDevices(self.share(list(groups)), len(groups))

    def fetch(self, placed: OnDevices) -> list[Any]:
        return list(placed.trees)

    def advance(
        self, transition: Transition, states: OnDevices, constants: OnDevices, shared: Any
    ) -> tuple[OnDevices, list[Any]]:
        groups = [(s, (c, shared)) for s, c in zip(states.trees, constants.trees, strict=True)]
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._waiting.append(call := _Call(transition, groups, Future()))
            self._run_if_all_wait()
        trees, outputs = call.result.result()
        return OnDevices(trees, states.groups), outputs

    def finish_one(self) -> None:
        """Each fit says so when it ends, however it ends."""
        with self._lock:
            self._unfinished -= 1
            self._run_if_all_wait()

    def close(self) -> None:
        """Cancel the fits that are left."""
        with self._lock:
            self._is_closed = True
            while self._waiting:
                self._waiting.pop().result.cancel()

    def _run_if_all_wait(self) -> None:
        if len(self._waiting) < min(self._unfinished, MOST_FITS):
            return
        alike: dict[Any, list[_Call]] = defaultdict(list)
        for call in self._waiting:
            leaves, structure = jax.tree.flatten(call.groups[0])
            alike[call.transition, structure, *(leaf.shape for leaf in leaves)].append(call)
        self._waiting = []
        for calls in alike.values():
            try:
                self._run(calls)
            except Exception as error:  # Each fit raises it in its own thread.
                for call in calls:
                    call.result.set_exception(error)

    def _run(self, calls: list[_Call]) -> None:
        groups, executor = [group for call in calls for group in call.groups], self._executor
        # Fits end one by one, and only powers of two are compiled.
        groups += groups[:1] * (2 ** (len(groups) - 1).bit_length() - len(groups))
        states, constants = map(executor.place, zip(*groups, strict=True))
        states, outputs = executor.advance(unshared(calls[0].transition), states, constants, ())
        trees, first = executor.fetch(states), 0
        for call in calls:
            share = slice(first, first := first + len(call.groups))
            call.result.set_result((trees[share], outputs[share]))


@functools.cache
def unshared(transition: Transition) -> Transition:
    return lambda state, constants, _: transition(state, *constants)
