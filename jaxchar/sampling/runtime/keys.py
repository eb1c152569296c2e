"""JAX's Philox generator, with keys that are cheap to split.

Philox gives unrelated streams for any two keys that differ, so splitting need only keep them apart.
JAX runs the whole cipher for each split, and in a sweep that was most of the code to compile.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl
from jaxtyping import Array, PRNGKeyArray, UInt32

CPU_GENERATOR = "philox, lightly split"
_CIPHER = "philox4x32"
# Odd, so that each word of a child determines its parent's, given its number, and the reverse.
_OF_PARENT = np.array([[0x85EBCA6B, 0xC2B2AE35]], "uint32")
_OF_NUMBER = np.array([[0x9E3779B1, 0x27D4EB2F]], "uint32")


def _children(key: UInt32[Array, " 2"], numbers: UInt32[Array, " n"]) -> UInt32[Array, "n 2"]:
    return (key ^ (key >> 15))[None] * _OF_PARENT + (numbers[:, None] + 1) * _OF_NUMBER


def _bits(key: UInt32[Array, " 2"], width: int, shape: tuple[int, ...]) -> Array:
    return jax.random.bits(jax.random.wrap_key_data(key, impl=_CIPHER), shape, f"uint{width}")


_LIGHT = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jax.random.key_data(jax.random.key(seed, impl=_CIPHER)),
    split=lambda key, shape: _children(key, jnp.arange(np.prod(shape), dtype="uint32")).reshape(
        *shape, 2
    ),
    random_bits=_bits,
    fold_in=lambda key, number: _children(key, jnp.atleast_1d(number))[0],
    name=CPU_GENERATOR,
)


def as_key(data: UInt32[Array | np.ndarray, " 2"], generator: str) -> PRNGKeyArray:
    impl = _LIGHT if generator == CPU_GENERATOR else generator
    return jax.random.wrap_key_data(jnp.asarray(data), impl=impl)
