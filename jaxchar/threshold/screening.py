"""From steps over a threshold to peaks, and the test that a peak is more than counting error."""

from typing import Any

from jaxchar.threshold.backend import (
    Flags,
    Places,
    Series,
    at_flags,
    floats,
    namespace,
    round_half_up,
    special,
)

_SEARCHED_YEARS = 150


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
    rounded = xp.floor(count * (1 + 64 * xp.finfo(count.dtype).eps) + 0.5)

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

    p = at_flags(chance, flags, offset.size)
    return xp.where(flags & (flags.sum() < 2), 0, p)
