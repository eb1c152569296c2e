"""The correction c that lets hot replicas keep their peaks: weight-preserving tempering.

Wherever the foreground carries the charcoal, the counts pin coefficients that the prior would
leave free, and each pays an Occam factor. A plain power shrinks what a peak
gains but not what it pays. Modes with more foreground then sink to the cold replica, where they
can neither form nor melt. So c gives a hot replica part of that back.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import contract
from jaxchar.sampling.moves.precision import prior_bands
from jaxchar.sampling.tempering.target import Target, signal_share

# As a share of the Occam factor. With all of it, hot replicas would lose their background instead.
_USUAL_SHARE, _SHARE_SD = 0.4, 0.25
_REACH_IN_KNOTS, _TAPS = 2.5, 15
_MOST_INDEPENDENT_DRAWS = 60


def tune(target: Target, draws: Any) -> Float[Array, " sample"]:
    """The c that best cancels the gain in log L + log p_f where the foreground shows.

    Rival modes then keep their odds all along the ladder, while the barriers between them shrink.
    It is a regression around each knot, shrunk to the usual share. `target` has the draws' powers.
    """
    model, power = target.model, jnp.asarray(target.power)
    counts, basis = model.counts, model.foreground.basis
    background, foreground = target.background(draws), target.foreground(draws)
    seen = jnp.asarray(counts.observed, power.dtype)
    # Half the log of a knot's posterior precision over its prior one.
    pinning = basis.sum_by_knot(jnp.add(*target.information(draws)).mean(axis=1), power=2)
    occam = 0.5 * jnp.log1p(pinning / prior_bands(model.foreground)[0])
    occam = seen * basis.evaluate(occam / jnp.maximum(basis.sum_by_knot(seen), 1))

    fit = model.likelihood.log_terms(counts, background + foreground, draws.parameters)
    gain = basis.sum_by_knot(fit + model.likelihood.log_normaliser(counts, draws.parameters))
    gain += model.foreground.local_log_prior(draws.foreground)
    x = _local_variation(
        basis.sum_by_knot(occam[:, None] * signal_share(background, foreground)), power
    )
    y = _local_variation(gain, power)
    xx, xy, yy = ((a * b).mean(axis=1) for a, b in ((x, x), (x, y), (y, y)))
    noise = jnp.maximum(yy - xy**2 / (xx + 1e-12), 0) / min(len(power), _MOST_INDEPENDENT_DRAWS)
    shrinkage = noise / _SHARE_SD**2 + 1e-12
    share = (xy + shrinkage * _USUAL_SHARE) / (xx + shrinkage)
    return occam * basis.evaluate(jnp.clip(jnp.nan_to_num(share), 0, 1))


def _local_variation(
    terms: Float[Array, "knot draw"], power: Float[Array, " draw"]
) -> Float[Array, "knot draw"]:
    """Smoothed over knots, less what heat alone does: it lowers the fit as 1 / power."""
    lag = np.arange(_TAPS, dtype="int32") - _TAPS // 2
    near = np.clip(np.arange(len(terms), dtype="int32")[:, None] + lag, 0, len(terms) - 1)
    weight = jnp.asarray(np.exp(-0.5 * (lag / _REACH_IN_KNOTS) ** 2), terms.dtype)
    local = contract("t,ktd->kd", weight / weight.sum(), terms[near]) * power[None]
    local, heat = local - local.mean(axis=1, keepdims=True), power - power.mean()
    slope = contract("kd,d->k", local, heat) / (jnp.square(heat).sum() + 1e-9)
    return local - slope[:, None] * heat[None]
