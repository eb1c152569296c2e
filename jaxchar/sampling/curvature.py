"""Gaussian approximations to a component's posterior, from which proposals are learnt."""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from jaxchar.model.components import Component
from jaxchar.model.splines import BAND


class BandedPrecision:
    """Maps sample weights w to the prior precision plus X′ diag(w) X.

    The result holds entry (j + d, j) at [d, j], as LAPACK's lower banded form does.
    """

    def __init__(self, component: Component) -> None:
        design, prior = component.basis.design_matrix().tocsc(), component.local_precision()
        self._size = size = component.basis.size
        self._prior = np.stack([np.pad(prior.diagonal(d), (0, d)) for d in range(BAND)])
        shifts = (sparse.eye_array(size, k=-d, format="csc") for d in range(BAND))
        self._products = sparse.hstack([design.multiply(design @ s) for s in shifts]).T.tocsr()

    def __call__(
        self, weights: Float[np.ndarray, "sample case"]
    ) -> Float[np.ndarray, "4 knot case"]:
        bands = (self._products @ weights).reshape(BAND, self._size, -1) + self._prior[..., None]
        bands[0] *= 1 + 1e-9  # Keeps the factorisations safe from rounding.
        return bands


def information(
    part: Float[np.ndarray, "sample case"],
    other: Float[np.ndarray, "sample case"],
    exposure: Float[np.ndarray, " sample"],
) -> Float[np.ndarray, "sample case"]:
    """Each count's Fisher information about the log of one of two added intensities."""
    return exposure[:, None] * part**2 / (part + other + 1e-300)


def safe_exp(log_intensity: np.ndarray) -> np.ndarray:
    """Held-out samples may have any intensity at all."""
    return np.exp(np.clip(log_intensity, -60, 40))
