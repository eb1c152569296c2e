"""The partially pooled FRI: log α_j ~ N(log α*, σ_fri²), given each draw's fires.

It is drawn by quadrature on a fine grid, so that every draw is independent of the last.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

LEAST_FRI = 10.0
SIGMA_BOUNDS = (0.0, 2.0)
_LOG_STEP = 0.05
_SIGMA_CELLS = 25
_MARGIN = 4.0  # How far, in logs, a lake's FRI may lie beyond the bounds of α*.
_DRAWS_PER_BLOCK = 100


class PooledFri(NamedTuple):
    regional: Float[np.ndarray, " draw"]
    sigma: Float[np.ndarray, " draw"]
    lakes: Float[np.ndarray, "draw lake"]


def describe(longest: float) -> dict[str, list[float]]:
    return {"regional_fri_bounds": [LEAST_FRI, longest], "sigma_fri_bounds": list(SIGMA_BOUNDS)}


def _pick(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(weights, axis=-1, dtype=float)
    return (cumulative < rng.random((*weights.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1)


def pool(
    rng: np.random.Generator,
    number: Float[np.ndarray, "draw lake"],
    years: Float[np.ndarray, "draw lake"],
    longest: float,
) -> PooledFri:
    """From each lake's number of intervals and their sum, with α* ~ Unif(10, `longest`)."""
    cells = int(np.ceil(np.log(longest / LEAST_FRI) / _LOG_STEP))
    step = np.log(longest / LEAST_FRI) / cells
    margin = int(_MARGIN / step)
    log_fri = np.log(LEAST_FRI) + step * (np.arange(-margin, cells + margin) + 0.5)
    log_mean = log_fri[margin:-margin]
    sigma_step = SIGMA_BOUNDS[1] / _SIGMA_CELLS
    sigma = sigma_step * (np.arange(_SIGMA_CELLS) + 0.5)
    prior = np.exp(-0.5 * np.square((log_fri - log_mean[:, None, None]) / sigma[:, None]))
    prior = (prior / prior.sum(axis=-1, keepdims=True)).reshape(-1, len(log_fri))
    prior = np.where(prior > 1e-18, prior, 0).astype(np.float32)  # Subnormals are slow.

    picked, lakes = [], []
    for start in range(0, len(number), _DRAWS_PER_BLOCK):
        block = slice(start, start + _DRAWS_PER_BLOCK)
        log_fit = -number[block, :, None] * log_fri - years[block, :, None] * np.exp(-log_fri)
        fit = np.exp(np.maximum(log_fit - log_fit.max(axis=-1, keepdims=True), -40)).astype(
            np.float32
        )
        log_weight = np.repeat(log_mean, _SIGMA_CELLS) + sum(
            np.log(lake @ prior.T) for lake in fit.swapaxes(0, 1)
        )
        cell = _pick(rng, np.exp(log_weight - log_weight.max(axis=-1, keepdims=True)))
        picked.append(cell)
        lakes.append(log_fri[_pick(rng, fit * prior[cell][:, None])])
    mean_cell, sigma_cell = np.divmod(np.concatenate(picked), _SIGMA_CELLS)

    def anywhere_in_cell(middles: np.ndarray, width: float) -> np.ndarray:
        return middles + width * rng.uniform(-0.5, 0.5, middles.shape)

    return PooledFri(
        np.exp(anywhere_in_cell(log_mean[mean_cell], step)),
        anywhere_in_cell(sigma[sigma_cell], sigma_step),
        np.exp(anywhere_in_cell(np.concatenate(lakes), step)),
    )
