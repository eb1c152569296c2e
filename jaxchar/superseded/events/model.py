"""The events model: discrete fires, spread by mixing and delay, over the smooth background.

    mean count = exposure × λ_b × (1 − w + spread charcoal / duration)

A share w of the background arrives in pulses from frequent distant fires, and the rest steadily.
Local and nearby fires come on top. A sample holds at most one event, with a size in years of
background charcoal and a place within the sample. Counts are negative binomial.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, over_lanes, pad_rows, sum_rows, sum_samples
from jaxchar.model.components import Component, to_intensity
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.negbin import log_peak_over_poisson

YOUNGER_LAGS, OLDER_LAGS = 10, 3
TAPS = YOUNGER_LAGS + 1 + OLDER_LAGS
LOCAL, DISTANT = 0, 2  # Among the classes of fire; nearby ones lie between.
LEAST_DISPERSION = 1.5
IMPOSSIBLE = -1e30  # The log odds of an event in padding.


class Parameters(NamedTuple):
    """Logs of the model's scalars, whose priors are cut off below.

    The FRI's prior is inverse-gamma. The others' logs are normal.
    """

    fri: AnyArray | float  # Mean years between local fires.
    local_size: AnyArray | float  # Their most common size.
    local_spread: AnyArray | float  # The sd of their log size above that.
    distant_odds: AnyArray | float  # w / (1 − w).
    mixing: AnyArray | float  # The sd of sediment mixing, in samples.
    tail_height: AnyArray | float  # Delayed charcoal in the next sample, relative to the peak.
    tail_length: AnyArray | float  # Samples over which it falls by a factor of e.
    dispersion: AnyArray | float  # The negative binomial's size r, less LEAST_DISPERSION.


# Of the parameters after the FRI.
PRIOR_MEDIAN = (160.0, 0.5, 0.3, 0.5, 0.1, 2.0, 20.0)
PRIOR_LOG_SD = (0.4, 0.2, 1.5, 0.6, 1.0, 0.5, 1.2)
# Without floors, a swarm of tiny "local" fires can stand in for noise or for the background.
PRIOR_FLOOR = Parameters(30.0, 95.0, 0.3, 1e-3, 0.1, 1e-3, 0.3, 1e-3)
# Shape and scale. Its mode is far enough above 30 years that bursts are not all taken as local.
FRI_PRIOR = (2.0, 300.0)
# Fires that come close without being local make peaks of their own.
NEARBY_FRI, NEARBY_SIZE = 170.0, 12.0
DISTANT_FRI = 5.0
OUTER_SPREAD = 0.6  # The sd of the log size, for nearby and distant fires.
# Local fires that stop short of the shore are small, so log sizes spread this much wider below.
LOCAL_SKEW = 3.0


class EventsModel(eqx.Module):
    """The superseded events model. Build it with `make_events_model`.

    Attributes:
        prior_mean, prior_sd, prior_floor: Of the logs of its parameters.
        distant_fri, nearby_fri: Mean years between such fires.
        nearby_size: The usual size of a nearby fire's peak.
        outer_spread: The sd of the log size, for nearby and distant fires.
    """

    counts: Counts
    duration: Float[AnyArray, " sample"]
    background: Component
    fri_prior: Float[AnyArray, " 2"]
    prior_mean: Float[AnyArray, " normal_parameter"]
    prior_sd: Float[AnyArray, " normal_parameter"]
    prior_floor: Float[AnyArray, " parameter"]
    distant_fri: Float[AnyArray, ""]
    outer_spread: Float[AnyArray, ""]
    nearby_fri: Float[AnyArray, ""]
    nearby_size: Float[AnyArray, ""]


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
    fri_prior: tuple[float, float] = FRI_PRIOR,
) -> EventsModel:
    """With the default priors."""
    return EventsModel(
        counts,
        pad_rows(np.asarray(duration, float), len(counts.count)),
        background,
        np.array(fri_prior, float),
        np.log(np.array(PRIOR_MEDIAN)),
        np.array(PRIOR_LOG_SD),
        np.log(np.array(PRIOR_FLOOR)),
        *map(np.asarray, (DISTANT_FRI, OUTER_SPREAD, NEARBY_FRI, NEARBY_SIZE)),
    )


def spread_kernel(parameters: Parameters) -> Float[Array, "tap *lanes"]:
    """An event's charcoal in the samples around it, youngest first, relative to its own."""
    mixing = jnp.exp(parameters.mixing)
    lag = jnp.arange(YOUNGER_LAGS, -OLDER_LAGS - 1, -1, dtype=mixing.dtype)
    lag = lag.reshape(-1, *(1,) * mixing.ndim)
    decay = jnp.maximum(lag - 1, 0) / jnp.exp(parameters.tail_length)[None]
    tail = jnp.where(lag > 0, jnp.exp(jnp.asarray(parameters.tail_height)[None] - decay), 0)
    return jnp.exp(-0.5 * jnp.square(lag / mixing[None])) + tail


def kernel_area(parameters: Parameters) -> Float[Array, "*lanes"]:
    """An event's size over its height."""
    return spread_kernel(parameters).sum(axis=0)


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


def relative_intensity(
    model: EventsModel, position: EventsPosition
) -> Float[Array, "sample *lanes"]:
    """The whole intensity over λ_b."""
    charcoal = spread_charcoal(position)
    steady = steady_share(Parameters(*position.parameters))
    return steady[None] + charcoal * over_lanes(per_year(model), charcoal)


