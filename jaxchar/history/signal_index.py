"""The signal-to-noise index through time, of Kelly et al. (2011). It uses no fit."""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from jaxchar.records import Record

_USUAL_WINDOW_YEARS, _LEAST_STEPS_IN_WINDOW, _MOST_STEPS_PER_SAMPLE = 500.0, 30, 4
_THRESHOLD_SDS = 2.326  # The noise's 99th percentile, as is usual in CharAnalysis.


def window_years(record: Record) -> float:
    return max(_USUAL_WINDOW_YEARS, _LEAST_STEPS_IN_WINDOW * _step(record))


def _step(record: Record) -> float:
    return float(max(np.median(record.duration), record.duration.mean() / _MOST_STEPS_PER_SAMPLE))


def through_time(
    record: Record, char: Float[np.ndarray, " sample"]
) -> Float[np.ndarray, " sample"]:
    """At each sample. CHAR is first put on even steps, with any gaps closed."""
    edges = np.r_[0, np.cumsum(record.duration)]
    steps = np.linspace(0, edges[-1], round(edges[-1] / _step(record)) + 1)
    total = np.interp(steps, edges, np.r_[0, np.cumsum(char * record.duration)])
    even, reach = np.diff(total) / steps[1], round(window_years(record) / steps[1] / 2)
    raw = kelly_index(even, even > _threshold(even, reach), reach)
    # Tricube weights over one window, as in their lowess.
    weights = (1 - np.abs(np.arange(-reach, reach + 1) / (reach + 1)) ** 3) ** 3
    above, below = (_sums(values, weights) for values in (np.nan_to_num(raw), np.isfinite(raw)))
    smooth = np.where(np.isfinite(raw), above / np.maximum(below, 1e-12), np.nan)
    return np.interp((edges[:-1] + edges[1:]) / 2, steps[:-1] + steps[1] / 2, smooth)


def kelly_index(char: np.ndarray, is_signal: np.ndarray, reach: int) -> np.ndarray:
    """(mean signal − mean noise) / sd of noise × (v − 2) / v, for the v noise samples in reach.

    Zero where there is no signal, and NaN where the noise does not vary.
    """
    window, scaled = np.ones(2 * reach + 1), char / max(char.mean(), 1e-300)
    signals, signal = (_sums(is_signal * scaled**power, window) for power in (0, 1))
    v, noise, squares = (_sums(~is_signal * scaled**power, window) for power in (0, 1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (squares - noise**2 / v) / (v - 1)
        index = (signal / signals - noise / v) / np.sqrt(variance) * (v - 2) / v
    return np.where(signals == 0, 0, np.where(variance > 1e-10, index, np.nan))


def _threshold(char: np.ndarray, reach: int) -> np.ndarray:
    """Above a running median, by the spread of the values under it, which peaks hardly widen.

    Where most samples are empty there are none under it, so the mean deviation stands in.
    """
    size = min(2 * reach + 1, len(char))
    background = ndimage.median_filter(char, size, mode="mirror")
    apart = char - background
    squares, share, mean_apart = (
        np.maximum(ndimage.uniform_filter1d(values, size, mode="mirror"), 0)
        for values in (np.minimum(apart, 0) ** 2, 1.0 * (apart <= 0), np.abs(apart))
    )
    spread = np.sqrt(squares / np.maximum(share, 1 / size))
    spread = np.where(background > 0, spread, np.sqrt(np.pi / 2) * mean_apart)
    return background + _THRESHOLD_SDS * spread + 1e-9 * char.mean()


def _sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(values.astype(float), weights, mode="constant")
