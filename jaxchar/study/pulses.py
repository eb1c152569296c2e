"""The pulses model from counts to episodes, traced.

The filter, the pulses and the rule are those of `methods.pulses`. The threshold method's support
for each pulse is found here on arrays of fixed shape.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.errors import InputError
from jaxchar.history.fires import capped
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR
from jaxchar.history.verdict import is_noise
from jaxchar.methods.peaks import noise, steps
from jaxchar.methods.peaks.analyses import Analysis, members
from jaxchar.methods.peaks.smoothers import smooth_background
from jaxchar.methods.peaks.steps import EvenSteps, Stepped, nearest_samples, on_steps, stepped_rows
from jaxchar.methods.peaks.threshold import (
    flag_peaks,
    minimum_count_p,
    peak_series_of,
)
from jaxchar.methods.pulses import rule
from jaxchar.methods.pulses.arrivals import PulsesBySample, pulses_by_sample
from jaxchar.methods.pulses.filtering import fitted_parameters, slice_record
from jaxchar.methods.pulses.options import LISTED_PROBABILITY
from jaxchar.model.arrays import shardable, sum_rows
from jaxchar.model.pulse_filter import sample_pulses
from jaxchar.model.pulses import PulseParameters
from jaxchar.records import Record
from jaxchar.study.episodes import Episodes, listed_episodes
from jaxchar.study.inputs import checked_counts, slicing_of

BySample = Float[Array, " sample"]


def pulses_episodes(
    key: PRNGKeyArray,
    record: Record,
    count: ArrayLike,
    *,
    draws: int = 1000,
    threshold: ArrayLike = LISTED_PROBABILITY,
    fri_prior: Sequence[float] = FLAT_FRI_PRIOR,
    parameters: PulseParameters | None = None,
) -> Episodes:
    """What `fit(model="pulses")` does with counts: the filter, the pulses, and the rule.

    As there, a record that is judged to be noise has no episode.

    Args:
        draws: How many.
        threshold: The probability at which a pulse is listed. It may be traced.
        parameters: In place of the pooled ones. `pulse_years` may have a value for each sample.
    """
    record, count = slicing_of(record), checked_counts(record, count)
    sliced, (draw_key, cut_key) = slice_record(record), jax.random.split(shardable(key))
    rows, exposure = sliced.rows, sliced.of_samples("exposure")
    slices = jax.tree.map(lambda column: jnp.asarray(column[: rows[-1] + 1]), sliced.model.slices)
    model = dataclasses.replace(
        sliced.model,
        slices=slices._replace(amount=slices.amount.at[rows].set(count)),
        mean_rate=jnp.maximum(capped(count).sum(), 0.5) / float(exposure.sum()),
    )
    pooled = _by_slice(parameters or PulseParameters(), rows)
    fitted = fitted_parameters(model, pooled)
    history = jax.tree.map(lambda a: a[rows], sample_pulses(draw_key, model, fitted, draws))
    char = count / jnp.asarray(record.exposure)
    pulses = pulses_by_sample(record, count, char, jnp.asarray(exposure), 1.0, history)

    pieces = pulses.magnitudes.mean(axis=1) * jnp.asarray(exposure / record.duration)
    background = pulses.over_own_samples(history.background.mean(axis=1) * jnp.asarray(exposure))
    measures = rule.Measures(
        pulses.sizes.mean(axis=1),
        jnp.asarray(rule.sample_years(record)),
        rule.contrast(pieces, background),
        ensemble_support(record, count, pulses),
    )
    log_odds = measures.log_odds()
    by_draw = jax.vmap(lambda size: measures._replace(size=size).log_odds(), 1, 1)(pulses.sizes)
    by_draw += (log_odds - jnp.median(by_draw, axis=1))[:, None]
    is_pulse = pulses.is_pulse & ~is_noise(count, jnp.asarray(record.exposure))
    threshold = jnp.asarray(threshold, count.dtype)
    cut = special.logit(threshold)
    in_draws = is_pulse[:, None] & (
        by_draw >= cut + rule.CUT_SD * jax.random.normal(cut_key, (1, draws))
    )
    age = jnp.where(is_pulse & (log_odds >= cut), jnp.asarray(record.midpoint), jnp.nan)
    return listed_episodes(
        age, special.expit(log_odds), in_draws, threshold, record, fri_prior, count
    )


def _by_slice(parameters: PulseParameters, rows: Int[np.ndarray, " sample"]) -> PulseParameters:
    """A gap takes the rate of the sample below it."""
    parameters = PulseParameters(*(jnp.asarray(value, float) for value in parameters))
    years = jnp.asarray(parameters.pulse_years)
    if years.ndim == 0:
        return parameters
    if years.shape != rows.shape:
        raise InputError(
            f"pulse_years must be one number, or one for each of the {len(rows)} samples, not the "
            f"shape {years.shape}."
        )
    return parameters._replace(pulse_years=years[np.searchsorted(rows, np.arange(rows[-1] + 1))])


def ensemble_support(record: Record, count: BySample, pulses: PulsesBySample) -> BySample:
    """The share of the ensemble whose peak is the pulse in each sample."""
    analyses, total = members(record), jnp.zeros_like(count)
    magnitude = jnp.where(pulses.is_pulse, pulses.magnitudes.mean(axis=1), -1)
    for step, alike in itertools.groupby(analyses, lambda analysis: analysis.step):
        stepped = on_steps(record, step)
        even, fullest = _even_steps(record, count, stepped), _fullest(record, count, stepped)
        groups = itertools.groupby(alike, lambda analysis: analysis._replace(level=0))
        series, thresholds = zip(
            *(_thresholds(even, list(group)) for _, group in groups), strict=True
        )
        find = jax.vmap(functools.partial(_peaks, record, stepped, even, fullest))
        peaks = find(jnp.concatenate(series), jnp.concatenate(thresholds))
        is_supported = jax.vmap(functools.partial(_largest_pulses, magnitude))(*peaks)
        total += is_supported.astype(count.dtype).sum(axis=0)
    return total / len(analyses)


def _even_steps(record: Record, count: BySample, stepped: Stepped) -> EvenSteps:
    """Which samples meet which steps is fixed, and is found in float64."""
    rows, size = stepped_rows(record), len(stepped.age)
    pairs = steps.overlaps(rows["age_top"], rows["age_bot"], stepped.age[0], stepped.step, size)
    filled = jnp.interp(jnp.asarray(rows["sample"]), jnp.arange(len(count), dtype=float), count)
    met = jax.tree.map(lambda a: jnp.asarray(a[pairs[2] > 0]), pairs)
    volume, rate = jnp.asarray(rows["volume"]), jnp.asarray(rows["rate"])
    return steps.weighted_by_overlap(met, filled, volume, rate, size)


def _fullest(record: Record, count: BySample, stepped: Stepped) -> Int[Array, " step"]:
    """As `fullest_samples`."""
    size = len(stepped.age)
    pairs = steps.overlaps(record.age_top, record.age_bot, stepped.age[0], stepped.step, size)
    sample, place, share = (jnp.asarray(a[pairs[2] > 0]) for a in pairs)
    char = (count / jnp.asarray(record.exposure))[sample]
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
    span, levels = group[0].span, jnp.array([analysis.level for analysis in group])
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
    magnitude: BySample,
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
