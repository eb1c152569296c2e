"""Kernels for a caller's `jit`, `vmap` and `scan`.

`sample_lake` is a whole fit. `lake_kernel` and `network_kernel` each offer `scattered_start`,
`learn_proposals` and a pure `step(key, state, model, proposals)`; `init` makes their state.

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

from jaxchar.exports import on_first_use

# The threshold method uses `session`, and must not wait for JAX.
_HOMES = {
    "sampling.runtime.devices": ["Executor"],
    "sampling.state": ["Info", "State", "as_algorithm", "init"],
    "sampling.tempering": ["Ladder", "make_ladder"],
    "sampling.whole_fit": ["LakeSample", "sample_lake"],
}
_KERNELS = ["lake_kernel", "network_kernel"]
__all__ = [name for names in [*_HOMES.values(), _KERNELS] for name in names]
__getattr__ = on_first_use(__name__, _HOMES, _KERNELS)
