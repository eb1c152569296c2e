"""Where a curve turns clearly: `history.dips`, traced."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Marks = Bool[Array, "place curve"]


def clear_turns(log_curves: Float[Array, "place curve"], factor: float) -> tuple[Marks, Marks]:
    """The crests and the dips, which alternate, each this many times above or below the next."""
    (places, curves), depth = log_curves.shape, math.log(factor)

    def follow(carry: tuple[Array, ...], here: tuple[Array, Array]) -> tuple[tuple, tuple]:
        # While a curve falls, it is followed upside down: `extreme` is always the greatest so far.
        (sign, extreme, where), (place, values) = carry, here
        where = jnp.where(sign * values > extreme, place, where)
        extreme = jnp.maximum(extreme, sign * values)
        turns = sign * values <= extreme - depth
        turned = (-sign, -sign * values, place)
        after = tuple(
            jnp.where(turns, *both) for both in zip(turned, (sign, extreme, where), strict=True)
        )
        return after, (where, jnp.where(turns, sign, 0))

    start = (jnp.ones(curves, log_curves.dtype), log_curves[0], jnp.zeros(curves, int))
    where, kind = jax.lax.scan(follow, start, (jnp.arange(places), log_curves))[1]
    marks = jnp.zeros_like(kind).at[where, jnp.arange(curves)[None]].add(kind)
    return marks > 0, marks < 0
