"""One analysis in CharAnalysis's 33 columns, with that program's own definitions.

Some of those are odd, and scripts rely on them. They stay in this table alone.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxchar.backend import round_half_up
from jaxchar.methods.peaks.analyses import Outcome
from jaxchar.methods.peaks.noise import Noise, in_windows, noise_percentile
from jaxchar.methods.peaks.smoothers import lowess

_CDF_PARTS = 100  # The published p-values take the normal's CDF as straight over each.
_MOST_FOR_EXACT = 140
_SURELY_APART = 18  # Of n d², where p is under 1e-15.

_CHAR = "(# cm-2 yr-1)"
COLUMNS = {
    "depth": "cm Top_i (cm)",
    "age": "age Top_i (yr BP)",
    "count": "char Count_i (#)",
    "volume": "char Vol_i (cm3)",
    "concentration": "char Con_i (# cm-3)",
    "char": f"char Acc_i {_CHAR}",
    "background": f"charBkg {_CHAR}",
    "series": f"char Peak {_CHAR}",
    **{f"threshold_{n}": f"thresh {n} {_CHAR}" for n in (1, 2, 3)},
    "threshold": f"thresh FinalPos {_CHAR}",
    "negative": f"thresh FinalNeg {_CHAR}",
    "sni": "SNI (index)",
    "goodness": "thresh GOF (p-val)",
    **{f"peaks_{n}": f"peaks {n}" for n in (1, 2, 3)},
    "peaks": "peaks Final",
    "dropped": "peaks Insig.",
    "magnitude": "peak Mag (# cm-2 peak-1)",
    "frequency": "smPeak Frequ (peaks 1ka-1)",
    "smoothed_fri": "smFRIs (yr fire-1)",
    "intervals": "nFRIs (#)",
    **{
        f"{ours}{bound}": f"{theirs}{bound} ({unit})"
        for ours, theirs, unit in (
            ("mean_fri", "mFRI", "yr fire-1"),
            ("scale", "WBLb", "yr"),
            ("shape", "WBLc", "unitless"),
        )
        for bound in ("", "_uCI", "_lCI")
    },
}
_NOT_TESTED = -999.0
_FIRST_FRI_AGE, _FRI_SPACING = -70, 100
_BIN_YEARS, _FIRST_BIN, _LAST_BIN = 20, 30, 990
_RESAMPLES, _LEAST_FOR_WEIBULL = 100, 3


def _goodness_of_fit(
    series: Float[np.ndarray, " step"], noise: Noise, threshold: np.ndarray, window: float
) -> Float[np.ndarray, " step"]:
    """The p-value for the values at or under each window's threshold; NaN if they do not vary."""

    def p_value(places: np.ndarray, values: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray]:
        is_noise = inside & (values <= threshold[places, None])
        ordered, number = np.sort(np.where(is_noise, values, np.nan), axis=1), is_noise.sum(axis=1)
        least, most = ordered[:, :1], np.fmax.reduce(ordered, axis=1, keepdims=True)
        mean, sd = noise.mean[places, None], noise.sd[places, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            along, part = np.modf((ordered - least) / (width := (most - least) / _CDF_PARTS))
            low, high = (special.ndtr((least + k * width - mean) / sd) for k in (part, part + 1))
            excess = low + along * (high - low) - np.arange(values.shape[1]) / number[:, None]
            gap = np.fmax.reduce(np.maximum(excess, 1 / number[:, None] - excess), axis=1)
        return (np.c_[gap, number],)

    [both] = in_windows(p_value, series, window)
    return kolmogorov_p(both[:, 0], np.round(both[:, 1]).astype(int))


def kolmogorov_p(
    gap: Float[np.ndarray, " test"], number: Int[np.ndarray, " test"]
) -> Float[np.ndarray, " test"]:
    """Two-sided. Exact for small samples, and otherwise the limit with Vrbik's correction."""
    # scipy.stats.kstwo is slow to import, and takes the windows one at a time.
    root = np.sqrt(np.maximum(number, 1))
    p = special.kolmogorov(root * gap + 1 / (6 * root) + (root * gap - 1) / (4 * root**2))
    exact = np.flatnonzero((number <= _MOST_FOR_EXACT) & (number * gap**2 < _SURELY_APART))
    order = (number[exact] * gap[exact]).astype(int) + 1
    for k in np.unique(order):
        alike = exact[order == k]
        for block in np.array_split(alike, -(-len(alike) // 256)):
            p[block] = 1 - _below(gap[block], number[block], k)
    return np.clip(p, 0, 1)


def _below(gap: np.ndarray, number: np.ndarray, k: int) -> np.ndarray:
    """Durbin's formula: n! / nⁿ times the middle of Hⁿ, where gap = (k − h) / n."""
    size, h = 2 * k - 1, (k - number * gap)[:, None]
    lag = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, powers = np.tile(1.0 * (lag >= 0), (len(gap), 1, 1)), h ** np.arange(1, size + 1)
    matrix[:, :, 0] -= powers
    matrix[:, -1] -= powers[:, ::-1]
    matrix[:, -1, 0] += np.maximum(2 * h[:, 0] - 1, 0) ** size
    matrix /= special.gamma(np.maximum(lag, 0) + 1)
    column = np.tile(np.eye(size)[:, [k - 1]], (len(gap), 1, 1))
    for bit in range(int(number.max()).bit_length()):  # By repeated squaring.
        matrix = matrix @ matrix if bit else matrix
        column = np.where((number >> bit & 1)[:, None, None], matrix @ column, column)
    return column[:, k - 1, 0] * np.exp(special.gammaln(number + 1) - number * np.log(number))


def char_results(
    rng: np.random.Generator, outcomes: Sequence[Outcome], zones: Sequence[float], window: float
) -> pd.DataFrame:
    """`outcomes` are at its four thresholds, the final last. `zones` are the inner divisions."""
    *others, final = outcomes
    (stepped, char, background, series, noise), analysis = final.detrended, final.analysis
    peak_ages, span = stepped.age[final.is_peak], analysis.window
    goodness: np.ndarray
    if span is None or noise is None:
        third = others[2].analysis.level
        mean = np.full(len(char), analysis.neutral) if noise is None else noise.mean
        negative = 2 * mean - (third if noise is None else noise_percentile(noise, third))
        index, goodness = others[0].signal_index(), np.full(len(char), _NOT_TESTED)
    else:
        negative = 2 * lowess(noise.mean, round_half_up(span)) - final.threshold
        index, filled = final.signal_index(), np.nan_to_num(series, nan=analysis.neutral)
        goodness = _goodness_of_fit(filled, noise, final.raw_threshold(), span)
    values = [stepped.depth, stepped.age, *stepped.even[:3], char, background, series]
    values += [outcome.threshold for outcome in outcomes] + [negative, index, goodness]
    values += [outcome.is_peak.astype(int) for outcome in outcomes]
    values += [
        (final.flags & ~final.is_peak).astype(int),
        _magnitudes(final),
        _frequency(final.is_peak, window / stepped.step),
        _smoothed_fri(peak_ages, stepped.age, window),
    ]
    by_zone = np.full((len(char), 10), np.nan)
    edges = [-np.inf, *sorted(set(zones)), np.inf]
    for row, (top, bottom) in zip(by_zone, itertools.pairwise(edges), strict=False):
        row[:] = _zone(rng, np.diff(peak_ages[(peak_ages >= top) & (peak_ages < bottom)]))
    return pd.DataFrame(dict(zip(COLUMNS.values(), [*values, *by_zone.T], strict=True)))


def _magnitudes(outcome: Outcome) -> Float[np.ndarray, " step"]:
    """The run's excess times (years in a step + steps − 1). Dropped peaks keep theirs."""
    runs, excess = outcome.runs(), np.fmax(outcome.detrended.series - outcome.threshold, 0)
    magnitude, years = np.zeros(len(excess)), outcome.analysis.step + runs.oldest - runs.youngest
    magnitude[runs.oldest] = np.add.reduceat(excess, runs.youngest) * years
    return magnitude


def _frequency(is_peak: np.ndarray, width: float) -> Float[np.ndarray, " step"]:
    """Peaks in each window of `width` steps, whatever its years. Steps are counted from 1."""
    steps, half, whole = len(is_peak), np.floor(width) / 2, round_half_up(width)
    i, total = np.arange(1, steps + 1), np.r_[0, np.cumsum(is_peak)]
    ends = [i < half, i > steps - half]
    first = np.select(ends, [1, i - np.floor(half)], np.ceil(i - width / 2) + 1)
    last = np.select(ends, [np.floor(half + i), steps], np.ceil(i + whole / 2))
    first, last = (np.clip(edge, 1, steps).astype(int) for edge in (first, last))
    scale = np.select(ends, [whole, width], np.nan) / np.maximum(last - first + 1, 1)
    return lowess((total[last] - total[first - 1]) * np.nan_to_num(scale, nan=1), whole)


def _smoothed_fri(peaks: np.ndarray, ages: np.ndarray, window: float) -> Float[np.ndarray, " step"]:
    centres = np.arange(_FIRST_FRI_AGE, ages[-1] + _FRI_SPACING, _FRI_SPACING)
    first, end = (np.searchsorted(peaks, centres + side * window / 2) for side in (-1, 1))
    centres, first, last = (values[end - first >= 3] for values in (centres, first, end - 1))
    if not len(centres):
        return np.full(len(ages), np.nan)
    means = (peaks[last] - peaks[first]) / (last - first)
    return np.interp(ages, centres, lowess(means, window / _FRI_SPACING), np.nan, np.nan)


def _zone(rng: np.random.Generator, intervals: np.ndarray) -> Float[np.ndarray, " 10"]:
    """As in CharAnalysis, each `uCI` is the lower bound and each `lCI` the upper."""
    table = np.full((3, 3), np.nan)
    if len(intervals):
        sets = np.vstack([intervals, rng.choice(intervals, (_RESAMPLES, len(intervals)))])
        binned = np.clip((sets // _BIN_YEARS + 0.5) * _BIN_YEARS, _FIRST_BIN, _LAST_BIN)
        estimates, varies = [sets.mean(axis=1)], np.ptp(binned, axis=1) > 0
        if len(intervals) >= _LEAST_FOR_WEIBULL and varies[0]:
            estimates += _weibull(binned[varies])
        for row, (estimate, *resampled) in zip(table, estimates, strict=False):
            row[:] = estimate, *np.quantile(resampled, [0.025, 0.975])
    return np.r_[len(intervals), table.ravel()]


def _weibull(sets: Float[np.ndarray, "set interval"]) -> list[np.ndarray]:
    """The scale and shape of greatest likelihood for each set, by halving a range of shapes."""
    # scipy.stats.weibull_min.fit is slow to import, and takes the sets one at a time.
    longest = sets.max(axis=1)
    logs, log_shape = np.log(sets / longest[:, None]), np.ones(len(sets))
    for stride in 4 / 2.0 ** np.arange(32):
        powers = np.exp(np.exp(log_shape)[:, None] * logs)
        weighted = np.vecdot(powers, logs) / powers.sum(axis=1)
        log_shape += stride * np.sign(np.exp(-log_shape) + logs.mean(axis=1) - weighted)
    return [longest * powers.mean(axis=1) ** np.exp(-log_shape), np.exp(log_shape)]
