"""Any JAX key, made fit for the few things that JAX does with some generators alone."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxchar.model.arrays import is_key

_THREEFRY = "threefry2x32"
_UNPARTITIONED = ("philox4x32", "philox2x32")


def as_threefry(key: Array) -> Array:
    """`jax.random.poisson` takes no other. A key of another kind seeds it with all of its words."""
    if str(jax.random.key_impl(key)) == _THREEFRY:
        return key
    if key.ndim and is_key(key):
        return jax.vmap(as_threefry)(key)
    seeded = jax.random.wrap_key_data(jnp.zeros(2, "uint32"), impl=_THREEFRY)
    for word in jax.random.key_data(key):
        seeded = jax.random.fold_in(seeded, word)
    return seeded


def shardable(key: Array) -> Array:
    """XLA cannot partition Philox's wide product, so with several devices it gives way."""
    is_at_risk = str(jax.random.key_impl(key)) in _UNPARTITIONED and jax.device_count() > 1
    return as_threefry(key) if is_at_risk else key
