"""Tempering that carries a network between its broad modes.

Centuries of a record can belong to the background or to the foreground. Such rivals differ by
tens of units of log likelihood, and heat alone hardly lowers the barrier between them. They also
differ in their background. So the replica at power β gets back (1 − β) times a *bias*, a function
of each lake's background. At β = 1 the target is the posterior itself.

- A *tilt* stands in for the fit, so that the better fit does not sink to the cold replica and stay.
- One *tether* holds hot replicas midway between the rivals, from where they can cool into either.
- Another holds the mean level, or hot replicas would lose their background and not find it again.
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
_DRAWS_PER_INDEPENDENT, _MOST_INDEPENDENT = 4, 60
_LEVEL_SD = 0.15
_COST_OF_RIVALS = 30.0  # Of a rival, over the point midway. At 12, the barrier still held.
_LEAST_HALF_GAP = 20.0  # In conditional sds. Closer rivals need less of a pull.


class Bias(eqx.Module):
    """`tethers @ modes - anchors` is how far a lake has strayed, in each tether's sds."""

    tilt: Float[AnyArray, "lake mode"]
    tethers: Float[AnyArray, "lake tether mode"]
    anchors: Float[AnyArray, "lake tether"]

    def of(self, modes: Float[AnyArray, "lake mode lane"]) -> Float[Array, "lake lane"]:
        rows = jnp.concatenate([self.tilt[:, None], self.tethers], axis=1)
        sums = contract("jam,jml->jal", rows, modes)
        return sums[:, 0] - 0.5 * jnp.square(sums[:, 1:] - self.anchors[..., None]).sum(axis=1)


def cold_mean(values: Float[np.ndarray, "*shape draw"], ladder: Ladder) -> np.ndarray:
    """A mean over draws, in the order of lanes, in which the coldest replicas count most."""
    weights = np.resize(ladder.power, values.shape[-1]) ** _COLD_EMPHASIS
    return np.asarray(np.average(values, axis=-1, weights=weights))


def learn(
    modes: Float[np.ndarray, "lake mode draw"],
    heated: Float[np.ndarray, "lake draw"],
    ladder: Ladder,
    *,
    tension: Float[np.ndarray, "lake mode"],
    to_informed: Float[np.ndarray, "lake mode mode"],
    to_level: Float[np.ndarray, "lake mode"],
) -> Bias:
    """The tilt is a regression of the `heated` part of each lake's log density on its background.

    Within one mode the slope is the prior's mean pull, or `tension`, so it is shrunk to that.
    `to_informed` whitens the modes that the counts inform, and drops the others.
    """
    power = np.resize(ladder.power, modes.shape[-1])
    tilts, tethers, anchors = [], [], []
    for j, whiten in enumerate(to_informed):
        white, level = whiten @ modes[j], to_level[j] / _LEVEL_SD
        across, midway = _between_rivals(white[:, power >= np.median(power)])
        # The fit dips between the rivals. Without a term of its own, that would bend the slope.
        terms = np.vstack([white, np.square(across @ white - midway)])
        slope = _ridge_slope(*_within_rungs(terms, heated[j] - tension[j] @ modes[j], power))[:-1]
        tilts.append(tension[j] + slope @ whiten)
        tethers.append([across @ whiten, level])
        anchors.append([midway, cold_mean(level @ modes[j], ladder)])
    return Bias(np.array(tilts), np.array(tethers), np.array(anchors))


def _between_rivals(white: Float[np.ndarray, "mode draw"]) -> tuple[np.ndarray, float]:
    """A tether along the draws' widest direction, and its anchor midway between the extremes."""
    centred = white - white.mean(axis=1, keepdims=True)
    direction = np.linalg.eigh(centred @ centred.T)[1][:, -1]
    low, high = np.quantile(direction @ white, [0.02, 0.98])
    pull = np.sqrt(2 * _COST_OF_RIVALS) / max((high - low) / 2, _LEAST_HALF_GAP)
    return pull * direction, pull * (low + high) / 2


def _ridge_slope(x: Float[np.ndarray, "mode draw"], y: Float[np.ndarray, " draw"]) -> np.ndarray:
    slope, independent = np.zeros(len(x)), min(len(y) / _DRAWS_PER_INDEPENDENT, _MOST_INDEPENDENT)
    for _ in range(3):  # The noise is whatever the slope leaves.
        ridge = ((y - slope @ x).var() / independent + 1e-6) * np.eye(len(x))
        slope = np.linalg.solve(x @ x.T / len(y) + ridge, x @ y / len(y))
    return slope


def _within_rungs(
    x: Float[np.ndarray, "mode draw"], y: Float[np.ndarray, " draw"], power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Departures from each rung's mean, scaled to equal noise.

    Very poor fits are left out: they keep to the hot replicas, and a tilt would let them down.
    """
    parts = []
    for rung in np.unique(power):
        values = np.vstack([x, y])[:, power == rung]
        spread = stats.median_abs_deviation(values[-1], scale="normal")
        values = values[:, values[-1] >= np.median(values[-1]) - _POOR_FIT_SDS * spread]
        parts.append(rung * (values - values.mean(axis=1, keepdims=True)))
    joined = np.hstack(parts)
    return joined[:-1], joined[-1]
