"""The events model's Metropolis-within-Gibbs kernel."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.model.components import to_intensity
from jaxchar.model.keys import shardable
from jaxchar.sampling.kernels import starts
from jaxchar.sampling.kernels.recipe import Recipe, in_float64
from jaxchar.sampling.moves import leapfrog
from jaxchar.sampling.moves.leapfrog import Whitened
from jaxchar.sampling.moves.metric import Metric, component_metric
from jaxchar.sampling.state import Info, State, accepts, select
from jaxchar.sampling.tempering.exchange import exchange
from jaxchar.sampling.tempering.ladder import Ladder
from jaxchar.superseded.events import model as events
from jaxchar.superseded.events import moves as event_moves
from jaxchar.superseded.events.model import EventsModel, EventsPosition, Parameters

_EVENT_MOVES_PER_SWEEP = 2 * event_moves.WIDTH
_LEAPFROGS = 2
_INDEX: Any = Parameters(*range(len(Parameters._fields)))
_STARTING_FRI = 300.0
_LONGEST_STEP, _LOG_STEP_RANGE = 3.0, 2.5
_MOST_SLIP = 0.7
_RIDGE_STEPS = (0.3, 0.6)


class EventsProposals(eqx.Module):
    metric: Metric
    # The last column is the background's level.
    directions: Float[AnyArray, "direction parameter_or_level"]
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]


def update_background(
    key: PRNGKeyArray, state: State, model: EventsModel, proposals: EventsProposals
) -> tuple[Array, Array]:
    """Returns the new coefficients, and the chance of acceptance."""
    position = state.position
    boost = events.relative_intensity(model, position)
    size = events.dispersion(Parameters(*position.parameters))[None]
    count, exposure = (model.counts.columns[k][:, None] for k in range(2))

    power = proposals.ladder.lane_power(len(state.step_size))
    scale = proposals.metric.scale(power)

    def displace(whitened: Whitened) -> tuple[Array, Array]:
        moved = position.background + proposals.metric.displacement(scale * whitened[0])
        mean = exposure * boost * to_intensity(model.background.basis.evaluate(moved))
        fit = sum_samples(events.misfit_terms(count, mean, size))
        return power * fit + model.background.log_prior(moved), moved

    force = jax.grad(lambda whitened: displace(whitened)[0].sum())
    return leapfrog.update(key, displace, force, [scale.shape], state.step_size, _LEAPFROGS)


def update_parameters(
    key: PRNGKeyArray, position: EventsPosition, model: EventsModel, proposals: EventsProposals
) -> tuple[EventsPosition, Array]:
    """A random-walk step in each of the proposals' directions. Also returns the log likelihood.

    Heights make up for any change in the background's level. The counts pin a sharp peak's height
    but a broad one's area, so they also make up for a random part of a change in the kernel's area.
    """
    step_key, accept_key = jax.random.split(key)
    values = jnp.asarray(position.parameters)
    # A first step of zero, sure to be accepted, evaluates the start without more compiled code.
    directions, lanes = jnp.pad(proposals.directions, ((1, 0), (0, 0))), values.shape[1]
    power = proposals.ladder.lane_power(lanes)
    signed, grips = jax.random.uniform(step_key, (2, len(directions), lanes), values.dtype, -1, 1)
    lengths = _LONGEST_STEP * jnp.sign(signed) * jnp.exp(-_LOG_STEP_RANGE * jnp.abs(signed))

    def log_area(values: Array) -> Array:
        return jnp.log(events.kernel_area(Parameters(*values)))

    def placed(values: Array, level: Array, log_factor: Array) -> EventsPosition:
        return EventsPosition(
            position.background + jnp.where(model.background.in_use[:, None], level[None], 0),
            position.height * jnp.exp(log_factor - level)[None],
            position.phase,
            values,
        )

    def move(current: Any, inputs: tuple[Array, ...]) -> tuple[Any, None]:
        ((old, level, log_factor), _, density), (step, grip, key) = current, inputs
        new = old + step[:-1]
        where = new, level + step[-1], log_factor + grip * (log_area(old) - log_area(new))
        moved = placed(*where)
        fit = events.events_log_likelihood(model, moved)
        new_density = power * fit + events.events_log_prior(model, moved)
        return select(accepts(key, new_density - density), (where, fit, new_density), current), None

    zero = jnp.zeros(lanes, values.dtype)
    inputs = (
        lengths[:, None] * directions[..., None],
        1 - _MOST_SLIP * jnp.abs(grips),
        jax.random.split(accept_key, len(directions)),
    )
    where, fit, _ = jax.lax.scan(move, ((values, zero, zero), zero, zero - jnp.inf), inputs)[0]
    return placed(*where), fit


def rescale_distant(
    key: PRNGKeyArray,
    position: EventsPosition,
    fit: Array,
    model: EventsModel,
    proposals: EventsProposals,
) -> tuple[EventsPosition, Array]:
    """Move the share w together with every distant event. `fit` is kept current.

    Most such events are too faint for the counts to see, yet hundreds of them would pin w.
    Each event's class is drawn first; given that, its prior density does not change.
    """
    class_key, step_key, accept_key = jax.random.split(key, 3)
    height, values = jnp.asarray(position.height), jnp.asarray(position.parameters)
    chance = jax.random.uniform(class_key, height.shape, height.dtype)
    is_distant = chance < events.class_probability(model, position, events.DISTANT)
    normal = jax.random.normal(step_key, fit.shape, fit.dtype)
    step = proposals.directions[_INDEX.distant_odds, _INDEX.distant_odds] * normal
    moved_values = values.at[_INDEX.distant_odds].add(step)
    new, old = (events.log_distant_size(model, Parameters(*v)) for v in (moved_values, values))
    moved = position._replace(
        height=height * jnp.exp(jnp.where(is_distant, (new - old)[None], 0)),
        parameters=moved_values,
    )
    moved_fit = events.events_log_likelihood(model, moved)
    log_ratio = proposals.ladder.lane_power(len(fit)) * (moved_fit - fit)
    log_ratio += events.parameters_log_prior(model, moved_values)
    log_ratio -= events.parameters_log_prior(model, values)
    return select(accepts(accept_key, log_ratio), (moved, moved_fit), (position, fit))


def step(
    key: PRNGKeyArray, state: State, model: EventsModel, proposals: EventsProposals
) -> tuple[State, Info]:
    """One sweep of every lane: the events, the background, the scalars, then replica exchange."""
    keys = jax.random.split(shardable(key), 5)
    power = proposals.ladder.lane_power(len(state.step_size))
    position = event_moves.sweep(keys[0], state.position, model, power, _EVENT_MOVES_PER_SWEEP)
    background, acceptance = update_background(
        keys[1], state._replace(position=position), model, proposals
    )
    position, fit = update_parameters(
        keys[2], position._replace(background=background), model, proposals
    )
    position, fit = rescale_distant(keys[4], position, fit, model, proposals)
    position, fit, swapped = exchange(
        keys[3], state._replace(position=position), fit, proposals.ladder
    )
    step_size = leapfrog.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(
        fit, acceptance, swapped.astype(fit.dtype)
    )


def scattered_start(rng: np.random.Generator, model: EventsModel, lanes: int) -> EventsPosition:
    """Each lane has its own background and scalars, and half of the clear peaks as events."""
    log_background, log_excess = in_float64(
        starts.scattered_levels, rng, model.counts, int(lanes), 0.6
    )
    rate, median = in_float64(starts.rough_rates, model.counts)
    is_peak = (rate > 2 * median) & (rate >= np.maximum(np.roll(rate, 1), np.roll(rate, -1)))
    height = np.exp(log_excess - log_background) * (is_peak * np.asarray(model.duration))[:, None]
    centre, sd = np.r_[np.log(_STARTING_FRI), model.prior_mean], np.r_[1, model.prior_sd]
    scalars = centre[:, None] + np.minimum(sd, 0.5)[:, None] * rng.normal(size=(len(sd), lanes))
    return EventsPosition(
        in_float64(starts.smooth, model.background, log_background),
        height * (rng.random(height.shape) < 0.5),
        np.zeros_like(height),
        np.maximum(scalars, model.prior_floor[:, None] + 0.1),
    )


def learn_proposals(
    model: EventsModel,
    draws: EventsPosition,
    ladder: Ladder,
    adaptation_rate: float = 0.0,
) -> EventsProposals:
    """Learn from `draws`, one in each lane. Runs in NumPy, outside any `jit`."""
    background = np.exp(np.clip(model.background.basis.design_matrix() @ draws.background, -60, 40))
    level = (np.asarray(model.background.intercept_weights) @ draws.background)[0]
    mean = np.maximum(
        background * model.counts.columns[1][:, None], model.counts.columns[0][:, None]
    )
    size = events.LEAST_DISPERSION + np.exp(Parameters(*draws.parameters).dispersion)
    weights = (mean / (1 + mean / size)).mean(axis=1)
    return EventsProposals(
        in_float64(component_metric, model.background, weights),
        _directions(np.asarray(draws.parameters, float), level),
        ladder,
        np.asarray(adaptation_rate),
    )


def _directions(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Each scalar alone, then the ridge on which more local fires make up for less background."""
    joined = np.vstack([values, level])
    sd = np.maximum(joined.std(axis=1), 0.01)
    ridge = np.cov(joined, bias=True)[-1] / sd[-1]
    return np.vstack([np.diag(sd)[:-1], np.outer(_RIDGE_STEPS, ridge)])


def _tune(
    _: object, model: EventsModel, draws: EventsPosition, power: Any, ladder: Ladder, rate: Any
) -> EventsProposals:
    return learn_proposals(model, draws, ladder, float(rate))


RECIPE = Recipe(scattered_start, _tune, step, is_traceable=False)
