"""Episodes scored against true fires."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxchar.errors import InputError
from jaxchar.records import Record

_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES = 25.0, 2


class Score(NamedTuple):
    """Sum these over lakes before taking ratios, as `jax.tree.map(jnp.sum, score)` does.

    Attributes:
        fires, episodes, matched: How many are true, how many were listed, and how many pair off.
    """

    fires: Int[Array, "..."]
    episodes: Int[Array, "..."]
    matched: Int[Array, "..."]

    @property
    def recall(self) -> Float[Array, "..."]:
        """The share of the fires that were found."""
        return self.matched / self.fires

    @property
    def precision(self) -> Float[Array, "..."]:
        """The share of the episodes that are fires."""
        return self.matched / self.episodes


def score_fires(
    fires: ArrayLike, episodes: ArrayLike, record: Record, tolerance: ArrayLike | None = None
) -> Score:
    """Pair off as many as can be, one to one.

    Args:
        fires, episodes: Their ages, in any order. NaN is padding.
        tolerance: The most years between a pair: by default 25, or two median samples if more.
    """
    if tolerance is None:
        median = float(np.median(record.duration))
        tolerance = max(_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES * median)
    true, found = (jnp.asarray(ages, float) for ages in (fires, episodes))
    if true.ndim != 1 or found.ndim != 1:
        raise InputError("fires and episodes must each be one lake's ages. Use jax.vmap for more.")
    true, found = (jnp.sort(jnp.append(ages, jnp.nan)) for ages in (true, found))

    def pair_or_pass(places: Int[Array, " 3"]) -> Int[Array, " 3"]:
        apart = true[places[0]] - found[places[1]]
        moves = [apart <= tolerance, -apart <= tolerance, jnp.abs(apart) <= tolerance]
        return places + jnp.stack(moves).astype(places.dtype)

    def both_remain(places: Int[Array, " 3"]) -> Array:
        return jnp.isfinite(true[places[0]] - found[places[1]]) & (jnp.asarray(tolerance) >= 0)

    matched = jax.lax.while_loop(both_remain, pair_or_pass, jnp.zeros(3, int))[2]
    return Score(jnp.isfinite(true).sum(), jnp.isfinite(found).sum(), matched)
