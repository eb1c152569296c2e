"""Scattered starting points, from a running median and the excess over it."""

import numpy as np
from jaxtyping import Float
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from jaxchar.model.components import Component, Counts
from jaxchar.model.lake import Coefficients, LakeModel

_MEDIAN_WINDOW = 45
_MOST_SHARPENING = 30.0


def rough_rates(
    counts: Counts,
) -> tuple[Float[np.ndarray, " sample"], Float[np.ndarray, " sample"]]:
    """Each sample's rate and its running median, filled in where unobserved."""
    seen = np.flatnonzero(counts.observed)
    rate = (np.asarray(counts.count)[seen] + 0.5) / np.asarray(counts.exposure)[seen]
    median = ndimage.median_filter(rate, min(_MEDIAN_WINDOW, len(rate)), mode="mirror")
    every = np.arange(len(counts.count))
    return np.interp(every, seen, rate), np.interp(every, seen, median)


def smooth(component: Component, values: Float[np.ndarray, "sample lane"]) -> np.ndarray:
    """Coefficients of a penalised fit to log intensities."""
    design = component.basis.design_matrix()
    ridge = 0.01 * sparse.eye_array(component.basis.size)
    precision = (design.T @ design + component.local_precision() + ridge).tocsc()
    centre = np.median(values, axis=0)
    fitted = spsolve(precision, design.T @ (values - centre)).reshape(-1, values.shape[1])
    return (fitted + centre) * np.asarray(component.in_use)[:, None]


def scattered_peaks(
    rng: np.random.Generator, component: Component, log_peaks: Float[np.ndarray, "sample lane"]
) -> Float[np.ndarray, "knot lane"]:
    """Coefficients of a fit to `log_peaks`, with troughs deepened by each lane's own factor.

    Modes with narrow peaks can hold most of the posterior, yet be almost never reached from broad
    ones, even through hot replicas. Chains that all started broad would agree, and be wrong.
    """
    fitted, in_use = smooth(component, log_peaks), np.asarray(component.in_use)[:, None]
    crests = ndimage.maximum_filter1d(np.where(in_use, fitted, fitted.min()), 3, axis=0)
    return (crests + _MOST_SHARPENING ** rng.random(fitted.shape[1]) * (fitted - crests)) * in_use


def scattered_levels(
    rng: np.random.Generator, counts: Counts, lanes: int, least_share: float
) -> tuple[Float[np.ndarray, "sample lane"], Float[np.ndarray, "sample lane"]]:
    """Log intensities; each lane's background is `least_share` to all of the running median."""
    rate, median = rough_rates(counts)
    background = median[:, None] * rng.uniform(least_share, 1.0, lanes)
    excess = np.maximum(rate[:, None] - background, 0.05 * background)
    return np.log(background), np.log(excess) + rng.normal(0, 0.5, excess.shape)


def scattered_start(rng: np.random.Generator, model: LakeModel, lanes: int) -> Coefficients:
    """A different rough fit to the counts in each lane."""
    background, peaks = scattered_levels(rng, model.counts, lanes, 0.3)
    return Coefficients(
        smooth(model.background, background), scattered_peaks(rng, model.foreground, peaks)
    )
