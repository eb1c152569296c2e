"""Scattered starting points, from a running median and the excess over it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.components import Component
from jaxchar.model.counts import Counts
from jaxchar.sampling import precision

_MEDIAN_WINDOW = 45
_MOST_SHARPENING = 30.0
_RIDGE = 0.01

Curves = Float[Array, "sample lane"]


def rough_rates(counts: Counts) -> tuple[Float[Array, " sample"], Float[Array, " sample"]]:
    """Each sample's rate and its running median. An unobserved sample takes the median."""
    rate = jnp.where(counts.observed, (counts.count + 0.5) / counts.exposure, jnp.nan)
    near = np.add.outer(np.arange(len(rate)), np.arange(_MEDIAN_WINDOW)).astype("int32")
    median = jnp.nanmedian(jnp.pad(rate, _MEDIAN_WINDOW // 2, constant_values=jnp.nan)[near], 1)
    median = jnp.where(jnp.isnan(median), jnp.nanmean(median), median)
    return jnp.where(counts.observed, rate, median), median


def smooth(component: Component, values: Curves) -> Float[Array, "knot lane"]:
    """Coefficients of a penalised fit to log intensities."""
    bands = precision.posterior_bands(component, jnp.ones_like(values[:, :1])).at[0].add(_RIDGE)
    centre = values.mean(axis=0, keepdims=True)
    fitted = precision.solve(bands, component.basis.sum_by_knot(values - centre))
    return jnp.where(component.in_use[:, None], fitted + centre, 0)


def scattered_peaks(
    key: PRNGKeyArray, component: Component, log_peaks: Curves
) -> Float[Array, "knot lane"]:
    """Coefficients of a fit to `log_peaks`, with troughs deepened by each lane's own factor.

    Modes with narrow peaks can hold most of the posterior, yet be almost never reached from broad
    ones, even through hot replicas. Chains that all started broad would agree, and be wrong.
    """
    fitted, in_use = smooth(component, log_peaks), component.in_use[:, None]
    padded = jnp.pad(jnp.where(in_use, fitted, fitted.min()), ((1, 1), (0, 0)), mode="edge")
    crests = jnp.maximum(jnp.maximum(padded[:-2], padded[2:]), padded[1:-1])
    factor = _MOST_SHARPENING ** jax.random.uniform(key, (1, fitted.shape[1]), fitted.dtype)
    return jnp.where(in_use, crests + factor * (fitted - crests), 0)


def scattered_levels(
    key: PRNGKeyArray, counts: Counts, lanes: int, least_share: float
) -> tuple[Curves, Curves]:
    """Log intensities; each lane's background is `least_share` to all of the running median."""
    share_key, noise_key = jax.random.split(key)
    rate, median = rough_rates(counts)
    share = jax.random.uniform(share_key, (1, lanes), rate.dtype, least_share, 1.0)
    background = median[:, None] * share
    excess = jnp.maximum(rate[:, None] - background, 0.05 * background)
    noise = 0.5 * jax.random.normal(noise_key, excess.shape, excess.dtype)
    return jnp.log(background), jnp.log(excess) + noise
