"""Counts more scattered than Poisson, as real replicates are: the variance is μ + μ² / r."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms

LEAST_SIZE = 1.5
_MEDIAN_EXCESS, _LOG_SD = 20.0, 1.2


class NegativeBinomial(Likelihood):
    """The size r is learnt: log(r − 1.5) ~ N(log 20, 1.2²)."""

    names: ClassVar[tuple[str, ...]] = ("negbin_size",)

    def values(self, parameters: Parameters) -> Float[Array, "parameter *lanes"]:
        return LEAST_SIZE + _MEDIAN_EXCESS * jnp.exp(_LOG_SD * parameters)

    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """y log(μ/y) − (y + r) log((μ + r) / (y + r))."""
        (count, exposure), size = counts.seen(intensity), self.values(parameters)
        pooled = jnp.log((intensity * exposure + size) / (count + size))
        return count * jnp.log(counts.mean_over_count(intensity)) - (count + size) * pooled

    def log_normaliser(self, counts: Counts, parameters: Parameters) -> Terms:
        size = self.values(parameters)
        return log_peak_over_poisson(counts.seen(size)[0], size)

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """(y − μ) r / (μ + r)."""
        (count, exposure), size = counts.seen(intensity), self.values(parameters)
        return size * ((count + size) / (intensity * exposure + size) - 1)

    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        gamma_key, poisson_key = jax.random.split(key)
        size = jnp.broadcast_to(self.values(parameters), mean.shape)
        rate = mean * jax.random.gamma(gamma_key, size, dtype=mean.dtype) / size
        return jax.random.poisson(poisson_key, rate).astype(mean.dtype)


def log_peak_over_poisson(count: Array, size: Array) -> Array:
    """log p(y | y, r) − log Poisson(y | y).

    Stirling's series, good to 2e-5 for r ≥ 1.5, avoids differencing large log-gammas in float32.
    """

    def remainder(x: Array) -> Array:
        inverse = 1 / x
        square = inverse**2
        return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))

    return remainder(count + size) - remainder(size) - 0.5 * jnp.log(1 + count / size)
