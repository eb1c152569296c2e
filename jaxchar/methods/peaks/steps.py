"""Samples of any length, put on even steps of time."""

from typing import Any, NamedTuple

from jaxtyping import Float, Int

from jaxchar.backend import Series, floats, namespace, totals

Samples = Float[Any, " sample"]
Overlaps = tuple[Int[Any, " pair"], Int[Any, " pair"], Float[Any, " pair"]]
_LEAST_OVERLAP = 1e-6  # Of a step. Less than this is rounding.


class EvenSteps(NamedTuple):
    """A record on even steps, youngest first. A step that holds no sample is NaN throughout.

    Attributes:
        count, volume, concentration: The samples' own, each weighted by its share of the step.
        char: The concentration times the sedimentation rate, weighted likewise.
    """

    count: Series  # type: ignore[assignment]
    volume: Series
    concentration: Series
    char: Series


def interpolate_char(
    age_top: Samples,
    age_bot: Samples,
    count: Samples,
    volume: Samples,
    sedimentation: Samples,
    start: Any,
    step: Any,
    steps: int,
) -> EvenSteps:
    """Put samples on even steps. Where they cover only part of a step, its weights add to less.

    Args:
        age_top, age_bot: Each sample's two ends, youngest first. One of no years is padding.
        volume: Of each sample, in cm³.
        sedimentation: Each sample's rate, in cm a year.
        start: The top age of the first step.
        steps: How many. It is static under `jit`.
    """
    top, bot, count, volume, sedimentation, start, step = floats(
        age_top, age_bot, count, volume, sedimentation, start, step
    )
    pairs = overlaps(top, bot, start, step, steps)
    return weighted_by_overlap(pairs, count, volume, sedimentation, steps)


def weighted_by_overlap(
    pairs: Overlaps, count: Samples, volume: Samples, sedimentation: Samples, steps: int
) -> EvenSteps:
    xp, (sample, place, share) = namespace(count), pairs
    is_covered = totals(place, share, steps) > 0

    def weighted(values: Samples) -> Series:
        sums = totals(place, share * xp.where(share > 0, values[sample], 0), steps)
        return xp.where(is_covered, sums, xp.nan)

    concentration = weighted(count / xp.where(volume > 0, volume, 1))
    return EvenSteps(
        weighted(count), weighted(volume), concentration, concentration * weighted(sedimentation)
    )


def overlaps(top: Samples, bot: Samples, start: Any, step: Any, steps: int) -> Overlaps:
    """Each sample and step that meet, and the share of the step. Spare pairs have no share."""
    xp = namespace(top, bot)
    top, bot = ((age - start) / step for age in (top, bot))
    first, last = (xp.clip(xp.floor(edge), 0, steps - 1).astype(int) for edge in (top, bot))
    ends = xp.cumsum(last - first + 1)
    # Room for samples that overlap a little, as rounded ages do.
    pair = xp.arange(2 * (len(top) + steps))
    sample = xp.minimum(xp.searchsorted(ends, pair, side="right"), len(top) - 1)
    place = xp.minimum(last[sample] - (ends[sample] - 1 - pair), steps - 1)
    edge = place.astype(top.dtype)
    share = xp.minimum(bot[sample], edge + 1) - xp.maximum(top[sample], edge)
    return sample, place, xp.where((pair < ends[-1]) & (share > _LEAST_OVERLAP), share, 0)


def without_gaps(values: Series) -> Series:
    """Each NaN on the line through the nearest known values, which runs on past the ends."""
    xp = namespace(values)
    is_known, index = ~xp.isnan(values), xp.arange(len(values))
    known, before = xp.argsort(~is_known, stable=True), xp.cumsum(is_known.astype(int))
    left = xp.maximum(xp.minimum(before - 1, before[-1] - 2), 0)
    left, right = (known[k].astype(int) for k in (left, xp.minimum(left + 1, before[-1] - 1)))
    along = (index - left).astype(values.dtype) / xp.maximum(right - left, 1).astype(values.dtype)
    return xp.where(is_known, values, values[left] + along * (values[right] - values[left]))
