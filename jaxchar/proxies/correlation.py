"""A rank correlation, against a null that keeps both series' autocorrelation.

Each series is a sum of cosines, whose coefficients are nearly independent for any red noise, and
even for a trend. If the two are unrelated, each product of coefficients is as likely to be
negative as positive. So the null gives each a random sign.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from jaxchar.history.curves import summarise

SURROGATES = 9999
_CELLS_PER_BLOCK = 2**22


class Correlation(NamedTuple):
    """Bounds are over the draws. Chance passes `r_by_chance`, either way, 1 time in 20."""

    r: float
    r_lower: float
    r_upper: float
    r_by_chance: float
    p_value: float


def _coefficients(values: Float[np.ndarray, "draw step"]) -> Float[np.ndarray, "draw wave"]:
    """Of unit length, less the mean; all 0 for a series that does not vary."""
    ranks = pd.DataFrame(values.T).rank()
    waves = scipy.fft.dct(ranks.fillna(ranks.mean()).fillna(0).to_numpy().T, norm="ortho")[:, 1:]
    length = np.linalg.norm(waves, axis=1, keepdims=True)
    return waves / np.where(length > 1e-6, length, np.inf)


def correlate(
    rng: np.random.Generator,
    proxy: Float[np.ndarray, " step"],
    fire: Float[np.ndarray, "draw step"],
    surrogates: int = SURROGATES,
) -> Correlation | None:
    """The mean over draws of the fires and ages is what is tested. None if `fire` is flat."""
    products = _coefficients(proxy[None]) * _coefficients(fire)
    if not products.any():
        return None
    r, lower, upper = map(float, summarise(products.sum(axis=1)))
    mean, null = products.mean(axis=0), []
    for block in np.array_split(range(surrogates), surrogates * len(mean) // _CELLS_PER_BLOCK + 1):
        null.append(
            np.abs(2 * (rng.integers(2, size=(len(block), len(mean)), dtype=bool) @ mean) - r)
        )
    by_chance = np.concatenate(null)
    p_value = (1 + np.sum(by_chance >= abs(r) - 1e-12)) / (1 + surrogates)
    return Correlation(r, lower, upper, float(np.quantile(by_chance, 0.95)), float(p_value))
