"""Where a curve turns clearly: `history.dips`, traced."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Marks = Bool[Array, "place curve"]


def place_type(places: int) -> str:
    """A place is held for every draw of every lake, so it is kept small."""
    return "int16" if places < 2**15 else "int32"


def clear_turns(log_curves: Float[Array, "place curve"], factor: float) -> tuple[Marks, Marks]:
    """The crests and the dips, which alternate, each this many times above or below the next."""
    (places, curves), depth = log_curves.shape, math.log(factor)

    def follow(carry: tuple[Array, ...], here: tuple[Array, Array]) -> tuple[tuple, Array]:
        # While a curve falls, it is followed upside down: `extreme` is always the greatest so far.
        (sign, extreme, where), (place, values) = carry, here
        where = jnp.where(sign * values > extreme, place, where)
        extreme = jnp.maximum(extreme, sign * values)
        turns = sign * values <= extreme - depth
        turned = (-sign, -sign * values, place)
        after = tuple(
            jnp.where(turns, *both) for both in zip(turned, (sign, extreme, where), strict=True)
        )
        return after, jnp.where(turns, jnp.where(sign > 0, where, -where), 0)

    def mark(awaited: Array, here: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        place, found = here
        return jnp.where(found == 0, awaited, found), (awaited == place, awaited == -place)

    # A turn is known only after its place. Places count from 1, and a dip's is negative.
    place = jnp.arange(1, places + 1, dtype=place_type(places))
    start = (jnp.ones(curves, log_curves.dtype), log_curves[0], jnp.ones(curves, place.dtype))
    found = jax.lax.scan(follow, start, (place, log_curves))[1]
    return jax.lax.scan(mark, jnp.zeros_like(found[0]), (place, found), reverse=True)[1]
