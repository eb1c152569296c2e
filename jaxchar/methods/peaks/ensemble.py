"""The default ensemble of analyses, and how many of them have each peak."""

import itertools

import numpy as np
from jaxtyping import Float

from jaxchar.history.fires import Fires, agreed_fires
from jaxchar.history.stepping import median_step
from jaxchar.methods.peaks import LISTED_SUPPORT
from jaxchar.methods.peaks.analyses import Analyser, Analysis
from jaxchar.records import Record

# A step is the greater of these years and this share of the median sample. The years keep the
# answer from following the slicing, and the shares let a coarse record show its thinner samples.
_STEPS = ((10, 0.6), (14, 0.8), (18, 1.0))
_LONGEST_FOR_USUAL_STEPS = 1e6  # In years. Past this the steps grow, to stay within their limit.
_SMOOTHERS = ("median", "robust-lowess")
_USUAL_WINDOW, _LEAST_STEPS_IN_WINDOW, _WINDOW_FACTORS = 500.0, 25, (1, 2)
_PERCENTILES = (0.95, 0.975, 0.99, 0.999)


def members(record: Record) -> list[Analysis]:
    """In a record shorter than the wider window, the years shrink in proportion."""
    span, median = record.age_bot[-1] - record.age_top[0], median_step(record)
    scale = min(span / (_USUAL_WINDOW * max(_WINDOW_FACTORS)), 1)
    least = max(scale, span / _LONGEST_FOR_USUAL_STEPS)
    steps = [_rounded(max(least * years, share * median)) for years, share in _STEPS]
    return [
        Analysis(step, smoother, factor * _window(step, scale), percentile)
        for step, smoother, factor, percentile in itertools.product(
            steps, _SMOOTHERS, _WINDOW_FACTORS, _PERCENTILES
        )
    ]


def ensemble_peaks(record: Record) -> Fires:
    """With a draw for each member."""
    analyser = Analyser(record)
    return analyser.peaks(analyser.run(members(record)))


def listed_ages(record: Record, peaks: Fires) -> Float[np.ndarray, " fire"]:
    """Those that a default fit would list, without the rest of the fit."""
    groups = agreed_fires(peaks, peaks.covering(len(record)).mean(axis=0), LISTED_SUPPORT)
    return np.sort(record.midpoint[[peaks.usual_sample(group) for group in groups]])


def _window(step: float, scale: float) -> float:
    return _rounded(max(scale * _USUAL_WINDOW, _LEAST_STEPS_IN_WINDOW * step))


def _rounded(years: float) -> float:
    return float(f"{years:.2g}")


def support(
    ensemble: Fires, youngest: np.ndarray, oldest: np.ndarray
) -> Float[np.ndarray, " peak"]:
    """For each stretch of samples, the share of the analyses that have a peak in any of them."""
    hits = np.zeros(len(youngest))
    for member in range(ensemble.draws):
        own = ensemble.draw == member
        begun = np.searchsorted(np.sort(ensemble.youngest[own]), oldest, "right")
        hits += begun > np.searchsorted(np.sort(ensemble.oldest[own]), youngest)
    return hits / ensemble.draws
