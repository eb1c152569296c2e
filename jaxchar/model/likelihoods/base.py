"""What a likelihood gives the samplers."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.model.counts import Counts

Terms = Float[Array, "sample *lanes"]
Parameters = Float[AnyArray, "parameter *lanes"]


class Likelihood(eqx.Module):
    """p(y | μ, θ), with μ = exposure × intensity. A subclass gives `log_terms` and `draw`.

    One with parameters of its own also gives `names`, `values` and `log_normaliser`. They are
    sampled as θ ~ N(0, I), so `values` sets their prior. Unless it `pins_peaks` as closely as
    Poisson counts do, the modes are broad: the sampler then spends more on crossing their ridges.
    """

    names: ClassVar[tuple[str, ...]] = ()
    pins_peaks: ClassVar[bool] = True

    @classmethod
    def for_samples(cls, years: Float[np.ndarray, " sample"]) -> "Likelihood":
        """For a record whose samples span these years; padding spans none."""
        return cls()

    @abc.abstractmethod
    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """log p(y | μ, θ) − log p(y | y, θ), and zero where unobserved.

        Near the fit each term is then of order one, which is what makes float32 enough.
        """

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        """Counts with these means."""

    def draw_in_numpy(
        self, rng: np.random.Generator, mean: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray | None:
        """The same, if a subclass can: it saves the seconds that compiling `draw` takes."""
        return None

    def values(self, parameters: Parameters) -> Float[AnyArray, "parameter *lanes"]:
        """The quantities in `names`."""
        return parameters

    def log_normaliser(self, counts: Counts, parameters: Parameters) -> Terms | float:
        """log p(y | y, θ), up to a constant."""
        return 0.0

    def log_likelihood(
        self, counts: Counts, intensity: Terms, parameters: Parameters
    ) -> Float[Array, "*lanes"]:
        """log p(y | μ, θ), summed over the samples, up to a constant."""
        terms = self.log_terms(counts, intensity, parameters)
        return sum_samples(terms + self.log_normaliser(counts, parameters))

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """∂ log p / ∂ log μ. By autodiff, unless a subclass has a faster form."""
        return jax.jvp(
            lambda at: self.log_terms(counts, at, parameters), (intensity,), (intensity,)
        )[1]

    def information(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """−∂² log p / ∂ (log μ)², from which proposals take their scale."""
        slope = jax.jvp(lambda at: self.score(counts, at, parameters), (intensity,), (intensity,))
        return jnp.maximum(-slope[1], 0)
