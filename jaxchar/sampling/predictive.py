"""A likelihood's predictions, from draws in NumPy."""

import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.counts import Counts
from jaxchar.model.lake import Position
from jaxchar.model.likelihoods import Likelihood
from jaxchar.sampling.recipe import in_float64

_GREATEST_MEAN = 1e17  # Counts are drawn as 64-bit integers.


def flat_parameters(position: Position) -> Float[np.ndarray, "parameter draw"]:
    parameters = np.asarray(position.parameters)
    return parameters.reshape(len(parameters), position.foreground[0].size)


def replicate(
    rng: np.random.Generator,
    likelihood: Likelihood,
    mean: Float[np.ndarray, "sample draw"],
    parameters: Float[np.ndarray, "parameter draw"],
) -> Float[np.ndarray, "sample draw"]:
    """`mean` has a row for each of the model's samples, padding included."""
    mean = np.minimum(mean, _GREATEST_MEAN)
    if (counts := likelihood.draw_in_numpy(rng, mean, parameters)) is not None:
        return counts
    return in_float64(type(likelihood).draw, likelihood, rng, mean, parameters)


def traced_log_mass(
    likelihood: Likelihood, counts: Counts, intensity: Array, parameters: Array
) -> Array:
    terms = likelihood.log_terms(counts, intensity, parameters)
    return terms + likelihood.log_normaliser(counts, parameters)


def log_mass(
    likelihood: Likelihood,
    counts: Counts,
    intensity: Float[np.ndarray, "sample draw"],
    parameters: Float[np.ndarray, "parameter draw"],
) -> Float[np.ndarray, "sample draw"]:
    """Up to a constant for each sample."""
    return in_float64(traced_log_mass, likelihood, counts, intensity, parameters)
