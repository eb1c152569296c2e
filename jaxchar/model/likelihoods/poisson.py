"""The paper's likelihood: y ~ Poisson(μ)."""

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxchar.model.arrays import as_threefry
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms


class Poisson(Likelihood):
    """The variance is the mean."""

    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        return counts.log_likelihood_terms(intensity)

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        """y − μ."""
        count, exposure = counts.seen(intensity)
        return count - intensity * exposure

    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        return jax.random.poisson(as_threefry(key), mean).astype(mean.dtype)

    def draw_in_numpy(
        self, rng: np.random.Generator, mean: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        return rng.poisson(mean).astype(float)
