"""Sums over windows of time, for unevenly spaced ages and in linear time."""

import numpy as np
from jaxtyping import Float
from scipy import ndimage, sparse

_BINS_PER_SD = 20
_OUT_OF_REACH_SDS = 10


def gaussian_sums(
    age: Float[np.ndarray, " n"], values: Float[np.ndarray, "row n"], sd: float
) -> Float[np.ndarray, "row n"]:
    """At each of the rising ages, Σ values × exp(−distance² / 2 sd²)."""
    steps = np.minimum(np.diff(age, prepend=age[0]) / sd, _OUT_OF_REACH_SDS)
    position = _BINS_PER_SD * np.cumsum(steps)
    below, part = position.astype(int), position % 1
    bins, sums = below[-1] + 2, []
    for row in values:
        binned = np.bincount(below, row * (1 - part), bins) + np.bincount(below + 1, row * part)
        smooth = ndimage.gaussian_filter1d(binned, _BINS_PER_SD, mode="constant")
        sums.append(np.interp(position, np.arange(bins), smooth))
    return np.sqrt(2 * np.pi) * _BINS_PER_SD * np.array(sums)


def shares_within(
    cells: Float[np.ndarray, "2 cell"], windows: Float[np.ndarray, "2 window"]
) -> sparse.csr_array:
    """The share of each cell that lies in each window. Cells are in order and do not overlap."""
    first = np.searchsorted(cells[1], windows[0], "right")
    number = np.maximum(np.searchsorted(cells[0], windows[1]) - first, 0)
    window = np.repeat(np.arange(len(first)), number)
    cell = first[window] + np.arange(number.sum()) - (np.cumsum(number) - number)[window]
    inside = np.minimum(cells[1, cell], windows[1, window])
    inside -= np.maximum(cells[0, cell], windows[0, window])
    share = (inside / (cells[1] - cells[0])[cell]).astype(np.float32)
    return sparse.csr_array((share, (window, cell)), shape=(len(first), cells.shape[1]))
