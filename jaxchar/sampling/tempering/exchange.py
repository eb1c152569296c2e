"""Replica exchange: neighbours swap with probability min(1, exp((β − β′)(V′ − V)))."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.sampling.state import State, accepts, select
from jaxchar.sampling.tempering.ladder import Ladder


def exchange(
    key: PRNGKeyArray,
    state: State,
    log_likelihood: Float[Array, " lane"],
    ladder: Ladder,
    correction: Float[Array, " lane"] | float = 0.0,
) -> tuple[Any, Float[Array, " lane"], Bool[Array, " lane"]]:
    """The positions, their log likelihoods, and who swapped. V is log L less `correction`."""
    lanes = len(log_likelihood)
    lane, partner = jnp.arange(lanes, dtype="int32"), ladder.partners(lanes, state.sweep)
    heated = log_likelihood - correction
    gain = ladder.lane_power(lanes) * (heated[partner] - heated)
    swapped = accepts(key, gain + gain[partner])[jnp.minimum(lane, partner)] & (partner != lane)
    own = (state.position, log_likelihood)
    position, fit = select(swapped, jax.tree.map(lambda a: a[..., partner], own), own)
    return position, fit, swapped
