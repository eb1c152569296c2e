"""The events model: discrete fires, spread by mixing and delay, over the smooth background.

    mean count = exposure × λ_b × (1 + spread charcoal / duration)

A sample holds at most one event, local or distant, with a size in years of background charcoal
and a place within the sample. Counts are negative binomial.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, over_lanes, pad_rows, sum_rows, sum_samples
from jaxchar.model.components import WEAK_FRI_PRIOR, Component, Counts, to_intensity

YOUNGER_LAGS, OLDER_LAGS = 10, 3
TAPS = YOUNGER_LAGS + 1 + OLDER_LAGS
LEAST_DISPERSION = 1.5
IMPOSSIBLE = -1e30  # The log odds of an event in padding.


class Parameters(NamedTuple):
    """Logs of the model's scalars, whose priors are cut off below.

    The FRI's prior is inverse-gamma. The others' logs are normal.
    """

    fri: AnyArray | float  # Mean years between local fires.
    local_size: AnyArray | float  # Their most common size.
    local_spread: AnyArray | float  # The sd of their log size above that.
    distant_ratio: AnyArray | float  # Median size of a distant fire over `local_size`.
    mixing: AnyArray | float  # The sd of sediment mixing, in samples.
    tail_height: AnyArray | float  # Delayed charcoal in the next sample, relative to the peak.
    tail_length: AnyArray | float  # Samples over which it falls by a factor of e.
    dispersion: AnyArray | float  # The negative binomial's size r, less LEAST_DISPERSION.


# Of the parameters after the FRI.
PRIOR_MEDIAN = (160.0, 0.5, 0.04, 0.5, 0.1, 2.0, 20.0)
PRIOR_LOG_SD = (0.4, 0.2, 0.4, 0.6, 1.0, 0.5, 1.2)
# Without floors, a swarm of tiny "local" fires can stand in for noise or for the background.
PRIOR_FLOOR = Parameters(30.0, 95.0, 0.3, 1e-3, 0.1, 1e-3, 0.3, 1e-3)
DISTANT_FRI = 100.0
DISTANT_SPREAD = 0.8
# Local fires that stop short of the shore are small, so log sizes spread this much wider below.
LOCAL_SKEW = 2.6


class EventsModel(eqx.Module):
    counts: Counts
    duration: Float[AnyArray, " sample"]
    background: Component
    fri_prior: Float[AnyArray, " 2"]
    prior_mean: Float[AnyArray, " parameter-1"]
    prior_sd: Float[AnyArray, " parameter-1"]
    prior_floor: Float[AnyArray, " parameter"]
    distant_fri: Float[AnyArray, ""]
    distant_spread: Float[AnyArray, ""]


class EventsPosition(NamedTuple):
    """`height` is zero where there is no event; `phase` runs from −½ (top) to ½ (bottom)."""

    background: Float[AnyArray, "knot *lanes"]
    height: Float[AnyArray, "sample *lanes"]
    phase: Float[AnyArray, "sample *lanes"]
    parameters: Float[AnyArray, "parameter *lanes"]


def make_events_model(
    counts: Counts,
    duration: np.ndarray,
    background: Component,
    fri_prior: tuple[float, float] = WEAK_FRI_PRIOR,
) -> EventsModel:
    return EventsModel(
        counts,
        pad_rows(np.asarray(duration, float), len(counts.count)),
        background,
        np.array(fri_prior, float),
        np.log(np.array(PRIOR_MEDIAN)),
        np.array(PRIOR_LOG_SD),
        np.log(np.array(PRIOR_FLOOR)),
        np.asarray(DISTANT_FRI),
        np.asarray(DISTANT_SPREAD),
    )


def spread_kernel(parameters: Parameters) -> Float[Array, "tap *lanes"]:
    """An event's charcoal in the samples around it, youngest first, relative to its own."""
    mixing = jnp.exp(parameters.mixing)
    lag = jnp.arange(YOUNGER_LAGS, -OLDER_LAGS - 1, -1, dtype=mixing.dtype)
    lag = lag.reshape(-1, *(1,) * mixing.ndim)
    decay = jnp.maximum(lag - 1, 0) / jnp.exp(parameters.tail_length)[None]
    tail = jnp.where(lag > 0, jnp.exp(jnp.asarray(parameters.tail_height)[None] - decay), 0)
    return jnp.exp(-0.5 * jnp.square(lag / mixing[None])) + tail


def shares(height: AnyArray, phase: AnyArray) -> tuple[Array, Array, Array]:
    """How an event divides among the sample above, its own and the one below."""
    above, below = jnp.maximum(-phase, 0) * height, jnp.maximum(phase, 0) * height
    return above, -above - below + height, below


def spread_charcoal(position: EventsPosition) -> Float[Array, "sample *lanes"]:
    """Events' charcoal in each sample, in years of background."""
    samples = len(position.height)
    above, own, below = shares(position.height, position.phase)
    rows = (OLDER_LAGS + np.arange(3)[:, None] + np.arange(samples)).ravel().astype("int32")
    source = sum_rows(jnp.concatenate([above, own, below]), rows, samples + TAPS + 1)
    kernel = spread_kernel(Parameters(*position.parameters))
    terms = [kernel[tap][None] * source[TAPS - tap :][:samples] for tap in range(TAPS)]
    return sum(terms[1:], terms[0])


def per_year(model: EventsModel) -> Float[Array, " sample"]:
    """1 / duration, and zero for padding."""
    return jnp.where(model.duration > 0, 1 / jnp.maximum(model.duration, 1e-12), 0)


def events_intensities(
    model: EventsModel, position: EventsPosition
) -> tuple[Float[Array, "sample *lanes"], Float[Array, "sample *lanes"]]:
    """λ_b and λ_f, in pieces per unit of exposure."""
    background = to_intensity(model.background.basis.evaluate(position.background))
    return background, background * spread_charcoal(position) * over_lanes(
        per_year(model), background
    )


