"""Kernels for a caller's `jit`, `vmap` and `scan`.

`sample_lake` is a whole fit. `lake_kernel`, `events_kernel` and `network_kernel` each offer
`scattered_start`, `learn_proposals` and a pure `step(key, state, model, proposals)`; `init` makes
their state.

Common arguments:
    key: A JAX random key, of any kind.
    rng: A NumPy generator.
    model: The matching one from `jaxchar.model`.
    position: The model's unknowns, whose arrays end in the lane axis.
    lanes: How many: chains times replicas.
    state: From `init`, or the last `step`.
    proposals: From the kernel's `learn_proposals`.
    ladder: From `make_ladder`.
    step_size: Of each lane's Hamiltonian move.
    adaptation_rate: How fast step sizes adapt; zero once warm-up is over.
    sweep: The number of sweeps so far.
    log_likelihood: Of each lane.
    tree: A pytree of arrays.
    groups: Pytrees of one shape, each an independent piece of work.
    shared: From `Executor.share`.
"""

import importlib
from typing import Any

from jaxchar.sampling import lake_kernel, network_kernel
from jaxchar.sampling.runtime.devices import Executor
from jaxchar.sampling.state import Info, State, as_algorithm, init
from jaxchar.sampling.tempering import Ladder, make_ladder
from jaxchar.sampling.whole_fit import LakeSample, sample_lake

__all__ = [
    "Executor",
    "Info",
    "Ladder",
    "LakeSample",
    "State",
    "as_algorithm",
    "events_kernel",
    "init",
    "lake_kernel",
    "make_ladder",
    "network_kernel",
    "sample_lake",
]


def __getattr__(name: str) -> Any:
    """The superseded kernel imports this package, so it loads on first use."""
    if name != "events_kernel":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
