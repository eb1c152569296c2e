"""One transition of Hamiltonian Monte Carlo in each lane, in whitened coordinates."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.sampling.state import accepts, select

_TARGET_ACCEPTANCE = 0.7

Whitened = tuple[Float[Array, "... lane"], ...]
Displace = Callable[[Whitened], tuple[Float[Array, " lane"], Any]]
"""From a whitened displacement to the log density there, and whatever the caller wants kept."""


def update(
    key: PRNGKeyArray,
    displace: Displace,
    force: Callable[[Whitened], Whitened],
    shapes: Sequence[tuple[int, ...]],
    step_size: AnyArray,
    leapfrogs: int,
    start: tuple[Array, Any] | None = None,
) -> tuple[Any, Float[Array, " lane"]]:
    """From displacement zero. Returns what `displace` keeps at the end, and P(acceptance).

    `force` stands for the gradient of `displace`. Any function of the position alone is exact.
    `start` is what `displace` gives at zero, if that is known.
    """
    momentum_key, jitter_key, accept_key = jax.random.split(key, 3)
    lanes, sizes = len(step_size), [math.prod(shape[:-1]) for shape in shapes]
    normal = jax.random.normal(momentum_key, (sum(sizes), lanes), step_size.dtype)
    parts = jnp.split(normal, np.cumsum(sizes[:-1], dtype=int))
    momentum = tuple(map(jnp.reshape, parts, shapes))
    step = step_size * jax.random.uniform(jitter_key, (lanes,), step_size.dtype, 0.5, 1.5)

    def advanced(values: Whitened, rates: Whitened, time: AnyArray) -> Whitened:
        return jax.tree.map(lambda v, r: v + jnp.broadcast_to(time, r.shape) * r, values, rates)

    # It begins and ends with half a drift, and so needs one force for each leapfrog.
    def leapfrog(i: Array, carry: tuple[Whitened, Whitened]) -> tuple[Whitened, Whitened]:
        where, velocity = carry
        velocity = advanced(velocity, force(where), step)
        return advanced(where, velocity, jnp.where(i == leapfrogs - 1, 0.5 * step, step)), velocity

    origin = jax.tree.map(jnp.zeros_like, momentum)
    first = advanced(origin, momentum, 0.5 * step), momentum
    where, velocity = jax.lax.fori_loop(0, leapfrogs, leapfrog, first)
    if start is None:  # As passes of one loop, so that the density is compiled once.
        both = jax.lax.map(displace, jax.tree.map(lambda *a: jnp.stack(a), origin, where))
        start, end = (jax.tree.map(lambda a, i=i: a[i], both) for i in range(2))
    else:
        end = displace(where)
    kinetic = sum(
        0.5 * sum_samples((jnp.square(new) - jnp.square(old)).reshape(-1, lanes))
        for new, old in zip(velocity, momentum, strict=True)
    )
    log_ratio = end[0] - start[0] - kinetic
    probability = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    return select(accepts(accept_key, log_ratio), end[1], start[1]), probability


def adapt(step_size: AnyArray, acceptance: Array, rate: AnyArray) -> Array:
    """For warm-up. A rate of zero leaves the step size, and so the target, untouched."""
    return jnp.exp(rate * (acceptance - _TARGET_ACCEPTANCE)) * step_size
