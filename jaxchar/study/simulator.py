"""A simple simulator in JAX, year by year: fires, their charcoal, its settling, and the counts."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.methods.pulses.filtering import USUAL_MM_PER_YEAR, smoothed_samples
from jaxchar.model.arrays import as_threefry, shares_within
from jaxchar.model.pulses import LEAST_SCATTER
from jaxchar.records import Record
from jaxchar.study.inputs import times

_MARGIN_YEARS = 200  # Beyond each end, so that older fires' charcoal is there too.
_MOST_YEARS = 10**6


class FireRegime(NamedTuple):
    """Any of these may be traced. A fire's size is its charcoal, in years of background.

    Attributes:
        fri: Mean years between local fires: one number, or one for each sample.
        pieces: The mean count in a sample.
        size_years, size_sd: A local fire's median size, and the sd of its log.
        distant_fri, distant_size_years, distant_size_sd: The same for fires that are not local.
        decay_years: Mean delay before charcoal settles.
        mixing_mm: Mean distance that mixing then moves it, up or down.
        background_sd, background_years: The sd of the log background, and how long it persists.
        patch_mm: Scatter beyond Poisson, as in `PulseParameters`.
    """

    fri: ArrayLike = 150.0
    pieces: ArrayLike = 30.0
    size_years: ArrayLike = 90.0
    size_sd: ArrayLike = 0.7
    distant_fri: ArrayLike = 16.0
    distant_size_years: ArrayLike = 11.0
    distant_size_sd: ArrayLike = 1.0
    decay_years: ArrayLike = 0.8
    mixing_mm: ArrayLike = 1.9
    background_sd: ArrayLike = 0.6
    background_years: ArrayLike = 500.0
    patch_mm: ArrayLike = 0.45


class SimulatedCounts(NamedTuple):
    """One simulated lake.

    Attributes:
        fires: For each year, its age if it had a local fire and lies in a sample; otherwise NaN.
    """

    count: Float[Array, " sample"]  # type: ignore[assignment]
    fires: Float[Array, " year"]


def make_slicing(
    years: float, sample_years: float, mm_per_year: float = USUAL_MM_PER_YEAR
) -> Record:
    """A core of even, contiguous samples of 1 cm³, from 0 cal yr BP. Each holds one piece.

    Args:
        years, sample_years: In the core, to the nearest sample; and in each sample.
        mm_per_year: The sedimentation rate.
    """
    if not all(0 < value < math.inf for value in (years, sample_years, mm_per_year)):
        raise InputError("years, sample_years and mm_per_year must be finite and above zero.")
    if not limits.MIN_SAMPLES <= (samples := round(years / sample_years)) <= limits.MAX_SAMPLES:
        raise InputError(
            f"{years:g} years in samples of {sample_years:g} make {samples:,} samples, and there "
            f"must be from {limits.MIN_SAMPLES} to {limits.MAX_SAMPLES:,}."
        )
    age, ones = sample_years * np.arange(samples + 1.0), np.ones(samples)
    depth = age * mm_per_year / 10
    return Record("slicing", depth[:-1], depth[1:], age[:-1], age[1:], ones, ones)


def simulate_counts(key: PRNGKeyArray, record: Record, regime: FireRegime) -> SimulatedCounts:
    """Fires, and the counts that this slicing would show.

    One key gives the same fires under any slicing of the same years, and any number of pieces.

    Args:
        regime: A `FireRegime`.
    """
    if (span := record.age_bot[-1] - record.age_top[0]) > _MOST_YEARS:
        raise InputError(f"{span:,.0f} years are more than the {_MOST_YEARS:,} that are simulated.")
    regime = FireRegime(*(jnp.asarray(value, float) for value in regime))
    if (shape := jnp.shape(regime.fri)) not in ((), (len(record),)):
        raise InputError(
            f"fri must be one number, or one for each of the {len(record)} samples, not the shape "
            f"{shape}."
        )
    start = record.age_top[0] + np.arange(-_MARGIN_YEARS, math.ceil(span - 1e-6) + _MARGIN_YEARS)
    age, keys = start + 0.5, jax.random.split(as_threefry(key), 5)
    sample = np.minimum(np.searchsorted(record.age_bot, age), len(record) - 1)
    fri = jnp.broadcast_to(regime.fri, len(record))[sample]
    local = _sizes(keys[0], len(age), fri, regime.size_years, regime.size_sd)
    distant = _sizes(
        keys[1], len(age), regime.distant_fri, regime.distant_size_years, regime.distant_size_sd
    )
    exposure, _, millimetres = smoothed_samples(record)
    mixing_years = regime.mixing_mm * float(record.duration.sum() / millimetres.sum())
    background = jnp.exp(regime.background_sd * _wander(keys[2], len(age), regime.background_years))
    influx = background + _settled(background * (local + distant), regime.decay_years, mixing_years)

    years = shares_within(np.array([start, start + 1]), np.array([record.age_top, record.age_bot]))
    mean = times(years, influx) * jnp.asarray(exposure / record.duration)
    size = 1 / (regime.patch_mm / jnp.asarray(millimetres) + LEAST_SCATTER**2)
    mean *= regime.pieces / mean.mean() * jax.random.gamma(keys[3], size) / size
    is_sampled = (age >= record.age_top[sample]) & (age <= record.age_bot[sample])
    fires = jnp.where((local > 0) & is_sampled, jnp.asarray(age), jnp.nan)
    count = jax.random.poisson(keys[4], mean).astype(mean.dtype)
    return SimulatedCounts(count, fires[_MARGIN_YEARS:-_MARGIN_YEARS])


def _sizes(
    key: PRNGKeyArray, years: int, fri: ArrayLike, median: ArrayLike, sd: ArrayLike
) -> Float[Array, " year"]:
    """Of each year's fire, and zero if it had none."""
    fire_key, size_key = jax.random.split(key)
    size = median * jnp.exp(sd * jax.random.normal(size_key, (years,)))
    return jnp.where(jax.random.uniform(fire_key, (years,)) * fri < 1, size, 0)


def _wander(key: PRNGKeyArray, years: int, persistence: ArrayLike) -> Float[Array, " year"]:
    """Red noise of unit variance."""
    kept = jnp.exp(-1 / jnp.asarray(persistence))
    noise = jax.random.normal(key, (years,))
    return _recurrence(kept, noise.at[1:].multiply(jnp.sqrt(1 - kept**2)))


def _settled(
    charcoal: Float[Array, " year"], decay_years: ArrayLike, mixing_years: ArrayLike
) -> Float[Array, " year"]:
    """Delayed into younger years, and then spread both ways."""

    def spread(values: Array, mean_years: Array) -> tuple[Array, None]:
        kept = mean_years / (1 + mean_years)
        return _recurrence(kept, (1 - kept) * values[::-1]), None

    # Each pass turns time round. One up and one down move a piece 1 mean apart, on average.
    passes = jnp.stack([jnp.asarray(years) for years in (decay_years, mixing_years, mixing_years)])
    return jax.lax.scan(spread, charcoal, passes)[0][::-1]


def _recurrence(kept: Float[Array, ""], added: Float[Array, " year"]) -> Float[Array, " year"]:
    """x[t] = kept × x[t − 1] + added[t], in log₂(years) steps."""
    year = jnp.arange(len(added))

    def double(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (total, factor), lag = carry, 2**step
        return total + factor * jnp.where(year >= lag, jnp.roll(total, lag), 0), factor**2

    return jax.lax.fori_loop(0, len(added).bit_length(), double, (added, kept))[0]