def dispersion(parameters: Parameters) -> Array:
    """r, with variance = μ + μ²/r."""
    return LEAST_DISPERSION + jnp.exp(parameters.dispersion)


def misfit_terms(count: Array, mean: Array, size: Array) -> Array:
    """The negative binomial log mass less its value at mean = count. Both are zero for padding."""
    at_least_one = jnp.maximum(count, 1)
    ratio = mean * (count / at_least_one**2) + (1 - count / at_least_one)
    return count * jnp.log(ratio) - (count + size) * jnp.log((mean + size) / (count + size))


def _stirling_remainder(x: Array) -> Array:
    inverse = 1 / x
    return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 * (1 / 1260 - inverse**2 / 1680)))


def count_log_likelihood(counts: Counts, intensity: Array, size: Array) -> Float[Array, "*lanes"]:
    """Negative binomial, less the Poisson log likelihood of a perfect fit.

    Stirling's series, good to 2e-5 for r ≥ 1.5, avoids differencing large log-gammas in float32.
    """
    count, exposure = (over_lanes(counts.columns[k], intensity) for k in range(2))
    size = size[None]
    at_best = _stirling_remainder(count + size) - _stirling_remainder(size)
    at_best -= 0.5 * jnp.log(1 + count / size)
    return sum_samples(misfit_terms(count, intensity * exposure, size) + at_best)


class EventPrior(NamedTuple):
    """For each class, local then distant: its log height's mode and sd, and its log odds."""

    centre: tuple[Array, Array]
    sd: tuple[Array, Array]
    log_odds: tuple[Array, Array]

    def by_class(self, height: Array) -> tuple[Array, Array]:
        """Log prior densities, per unit log height, against an empty sample."""
        log_height = jnp.log(jnp.maximum(height, 1e-30))
        local, distant = (
            (log_height - centre) * (1 / sd)
            for centre, sd in zip(self.centre, self.sd, strict=True)
        )
        local = jnp.maximum(local, local * (1 / LOCAL_SKEW))
        return self.log_odds[0] - 0.5 * local**2, self.log_odds[1] - 0.5 * distant**2

    def log_density(self, height: Array) -> Array:
        """Of either class; zero for an empty sample."""
        local, distant = self.by_class(height)
        either = jnp.maximum(local, distant) + jnp.log(1 + jnp.exp(-jnp.abs(local - distant)))
        return either * (height > 0).astype(height.dtype)


def event_prior(model: EventsModel, parameters: Parameters) -> EventPrior:
    """Arrays broadcast to [sample, *lanes]. A sample with fires of both kinds counts as local."""
    local_centre = (-jnp.log(spread_kernel(parameters).sum(axis=0)) + parameters.local_size)[None]
    local_sd = jnp.exp(parameters.local_spread)[None]
    distant_sd = jnp.broadcast_to(model.distant_spread, local_sd.shape)
    duration = over_lanes(model.duration, local_sd)
    local, distant = duration * jnp.exp(-parameters.fri)[None], duration / model.distant_fri

    def log_odds(expected: Array, sd: Array) -> Array:
        odds = jnp.log(jnp.expm1(jnp.minimum(expected, 60)) / (sd * float(np.sqrt(2 * np.pi))))
        return jnp.maximum(odds + jnp.maximum(expected - 60, 0), IMPOSSIBLE)

    return EventPrior(
        (local_centre, local_centre + jnp.asarray(parameters.distant_ratio)[None]),
        (local_sd, distant_sd),
        (log_odds(local, local_sd * (1 + LOCAL_SKEW) / 2) + distant, log_odds(distant, distant_sd)),
    )


def local_fire_probability(
    model: EventsModel, position: EventsPosition
) -> Float[Array, "sample *lanes"]:
    """The probability that a sample holds a local fire, given its event's size."""
    height = jnp.asarray(position.height)
    local, distant = event_prior(model, Parameters(*position.parameters)).by_class(height)
    return jnp.where(height > 0, jax.nn.sigmoid(local - distant), 0)


def events_log_likelihood(model: EventsModel, position: EventsPosition) -> Float[Array, "*lanes"]:
    background, foreground = events_intensities(model, position)
    size = dispersion(Parameters(*position.parameters))
    return count_log_likelihood(model.counts, background + foreground, size)


def parameters_log_prior(
    model: EventsModel, values: Float[AnyArray, "parameter *lanes"]
) -> Float[Array, "*lanes"]:
    mean, sd, floor = (
        over_lanes(a, values) for a in (model.prior_mean, model.prior_sd, model.prior_floor)
    )
    fri = -model.fri_prior[0] * values[0] - model.fri_prior[1] * jnp.exp(-values[0])
    others = -0.5 * jnp.square((values[1:] - mean) / sd).sum(axis=0)
    return jnp.where((values >= floor).all(axis=0), fri + others, -jnp.inf)


def events_log_prior(model: EventsModel, position: EventsPosition) -> Float[Array, "*lanes"]:
    parameters, height = Parameters(*position.parameters), jnp.asarray(position.height)
    events = event_prior(model, parameters).log_density(height)
    all_empty = -model.duration.sum() * (jnp.exp(-parameters.fri) + 1 / model.distant_fri)
    scalars = parameters_log_prior(model, position.parameters)
    return (
        sum_samples(events) + all_empty + scalars + model.background.log_prior(position.background)
    )


def events_log_posterior(model: EventsModel, position: EventsPosition) -> Float[Array, "*lanes"]:
    """A density over each event's log height and phase, up to a constant."""
    return events_log_likelihood(model, position) + events_log_prior(model, position)
