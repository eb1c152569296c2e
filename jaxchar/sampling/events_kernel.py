"""The events model's Metropolis-within-Gibbs kernel."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import events
from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.model.components import to_intensity
from jaxchar.model.events import EventsModel, EventsPosition, Parameters
from jaxchar.sampling import event_moves, hamiltonian, starts, tempering
from jaxchar.sampling.curvature import safe_exp
from jaxchar.sampling.driver import Sampler
from jaxchar.sampling.hamiltonian import Whitened
from jaxchar.sampling.state import Info, State, accepts, select

_EVENT_MOVES_PER_SWEEP = 2 * event_moves.WIDTH
_LEAPFROGS = 2
_INDEX: Any = Parameters(*range(len(Parameters._fields)))
_STARTING_FRI = 300.0
_LONGEST_STEP, _LOG_STEP_RANGE = 3.0, 2.0


class EventsProposals(eqx.Module):
    metric: hamiltonian.Metric
    parameter_sd: Float[AnyArray, " parameter"]
    ladder: tempering.Ladder
    adaptation_rate: Float[AnyArray, ""]


def update_background(
    key: PRNGKeyArray, state: State, model: EventsModel, proposals: EventsProposals
) -> tuple[Array, Array]:
    """Returns the new coefficients, and the chance of acceptance."""
    position = state.position
    boost = 1 + events.spread_charcoal(position) * events.per_year(model)[:, None]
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
    return hamiltonian.update(key, displace, force, [scale.shape], state.step_size, _LEAPFROGS)


def update_parameters(
    key: PRNGKeyArray, position: EventsPosition, model: EventsModel, proposals: EventsProposals
) -> tuple[EventsPosition, Array]:
    """A random-walk step of each scalar in turn. Also returns the log likelihood."""
    step_key, accept_key = jax.random.split(key)
    values = jnp.asarray(position.parameters)
    count, lanes = values.shape
    power = proposals.ladder.lane_power(lanes)
    signed = jax.random.uniform(step_key, values.shape, values.dtype, -1, 1)
    length = (
        _LONGEST_STEP
        * proposals.parameter_sd[:, None]
        * jnp.exp(-_LOG_STEP_RANGE * jnp.abs(signed))
    )
    # A first step of zero, sure to be accepted, evaluates the start without more compiled code.
    directions = np.eye(count + 1, count, -1, values.dtype)
    directions[1 + _INDEX.local_size, _INDEX.distant_ratio] = -1  # Leaves distant sizes alone.
    lengths = jnp.pad(jnp.sign(signed) * length, ((1, 0), (0, 0)))
    steps = lengths[:, None] * directions[..., None]

    def move(
        current: tuple[Array, ...], inputs: tuple[Array, Array]
    ) -> tuple[tuple[Array, ...], None]:
        moved = position._replace(parameters=current[0] + inputs[0])
        fit = events.events_log_likelihood(model, moved)
        proposed: tuple[Array, ...] = (
            current[0] + inputs[0],
            fit,
            power * fit + events.events_log_prior(model, moved),
        )
        return select(accepts(inputs[1], proposed[2] - current[2]), proposed, current), None

    unknown = jnp.full(lanes, -jnp.inf, values.dtype)
    inputs = (steps, jax.random.split(accept_key, count + 1))
    start: tuple[Array, ...] = (values, unknown, unknown)
    values, fit, _ = jax.lax.scan(move, start, inputs)[0]
    return position._replace(parameters=values), fit


def rescale_distant(
    key: PRNGKeyArray,
    position: EventsPosition,
    fit: Array,
    model: EventsModel,
    proposals: EventsProposals,
) -> tuple[EventsPosition, Array]:
    """Move the size of distant fires together with every distant event. `fit` is kept current.

    Most such events are too faint for the counts to see, yet hundreds of them would pin their
    median. Each event's class is drawn first; given that, its prior density does not change.
    """
    class_key, step_key, accept_key = jax.random.split(key, 3)
    height, values = jnp.asarray(position.height), jnp.asarray(position.parameters)
    chance = jax.random.uniform(class_key, height.shape, height.dtype)
    is_distant = chance >= events.local_fire_probability(model, position)
    normal = jax.random.normal(step_key, fit.shape, fit.dtype)
    change = proposals.parameter_sd[_INDEX.distant_ratio] * normal
    moved_values = values.at[_INDEX.distant_ratio].add(change)
    moved = position._replace(
        height=height * jnp.exp(is_distant * change[None]), parameters=moved_values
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
    keys = jax.random.split(key, 5)
    power = proposals.ladder.lane_power(len(state.step_size))
    position = event_moves.sweep(keys[0], state.position, model, power, _EVENT_MOVES_PER_SWEEP)
    background, acceptance = update_background(
        keys[1], state._replace(position=position), model, proposals
    )
    position, fit = update_parameters(
        keys[2], position._replace(background=background), model, proposals
    )
    position, fit = rescale_distant(keys[4], position, fit, model, proposals)
    (position, fit), swapped = tempering.exchange(
        keys[3], state._replace(position=position), fit, proposals.ladder
    )
    step_size = hamiltonian.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(
        fit, acceptance, swapped.astype(fit.dtype)
    )


def scattered_start(rng: np.random.Generator, model: EventsModel, lanes: int) -> EventsPosition:
    """Each lane has its own background and scalars, and half of the clear peaks as events."""
    log_background, log_excess = starts.scattered_levels(rng, model.counts, lanes, 0.6)
    rate, median = starts.rough_rates(model.counts)
    is_peak = (rate > 2 * median) & (rate >= np.maximum(np.roll(rate, 1), np.roll(rate, -1)))
    height = np.exp(log_excess - log_background) * (is_peak * np.asarray(model.duration))[:, None]
    centre, sd = np.r_[np.log(_STARTING_FRI), model.prior_mean], np.r_[1, model.prior_sd]
    scalars = centre[:, None] + np.minimum(sd, 0.5)[:, None] * rng.normal(size=(len(sd), lanes))
    return EventsPosition(
        starts.smooth(model.background, log_background),
        height * (rng.random(height.shape) < 0.5),
        np.zeros_like(height),
        np.maximum(scalars, model.prior_floor[:, None] + 0.1),
    )


def learn_proposals(
    model: EventsModel,
    draws: EventsPosition,
    ladder: tempering.Ladder,
    adaptation_rate: float = 0.0,
) -> EventsProposals:
    """Learn from `draws`, one in each lane. Runs in NumPy, outside any `jit`."""
    background = safe_exp(model.background.basis.design_matrix() @ draws.background)
    mean = np.maximum(
        background * model.counts.columns[1][:, None], model.counts.columns[0][:, None]
    )
    size = events.LEAST_DISPERSION + np.exp(Parameters(*draws.parameters).dispersion)
    weights = (mean / (1 + mean / size)).mean(axis=1)
    return EventsProposals(
        hamiltonian.component_metric(model.background, weights),
        np.maximum(np.std(draws.parameters, axis=1), 0.01),
        ladder,
        np.asarray(adaptation_rate),
    )


def sampler(replicas: int) -> Sampler:
    """The kernel as the driver runs it."""

    def tune(
        _: object, model: EventsModel, draws: EventsPosition, sd: float, rate: float
    ) -> EventsProposals:
        return learn_proposals(model, draws, tempering.make_ladder(replicas, sd), rate)

    return Sampler(step, scattered_start, tune, replicas)
