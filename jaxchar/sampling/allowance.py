"""Tempering that keeps the peaks.

Wherever the foreground carries the charcoal, the counts pin coefficients that the prior would
leave free, and that costs a few units of log probability for each knot. A plain power on the
likelihood shrinks what a peak gains but not what it costs. Modes with more foreground then sink
to the cold replica, where they can neither form nor melt. So the replica at power β is given
back (1 − β) times an *allowance*, in each sample where the foreground shows.
At β = 1 the target is the posterior itself.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg, ndimage

from jaxchar.model.arrays import AnyArray
from jaxchar.model.components import Component, Counts

_NOISE = 0.25  # The sd of a typical count, over its mean.
# The allowance as a share of the nominal cost. With all of it, everywhere, hot replicas would
# lose their background instead.
_USUAL_SHARE, _SHARE_SD = 0.4, 0.25
_REACH_IN_KNOTS = 2.5
_MOST_INDEPENDENT_DRAWS = 60


def learn(
    counts: Counts,
    foreground: Component,
    background: Float[np.ndarray, "sample draw"],
    peaks: Float[np.ndarray, "sample draw"],
    power: Float[np.ndarray, " draw"],
    heated_prior: Float[np.ndarray, "knot draw"] | float = 0.0,
) -> Float[np.ndarray, " sample"]:
    """The allowance that best cancels the gain in log likelihood where the foreground shows.

    Rival modes then keep their odds all along the ladder, while the barriers between them shrink.
    It is a regression around each knot, over draws made at `power`, shrunk to the usual share.
    Any part of the log prior that is tempered too counts with the likelihood.
    """
    design, seen = abs(foreground.basis.design_matrix()), np.asarray(counts.observed, float)
    count = np.asarray(counts.columns[0], float)
    # A knot's Occam factor is half the log of its posterior precision over its prior one.
    pinning = design.power(2).T @ count / foreground.local_precision().diagonal()
    cost = seen * (design @ (0.5 * np.log1p(pinning) / np.maximum(design.T @ seen, 1)))
    # Heat alone lowers the fit, in proportion to 1 / power, and adds noise in the same proportion.
    trend = linalg.orth(np.column_stack([power, np.ones_like(power)]))

    def local_variation(terms: np.ndarray) -> np.ndarray:
        local = ndimage.gaussian_filter1d(terms, _REACH_IN_KNOTS, axis=0) * power
        return local - local @ trend @ trend.T

    x = local_variation(design.T @ (cost[:, None] * visibility(background, peaks)))
    y = local_variation(design.T @ fit_terms(counts, background + peaks) + heated_prior)
    xx, xy, yy = ((a * b).mean(axis=1) for a, b in ((x, x), (x, y), (y, y)))
    noise = np.maximum(yy - xy**2 / (xx + 1e-12), 0) / min(len(power), _MOST_INDEPENDENT_DRAWS)
    shrinkage = noise / _SHARE_SD**2 + 1e-12
    share = np.clip((xy + shrinkage * _USUAL_SHARE) / (xx + shrinkage), 0, 1)
    return cost * (design @ share)


def fit_terms(
    counts: Counts, total: Float[np.ndarray, "sample draw"]
) -> Float[np.ndarray, "sample draw"]:
    """The log likelihood in NumPy, since each new number of draws would cost a compilation."""
    count, exposure, scale, floor = np.asarray(counts.columns, float)[..., None]
    return count * np.log(total * scale + floor + 1e-300) + count - total * exposure


def visibility(background: Any, peaks: Any) -> Any:
    """From 0 to 1 as the foreground rises through the counting noise of the background."""
    return peaks / (peaks + _NOISE * background + 1e-30)


def refund(
    allowance: Float[AnyArray, " sample"],
    background: Float[Array, "sample lane"],
    peaks: Float[Array, "sample lane"],
) -> Float[Array, "sample lane"]:
    return allowance[:, None] * visibility(background, peaks)


def tempered(power: Float[AnyArray, " lane"], fit: Array, refunded: Array) -> Array:
    """What stands for the log likelihood `fit` in a replica's target."""
    weight = jnp.expand_dims(power, range(fit.ndim - 1))
    return weight * fit + (1 - weight) * refunded
