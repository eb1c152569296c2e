"""The threshold method's part in the pulses rule, traced: its ensemble, and its signal index."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxchar.history.fires import sample_exposure
from jaxchar.methods.peaks import noise, signal_index, steps
from jaxchar.methods.peaks.analyses import Analysis, members
from jaxchar.methods.peaks.smoothers import smooth_background
from jaxchar.methods.peaks.stepping import Stepped, nearest_samples, on_steps, stepped_rows
from jaxchar.methods.peaks.steps import EvenSteps
from jaxchar.methods.peaks.threshold import (
    flag_peaks,
    minimum_count_p,
    peak_series_of,
    threshold_analysis,
)
from jaxchar.model.arrays import sum_rows
from jaxchar.records import Record
from jaxchar.study.arrivals import PulsesBySample

Counts = Float[Array, " sample"]


def ensemble_support(record: Record, count: Counts, pulses: PulsesBySample) -> Counts:
    """The share of the ensemble whose peak is the pulse in each sample."""
    analyses, total = members(record), jnp.zeros_like(count)
    magnitude = jnp.where(pulses.is_pulse, pulses.magnitude, -1)
    for step, alike in itertools.groupby(analyses, lambda one: one.step):
        stepped = on_steps(record, step)
        even, fullest = _even_steps(record, count, stepped), _fullest(record, count, stepped)
        groups = itertools.groupby(alike, lambda one: one._replace(level=0))
        series, thresholds = zip(*(_thresholds(even, list(own)) for _, own in groups), strict=True)
        find = jax.vmap(functools.partial(_peaks, record, stepped, even, fullest))
        peaks = find(jnp.concatenate(series), jnp.concatenate(thresholds))
        found = jax.vmap(functools.partial(_largest_pulses, magnitude))(*peaks)
        total += found.astype(count.dtype).sum(axis=0)
    return total / len(analyses)


def signal_through_time(record: Record, count: Counts) -> Counts:
    """As `signal_index.through_time`."""
    stepped = signal_index.whole_steps(record)
    even = _even_steps(record, count, stepped)
    index = threshold_analysis(even, stepped.step, signal_index.window_years(record)).sni
    known = np.flatnonzero(~np.isnan(stepped.even.char))
    middle = stepped.age[known] + stepped.step / 2
    return jnp.interp(jnp.asarray(record.midpoint), jnp.asarray(middle), index[known])


def _even_steps(record: Record, count: Counts, stepped: Stepped) -> EvenSteps:
    """Which samples meet which steps is fixed, and is found in float64."""
    rows, size = stepped_rows(record), len(stepped.age)
    pairs = steps.overlaps(rows["age_top"], rows["age_bot"], stepped.age[0], stepped.step, size)
    filled = jnp.interp(jnp.asarray(rows["sample"]), jnp.arange(len(count), dtype=float), count)
    met = jax.tree.map(lambda a: jnp.asarray(a[pairs[2] > 0]), pairs)
    volume, rate = jnp.asarray(rows["volume"]), jnp.asarray(rows["rate"])
    return steps.weighted_by_overlap(met, filled, volume, rate, size)


def _fullest(record: Record, count: Counts, stepped: Stepped) -> Int[Array, " step"]:
    """As `fullest_samples`."""
    size = len(stepped.age)
    pairs = steps.overlaps(record.age_top, record.age_bot, stepped.age[0], stepped.step, size)
    sample, place, share = (jnp.asarray(a[pairs[2] > 0]) for a in pairs)
    char = (count / jnp.asarray(sample_exposure(record)[0]))[sample]
    mean = (sum_rows(share * char, place, size) / sum_rows(share, place, size))[place]
    lift = share * (char - mean)
    # Of equal lifts, the greater share wins.
    rank = jnp.where(lift == jax.ops.segment_max(lift, place, size)[place], share, 0)
    is_best = rank == jax.ops.segment_max(rank, place, size)[place]
    best = jax.ops.segment_max(jnp.where(is_best, sample, -1), place, size)
    return jnp.where(best >= 0, best, jnp.asarray(nearest_samples(record, stepped)))


def _thresholds(
    even: EvenSteps, group: list[Analysis]
) -> tuple[Float[Array, "level step"], Float[Array, "level step"]]:
    """The peak series and the threshold of analyses that differ in their level alone."""
    span, levels = group[0].span, jnp.array([one.level for one in group])
    series = peak_series_of(even.char, smooth_background(even.char, span, group[0].smoother), False)
    thresholds = noise.peak_threshold(series, noise.fit_noise(series, span), levels, span).T
    return jnp.broadcast_to(series, thresholds.shape), thresholds


def _peaks(
    record: Record,
    stepped: Stepped,
    even: EvenSteps,
    fullest: Int[Array, " step"],
    series: Float[Array, " step"],
    threshold: Float[Array, " step"],
) -> tuple[Bool[Array, " step"], Int[Array, " step"], Int[Array, " step"]]:
    """Whether a peak ends at each step, and then its youngest and its oldest sample."""
    flags, is_over = flag_peaks(series, threshold), series > threshold
    p = minimum_count_p(flags, even.count, even.volume, stepped.step)
    size, place = len(series), jnp.arange(len(series))
    first = jnp.minimum(jax.lax.cummax(jnp.where(is_over, 0, place + 1)), size - 1)
    height = jnp.where(is_over, series, -jnp.inf)
    is_crest = is_over & (height == jax.ops.segment_max(height, first, size)[first])
    crest = jax.ops.segment_min(jnp.where(is_crest, place, size - 1), first, size)[first]
    sample, is_peak = fullest[crest], p <= Analysis(stepped.step).min_count_p
    is_peak &= sample > jnp.roll(jax.lax.cummax(jnp.where(is_peak, sample, -1)), 1).at[0].set(-1)
    youngest = jnp.asarray(np.searchsorted(record.midpoint, stepped.age))[first]
    oldest = jnp.asarray(np.searchsorted(record.midpoint, stepped.age + stepped.step) - 1)
    return is_peak, jnp.minimum(youngest, sample), jnp.maximum(oldest, sample)


def _largest_pulses(
    magnitude: Counts,
    is_peak: Bool[Array, " step"],
    youngest: Int[Array, " step"],
    oldest: Int[Array, " step"],
) -> Bool[Array, " sample"]:
    """Each peak goes to the largest pulse in its samples or next to them."""
    first = jnp.maximum(youngest - 1, 0)
    last = jnp.where(is_peak, jnp.minimum(oldest + 1, len(magnitude) - 1), first)

    def look_on(ahead: Array, best: Array) -> Array:
        other = jnp.minimum(first + ahead, last)
        return jnp.where(magnitude[other] > magnitude[best], other, best)

    best = jax.lax.fori_loop(1, (last - first).max() + 1, look_on, first)
    return jnp.zeros(len(magnitude), bool).at[best].max(is_peak) & (magnitude >= 0)
