"""The pulses model from counts to episodes, traced."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.errors import InputError
from jaxchar.history.checks import signal_to_noise
from jaxchar.history.fires import capped
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR
from jaxchar.methods.pulses import checks, rule
from jaxchar.methods.pulses.filtering import fitted_parameters, slice_record
from jaxchar.methods.pulses.options import LISTED_PROBABILITY
from jaxchar.methods.pulses.rule import CUT_SD
from jaxchar.model.keys import shardable
from jaxchar.model.pulse_filter import PulseDraws, sample_pulses
from jaxchar.model.pulses import PulseParameters, PulsesModel
from jaxchar.records import Record
from jaxchar.study.arrivals import find_pulses
from jaxchar.study.episodes import Episodes, listed_episodes
from jaxchar.study.inputs import checked_counts, slicing_of
from jaxchar.study.support import ensemble_support, signal_through_time


def pulses_episodes(
    key: PRNGKeyArray,
    record: Record,
    count: ArrayLike,
    *,
    draws: int = 1000,
    threshold: ArrayLike = LISTED_PROBABILITY,
    fri_prior: Sequence[float] = WEAK_FRI_PRIOR,
    parameters: PulseParameters | None = None,
) -> Episodes:
    """What `fit(model="pulses")` does with counts: the filter, the pulses, and the rule.

    As there, a record that is judged to be noise has no episode. Memory grows as the square of the
    samples.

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
    history = PulseDraws(*(one[rows] for one in sample_pulses(draw_key, model, fitted, draws)))
    pulses = find_pulses(record, count, exposure, history)

    pieces = pulses.magnitude * jnp.asarray(exposure / record.duration)
    measures = rule.Measures(
        pulses.sizes.mean(axis=1),
        jnp.asarray(rule.sample_years(record)),
        rule.contrast(pieces, pulses.background_pieces),
        ensemble_support(record, count, pulses),
    )
    log_odds = measures.log_odds()
    by_draw = jax.vmap(lambda size: measures._replace(size=size).log_odds(), 1, 1)(pulses.sizes)
    by_draw += (log_odds - jnp.median(by_draw, axis=1))[:, None]
    is_pulse = pulses.is_pulse & ~_is_noise(record, count, exposure, model, fitted, pooled)
    threshold = jnp.asarray(threshold, count.dtype)
    cut = special.logit(threshold)
    in_draws = is_pulse[:, None] & (
        by_draw >= cut + CUT_SD * jax.random.normal(cut_key, (1, draws))
    )
    age = jnp.where(is_pulse & (log_odds >= cut), jnp.asarray(record.midpoint), jnp.nan)
    return listed_episodes(age, special.expit(log_odds), in_draws, threshold, record, fri_prior)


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


def _is_noise(
    record: Record,
    count: Float[Array, " sample"],
    exposure: Float[np.ndarray, " sample"],
    model: PulsesModel,
    fitted: PulseParameters,
    pooled: PulseParameters,
) -> Bool[Array, ""]:
    """As `checks.is_noise`."""
    is_quiet = signal_to_noise(count, jnp.asarray(exposure)) < checks.MOST_SIGNAL_IN_NOISE
    is_quiet &= ~checks.has_clear_index(signal_through_time(record, count))
    return jax.lax.cond(
        unvmap_any(is_quiet),
        lambda: is_quiet & (checks.log_bayes_factor((model, fitted), pooled) < 0),
        lambda: jnp.zeros_like(is_quiet),
    )
