"""Replica exchange on the likelihood's power."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray
from jaxchar.sampling.state import State, accepts, select

USUAL_REPLICAS = 4
_WIDEST_LOG_SPACING = 0.266
_HOTTEST_POWER = 0.2  # Hotter replicas lose their peaks.
_SPACING_TIMES_SD = 2.0  # Gives about one exchange in six.


class Ladder(eqx.Module):
    """Each replica's power, from 1 down. Lane `c * replicas + r` is replica r of chain c."""

    power: Float[AnyArray, " replica"]

    @property
    def replicas(self) -> int:
        return len(self.power)

    def lane_power(self, lanes: int) -> Float[Array, " lane"]:
        if lanes % self.replicas:
            raise ValueError(f"{lanes} lanes cannot be split into chains of {self.replicas}.")
        return jnp.tile(self.power, lanes // self.replicas)

    def partners(self, lanes: int, sweep: AnyArray) -> Int[Array, " lane"]:
        """Even and odd pairs on alternate sweeps. An unpaired lane is its own partner."""
        lane = jnp.arange(lanes, dtype="int32")
        rung = lane % self.replicas
        other = jnp.where((rung + sweep) % 2 == 0, rung + 1, rung - 1)
        return jnp.where((other >= 0) & (other < self.replicas), lane - rung + other, lane)


def make_ladder(replicas: int, log_likelihood_sd: float = 0.0) -> Ladder:
    """A geometric ladder, closed up where the log likelihood varies too much for exchanges."""
    widest = min(_WIDEST_LOG_SPACING, -np.log(_HOTTEST_POWER) / max(replicas - 1, 1))
    spacing = min(widest, _SPACING_TIMES_SD / max(log_likelihood_sd, 1e-9))
    return Ladder(np.exp(-spacing * np.arange(replicas)))


def pairs_accept(
    key: PRNGKeyArray, gain: Float[Array, " lane"], partner: Int[Array, " lane"]
) -> Bool[Array, " lane"]:
    """One decision for each pair, from each lane's gain in log density by the exchange."""
    lane = jnp.arange(len(partner), dtype=partner.dtype)
    return accepts(key, gain + gain[partner])[jnp.minimum(lane, partner)] & (partner != lane)


def exchange(
    key: PRNGKeyArray,
    state: State,
    log_likelihood: Array,
    ladder: Ladder,
    refunded: Array | float = 0.0,
) -> tuple[tuple[Any, Array], Array]:
    """Swap neighbouring replicas. Returns positions with log likelihoods, and who swapped.

    `refunded` is each lane's total under `allowance`.
    """
    lanes = len(log_likelihood)
    partner = ladder.partners(lanes, state.sweep)
    heated = log_likelihood - refunded
    gain = ladder.lane_power(lanes) * (heated[partner] - heated)
    swapped = pairs_accept(key, gain, partner)
    own = (state.position, log_likelihood)
    return select(swapped, jax.tree.map(lambda a: a[..., partner], own), own), swapped
