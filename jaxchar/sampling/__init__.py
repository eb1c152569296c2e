"""Kernels for a caller's `jit`, `vmap` and `scan`.

`sample_lake` is a whole fit. `lake_kernel`, `events_kernel` and `network_kernel` each offer
`scattered_start`, `learn_proposals` and a pure `step(key, state, model, proposals)`; `init` makes
their state.
"""

from jaxchar.sampling import events_kernel, lake_kernel, network_kernel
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
