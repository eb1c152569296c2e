"""Counts more scattered than Poisson, as real replicates are: the variance is μ + μ² / r."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, as_threefry
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms

_MEDIAN_EXCESS, _LOG_SD = 10.0, 1.2


class NegativeBinomial(Likelihood):
    """r = κ × `years` / 10, and at least 1, so that two thin samples add up to one thick one.

    κ is learnt: log(κ − `least_size`) ~ N(log 10, 1.2²). Without that floor, real cores take
    their peaks for scatter too.
    """

    years: Float[AnyArray, " sample"]
    names: ClassVar[tuple[str, ...]] = ("negbin_size",)
    least_size: ClassVar[float] = 4.0
    pins_peaks: ClassVar[bool] = False

    @classmethod
    def for_samples(cls, years: Float[np.ndarray, " sample"]) -> "NegativeBinomial":
        return cls(years)

    def values(self, parameters: Parameters) -> Float[AnyArray, "parameter *lanes"]:
        xp = parameters.__array_namespace__()
        return self.least_size + _MEDIAN_EXCESS * xp.exp(_LOG_SD * parameters)

    def _size(self, parameters: Parameters) -> Float[AnyArray, "sample *lanes"]:
        decades = 0.1 * self.years.reshape(-1, *(1,) * (parameters.ndim - 1))
        return (self.values(parameters) * decades).clip(1)

    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """y log(μ/y) − (y + r) log((μ + r) / (y + r))."""
        (count, exposure), size = counts.seen(intensity), self._size(parameters)
        pooled = jnp.log((intensity * exposure + size) / (count + size))
        return count * jnp.log(counts.mean_over_count(intensity)) - (count + size) * pooled

    def log_normaliser(self, counts: Counts, parameters: Parameters) -> Terms:
        size = self._size(parameters)
        return _log_peak_over_poisson(counts.seen(size)[0], size)

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """(y − μ) r / (μ + r)."""
        (count, exposure), size = counts.seen(intensity), self._size(parameters)
        return ((count + size) / (intensity * exposure + size) - 1) * size

    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        gamma_key, poisson_key = jax.random.split(as_threefry(key))
        size = self._size(parameters)
        rate = mean * jax.random.gamma(gamma_key, size, dtype=mean.dtype) / size
        return jax.random.poisson(poisson_key, rate).astype(mean.dtype)

    def draw_in_numpy(
        self, rng: np.random.Generator, mean: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        size = self._size(parameters)
        return rng.poisson(mean * rng.gamma(size) / size).astype(float)


class NarrowNegativeBinomial(NegativeBinomial):
    """That of the default, whose closer knots follow more of each peak."""

    least_size: ClassVar[float] = 10.0


def _log_peak_over_poisson(count: Array, size: AnyArray) -> Array:
    """log p(y | y, r) − log Poisson(y | y).

    Stirling's series avoids differencing large log-gammas in float32. It is good to 4e-4 at r = 1,
    and 2e-5 from 1.5.
    """

    def remainder(x: AnyArray) -> AnyArray:
        inverse = 1 / x
        square = inverse**2
        return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))

    return remainder(count + size) - remainder(size) - 0.5 * jnp.log(1 + count / size)
