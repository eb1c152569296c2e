"""Tempering that keeps the odds between a network's broad modes.

Centuries of a record can belong to the background or to the foreground. Such rivals differ by
tens of units of log likelihood, so the better fit would sink to the cold replica and stay there,
whatever its weight. They also differ in their background. So the replica at power β gets back
(1 − β) times a *bias*: a linear function of each lake's background that stands in for its fit.
At β = 1 the target is the posterior itself.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from jaxchar.model.arrays import AnyArray, contract
from jaxchar.sampling.tempering import Ladder

_COLD_EMPHASIS = 8
_POOR_FIT_SDS = 4.0
_LEVEL_SD = 0.15  # Without this tether, hot replicas can lose a background and not find it again.
_DRAWS_PER_INDEPENDENT, _MOST_INDEPENDENT = 4, 60


class Bias(eqx.Module):
    """`level` maps modes to a lake's mean log background, in units of the tether's sd."""

    tilt: Float[AnyArray, "lake mode"]
    level: Float[AnyArray, "lake mode"]
    usual_level: Float[AnyArray, " lake"]

    def of(self, modes: Float[AnyArray, "lake mode lane"]) -> Float[Array, "lake lane"]:
        sums = contract("jam,jml->jal", jnp.stack([self.tilt, self.level], axis=1), modes)
        return sums[:, 0] - 0.5 * jnp.square(sums[:, 1] - self.usual_level[:, None])


def cold_mean(values: Float[np.ndarray, "*shape draw"], ladder: Ladder) -> np.ndarray:
    """A mean over draws, in the order of lanes, in which the coldest replicas count most."""
    weights = np.resize(ladder.power, values.shape[-1]) ** _COLD_EMPHASIS
    return np.average(values, axis=-1, weights=weights)


def learn(
    modes: Float[np.ndarray, "lake mode draw"],
    heated: Float[np.ndarray, "lake draw"],
    ladder: Ladder,
    *,
    tension: Float[np.ndarray, "lake mode"],
    to_informed: Float[np.ndarray, "lake mode mode"],
    to_level: Float[np.ndarray, "lake mode"],
) -> Bias:
    """A ridge regression of the `heated` part of each lake's log density on its background.

    Within one mode the slope is the prior's mean pull, or `tension`, so it is shrunk to that.
    `to_informed` whitens the modes that the counts inform, and drops the others.
    """
    draws, level = modes.shape[-1], to_level / _LEVEL_SD
    independent = min(draws / _DRAWS_PER_INDEPENDENT, _MOST_INDEPENDENT)
    power = np.resize(ladder.power, draws)
    slopes = []
    for j, whiten in enumerate(to_informed):
        x, y = _within_rungs(whiten @ modes[j], heated[j] - tension[j] @ modes[j], power)
        slope = np.zeros(len(x))
        for _ in range(3):  # The noise is whatever the slope leaves.
            ridge = ((y - slope @ x).var() / independent + 1e-6) * np.eye(len(x))
            slope = np.linalg.solve(x @ x.T / draws + ridge, x @ y / draws)
        slopes.append(slope @ whiten)
    return Bias(tension + np.stack(slopes), level, (level * cold_mean(modes, ladder)).sum(axis=1))


def _within_rungs(
    x: Float[np.ndarray, "mode draw"], y: Float[np.ndarray, " draw"], power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Departures from each rung's mean, scaled to equal noise.

    Very poor fits are left out: they keep to the hot replicas, and a bias would let them down.
    """
    parts = []
    for rung in np.unique(power):
        values = np.vstack([x, y])[:, power == rung]
        spread = stats.median_abs_deviation(values[-1], scale="normal")
        values = values[:, values[-1] >= np.median(values[-1]) - _POOR_FIT_SDS * spread]
        parts.append(rung * (values - values.mean(axis=1, keepdims=True)))
    joined = np.hstack(parts)
    return joined[:-1], joined[-1]