def total_intensity(model: EventsModel, position: EventsPosition) -> Float[Array, "sample *lanes"]:
    """In pieces per unit of exposure."""
    background = to_intensity(model.background.basis.evaluate(position.background))
    return background * relative_intensity(model, position)


def steady_share(parameters: Parameters) -> Array:
    """1 − w."""
    return jax.nn.sigmoid(-parameters.distant_odds)


def log_distant_size(model: EventsModel, parameters: Parameters) -> Array:
    """The log median size at which distant fires bring the share w of the background."""
    occupied = -jnp.expm1(-model.duration / model.distant_fri).sum()
    log_mean = jax.nn.log_sigmoid(parameters.distant_odds) + jnp.log(
        model.duration.sum() / occupied
    )
    return log_mean - 0.5 * model.outer_spread**2


def dispersion(parameters: Parameters) -> Array:
    """r, with variance = μ + μ²/r."""
    return LEAST_DISPERSION + jnp.exp(parameters.dispersion)


def misfit_terms(count: AnyArray, mean: Array, size: Array) -> Array:
    """The negative binomial log mass less its value at mean = count. Both are zero for padding."""
    at_least_one = jnp.maximum(count, 1)
    ratio = mean * (count / at_least_one**2) + (1 - count / at_least_one)
    return count * jnp.log(ratio) - (count + size) * jnp.log((mean + size) / (count + size))


def count_log_likelihood(counts: Counts, intensity: Array, size: Array) -> Float[Array, "*lanes"]:
    """Negative binomial, less the Poisson log likelihood of a perfect fit."""
    (count, exposure), size = counts.seen(intensity), size[None]
    misfit = misfit_terms(count, intensity * exposure, size)
    return sum_samples(misfit + log_peak_over_poisson(count, size))


class EventPrior(NamedTuple):
    """For local, nearby and distant fires: the log height's mode and sd, and the log odds."""

    centre: tuple[Array, ...]
    sd: tuple[Array, ...]
    log_odds: tuple[Array, ...]

    def by_class(self, height: Array) -> tuple[Array, ...]:
        """Log prior densities, per unit log height, against an empty sample."""
        log_height = jnp.log(jnp.maximum(height, 1e-30))
        scores = [
            (log_height - centre) * (1 / sd)
            for centre, sd in zip(self.centre, self.sd, strict=True)
        ]
        scores[LOCAL] = jnp.maximum(scores[LOCAL], scores[LOCAL] * (1 / LOCAL_SKEW))
        return tuple(odds - 0.5 * z**2 for odds, z in zip(self.log_odds, scores, strict=True))

    def log_density(self, height: Array) -> Array:
        """Of any class; zero for an empty sample."""
        return _log_sum(*self.by_class(height)) * (height > 0).astype(height.dtype)


def _log_sum(*terms: Array) -> Array:
    greatest = functools.reduce(jnp.maximum, terms)
    return greatest + jnp.log(sum(jnp.exp(term - greatest) for term in terms))


def event_prior(model: EventsModel, parameters: Parameters) -> EventPrior:
    """Arrays broadcast to [sample, *lanes]. A sample with several fires counts as its nearest."""
    to_height = -jnp.log(kernel_area(parameters))[None]
    sizes = parameters.local_size, jnp.log(model.nearby_size), log_distant_size(model, parameters)
    local_sd = jnp.exp(parameters.local_spread)[None]
    other_sd = jnp.broadcast_to(model.outer_spread, local_sd.shape)
    duration = over_lanes(model.duration, local_sd)
    local = duration * jnp.exp(-parameters.fri)[None]
    nearby, distant = duration / model.nearby_fri, duration / model.distant_fri

    def log_odds(expected: Array, sd: AnyArray) -> Array:
        odds = jnp.log(-jnp.expm1(-expected) / (sd * float(np.sqrt(2 * np.pi)))) + expected
        return jnp.maximum(odds, IMPOSSIBLE)

    return EventPrior(
        tuple(to_height + jnp.broadcast_to(size, to_height.shape) for size in sizes),
        (local_sd, other_sd, other_sd),
        (
            log_odds(local, local_sd * (1 + LOCAL_SKEW) / 2) + nearby + distant,
            log_odds(nearby, model.outer_spread) + distant,
            log_odds(distant, model.outer_spread),
        ),
    )


def class_probability(
    model: EventsModel, position: EventsPosition, which: int
) -> Float[Array, "sample *lanes"]:
    """The probability that a sample holds a fire of this class, given its event's size."""
    height = jnp.asarray(position.height)
    densities = event_prior(model, Parameters(*position.parameters)).by_class(height)
    return jnp.where(height > 0, jnp.exp(densities[which] - _log_sum(*densities)), 0)


def events_log_likelihood(model: EventsModel, position: EventsPosition) -> Float[Array, "*lanes"]:
    size = dispersion(Parameters(*position.parameters))
    return count_log_likelihood(model.counts, total_intensity(model, position), size)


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
    rate = jnp.exp(-parameters.fri) + 1 / model.nearby_fri + 1 / model.distant_fri
    all_empty = -model.duration.sum() * rate
    scalars = parameters_log_prior(model, position.parameters)
    return (
        sum_samples(events) + all_empty + scalars + model.background.log_prior(position.background)
    )


def events_log_posterior(model: EventsModel, position: EventsPosition) -> Float[Array, "*lanes"]:
    """A density over each event's log height and phase, up to a constant."""
    return events_log_likelihood(model, position) + events_log_prior(model, position)
