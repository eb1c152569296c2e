"""The covariance between lakes, from their distances."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Covariance = Callable[[Float[Array, "lake lake"], Float[Array, ""]], Float[Array, "lake lake"]]
"""From distances in km and the decay φ to the correlation matrix H. Must be traceable."""

RANGE_TIMES_DECAY = float(-np.log(0.05))


def exponential_covariance(
    distance: Float[Array, "lake lake"], decay: Float[Array, ""]
) -> Float[Array, "lake lake"]:
    """exp(−φ × distance).

    Args:
        decay: φ, per km.
    """
    return jnp.exp(-decay * distance)
