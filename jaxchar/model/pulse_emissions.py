"""What a slice holds, given its expected charcoal: a count, an amount, or both.

An amount, such as an area, is the sum of an uncounted number of pieces. It is zero as often as
that number is, and otherwise lognormal with the sum's mean and variance. Where the pieces were
counted too, the amount adds only their mean size, so one large piece weighs as one piece.

Every density here takes the log of the mean, and `size` is the negative binomial's.
"""

import math

import jax.numpy as jnp
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array

# Large pieces fall near their fire, so pulses bring larger ones than the background does.
PULSE_PIECE_RATIO = 1.5
_SLICE_SIZE_VARIANCE = 0.1  # Of the log mean size, however many pieces share a slice.


def count_deviance(count: ArrayLike, size: ArrayLike, log_mean: Array) -> Array:
    """The log probability of a count, less `count_peak`.

    It is small wherever it matters, so float32 is enough for any count.
    """
    reference = jnp.maximum(count, 1)
    log_ratio = log_mean - jnp.log(reference)
    pooled = jnp.log((size + reference * jnp.exp(log_ratio)) / (size + reference))
    terms = count * (log_ratio - pooled) - size * pooled
    # Beyond this the two logs cancel in float32, and 1 / mean is the small quantity instead.
    inverse = jnp.log1p(size * jnp.expm1(-log_ratio) / (size + reference))
    return jnp.where(jnp.greater(count, size), -inverse * count - size * pooled, terms)


def count_peak(count: ArrayLike, size: ArrayLike) -> Array:
    """The log probability of a count under a mean of that count, or of 1 if it is 0."""
    mean = jnp.maximum(count, 1)
    ways = -special.betaln(size, count + 1) - jnp.log(size + count)
    return ways - size * jnp.log1p(mean / size) - count * jnp.log1p(size / mean)


def _log_lognormal(amount: ArrayLike, log_mean: Array, variance: Array) -> Array:
    log_amount = jnp.log(jnp.where(jnp.greater(amount, 0), amount, 1))
    deviation = log_amount - log_mean + variance / 2
    return -(deviation**2 / variance + jnp.log(2 * math.pi * variance)) / 2 - log_amount


def log_amount_density(
    amount: ArrayLike, size: ArrayLike, log_mean: Array, piece_size: ArrayLike, piece_cv2: float
) -> Array:
    """Pieces have a mean size of `piece_size`, and a squared CV of `piece_cv2`."""
    pieces = jnp.exp(log_mean - jnp.log(piece_size))
    log_none = -jnp.log1p(pieces / size) * size
    some = -jnp.expm1(log_none)
    variance = jnp.log(some * (1 + 1 / size + (1 + piece_cv2) / pieces))
    positive = jnp.log(some) + _log_lognormal(amount, log_mean - jnp.log(some), variance)
    return jnp.where(jnp.greater(amount, 0), positive, log_none)


def log_size_density(
    amount: ArrayLike, pieces: ArrayLike, log_piece_size: Array, piece_cv2: float
) -> Array:
    """Of the amount, given how many pieces make it up."""
    number = jnp.maximum(pieces, 1)
    variance = jnp.log1p(piece_cv2 / number) + _SLICE_SIZE_VARIANCE
    density = _log_lognormal(amount, log_piece_size + jnp.log(number), variance)
    return jnp.where(jnp.greater(amount, 0) & jnp.greater(pieces, 0), density, 0)
