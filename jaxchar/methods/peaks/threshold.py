"""From a threshold to peaks, with the minimum-count test; and every stage in one function."""

from typing import Any, NamedTuple

from jaxchar.backend import (
    Flags,
    Places,
    Series,
    at_flags,
    floats,
    namespace,
    round_half_up,
    special,
)
from jaxchar.errors import InputError
from jaxchar.methods.peaks.noise import (
    fit_noise,
    noise_percentile,
    peak_threshold,
    signal_to_noise_index,
)
from jaxchar.methods.peaks.smoothers import smooth_background
from jaxchar.methods.peaks.steps import EvenSteps

_SEARCHED_YEARS = 150  # On each side of a peak, by the minimum-count test.
_LN_OF_BASE = {"log10": 2.302585092994046, "ln": 1.0}
_ROUNDING_IN_EPS = 64


def flag_peaks(peak_series: Series, threshold: Series) -> Flags:
    """The oldest step of each run over the threshold.

    Args:
        threshold: At each step.
    """
    series, threshold = floats(peak_series, threshold)
    xp, is_over = namespace(series), series > threshold
    return is_over & ~xp.concatenate([is_over[1:], xp.zeros(1, bool)])


def minimum_count_p(flags: Flags, count: Series, volume: Series, step: float) -> Series:
    """The chance that a peak's greatest count and the least before it share one Poisson mean.

    It is NaN where there is no flag, and zero for a record's only peak, which is not tested.

    Args:
        flags: From `flag_peaks`.
        count, volume: Of each step.
    """
    xp, steps = namespace(flags, count, volume), len(flags)
    flags, count, volume = xp.asarray(flags), *floats(xp.asarray(count), volume)
    offset = xp.arange(min(round_half_up(_SEARCHED_YEARS / step), steps - 1) + 1)[None]
    # A half that rounding has left just short still goes up.
    rounded = xp.floor(count * (1 + _ROUNDING_IN_EPS * xp.finfo(count.dtype).eps) + 0.5)

    def extreme(places: Places, side: int) -> Places:
        """The youngest step of the greatest count on the young side, or the least on the old."""
        near = xp.clip(places[:, None] + side * offset, 0, steps - 1)
        passed = xp.cumsum(flags[near].astype(int), axis=1) - flags[near].astype(int)
        height = -side * rounded[near]
        height = xp.where((passed <= 1) & ~xp.isnan(height), height, -xp.inf)
        return xp.where(height == height.max(axis=1, keepdims=True), near, steps - 1).min(axis=1)

    def chance(places: Places) -> Any:
        high, low = extreme(places, -1), extreme(places, 1)
        pieces, share = rounded[high] + rounded[low], volume[low] / (volume[low] + volume[high])
        sd = xp.sqrt(xp.maximum(pieces * share * (1 - share), 1e-12))
        return special(xp).ndtr((0.5 - xp.abs(rounded[low] - pieces * share)) / sd)

    [p] = at_flags(lambda places: (chance(places),), flags, offset.size)
    return xp.where(flags & (flags.sum() < 2), 0, p)


class PeakAnalysis(NamedTuple):
    """The threshold method's findings at each step, on the scale of any transform.

    Attributes:
        background: Of CHAR.
        peak_series: CHAR less its background, or over it.
        threshold: For the peak series.
        sni: The signal-to-noise index.
        is_peak: The oldest step of each run over the threshold that passes the minimum-count test.
    """

    background: Series
    peak_series: Series
    threshold: Series
    sni: Series
    is_peak: Flags


def transformed(char: Series, transform: str) -> Series:
    if transform == "none":
        return char
    if transform not in _LN_OF_BASE:
        raise InputError(f"transform must be one of none, log10, ln, not {transform!r}.")
    return namespace(char).log1p(char) / _LN_OF_BASE[transform]


def untransformed(values: Series, transform: str) -> Series:
    if transform == "none":
        return values
    return namespace(values).expm1(values * _LN_OF_BASE[transform])


def peak_series_of(char: Series, background: Series, ratio: bool) -> Series:
    """A ratio is NaN where the background is not positive."""
    xp = namespace(char, background)
    rounding = _ROUNDING_IN_EPS * xp.finfo(char.dtype).eps * xp.abs(background)
    char = xp.where(xp.abs(char - background) <= rounding, background, char)
    return char / xp.where(background > 0, background, xp.nan) if ratio else char - background


def threshold_analysis(
    record: EvenSteps,
    step: float,
    background_years: float = 500.0,
    percentile: Any = 0.99,
    min_count_p: Any = 0.05,
    *,
    smoother: str = "median",
    transform: str = "none",
    ratio: bool = False,
    local: bool = True,
    mixture: bool = True,
) -> PeakAnalysis:
    """Every stage after `interpolate_char`. Under `jit`, only the record and the two
    probabilities may be traced.

    Args:
        record: From `interpolate_char`.
        background_years: The window of the background, and of a local threshold.
        percentile: Of the noise, which is the threshold.
        min_count_p: A peak is dropped if its `minimum_count_p` is greater. 1 drops none.
        transform: `none`, or `log10` or `ln` of 1 + CHAR.
        ratio: Divide by the background, where the default subtracts it.
        local: Fit the noise about each step, and not once for the whole record.
        mixture: As for `fit_noise`.
    """
    char, percentile, min_count_p = floats(record.char, percentile, min_count_p)
    char, span, neutral = transformed(char, transform), background_years / step, float(ratio)
    background = smooth_background(char, span, smoother)
    series, window = peak_series_of(char, background, ratio), span if local else None
    noise = fit_noise(series, window, mixture, neutral)
    threshold = peak_threshold(series, noise, percentile, window)
    sni = signal_to_noise_index(series, noise_percentile(noise, percentile), window, neutral)
    p = minimum_count_p(flag_peaks(series, threshold), record.count, record.volume, step)
    return PeakAnalysis(background, series, threshold, sni, p <= min_count_p)
