"""Tempering that keeps the peaks.

Wherever the foreground carries the charcoal, the counts pin coefficients that the prior would
leave free, and that costs a few units of log probability for each knot. A plain power on the
likelihood shrinks what a peak gains but not what it costs. Hot replicas then lose their peaks, and
never visit the modes in which the foreground takes a whole stretch. So the replica at power β
is given back (1 − β) times an *allowance*, in each sample where the foreground shows.
At β = 1 the target is the posterior itself.
"""

import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray
from jaxchar.model.components import Component, Counts

# Of the cost of a knot. With all of it, hot replicas would lose their background instead.
_REFUND = 0.4
_NOISE = 0.25


def learn(counts: Counts, foreground: Component) -> Float[np.ndarray, " sample"]:
    """From each knot's Occam factor: half the log of its posterior over its prior precision."""
    design, seen = abs(foreground.basis.design_matrix()), np.asarray(counts.observed, float)
    information = design.power(2).T @ np.asarray(counts.columns[0], float)
    cost = 0.5 * np.log1p(information / foreground.local_precision().diagonal())
    return _REFUND * seen * (design @ (cost / np.maximum(design.T @ seen, 1)))


def visibility(background: Array, peaks: Array) -> Array:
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
    weight = power.reshape((1,) * (fit.ndim - 1) + (-1,))
    return weight * fit + (1 - weight) * refunded
