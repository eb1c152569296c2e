"""The events model's Metropolis-within-Gibbs kernel."""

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
from jaxchar.sampling.state import Info, State, accepts, select

_EVENT_MOVES_PER_SWEEP = 2 * event_moves.WIDTH
_LEAPFROGS = 2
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

    def displace(whitened: Array) -> tuple[Array, Array]:
        moved = position.background + proposals.metric.displacement(scale * whitened)
        mean = exposure * boost * to_intensity(model.background.basis.evaluate(moved))
        fit = sum_samples(events.misfit_terms(count, mean, size))
        return power * fit + model.background.log_prior(moved), moved

    return hamiltonian.update(key, displace, len(position.background), state.step_size, _LEAPFROGS)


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
    steps = (
        jnp.eye(count + 1, count, -1, values.dtype)[..., None] * (jnp.sign(signed) * length)[None]
    )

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


def step(
    key: PRNGKeyArray, state: State, model: EventsModel, proposals: EventsProposals
) -> tuple[State, Info]:
    """One sweep of every lane: the events, the background, the scalars, then replica exchange."""
    keys = jax.random.split(key, 4)
    power = proposals.ladder.lane_power(len(state.step_size))
    position = event_moves.sweep(keys[0], state.position, model, power, _EVENT_MOVES_PER_SWEEP)
    background, acceptance = update_background(
        keys[1], state._replace(position=position), model, proposals
    )
    position, fit = update_parameters(
        keys[2], position._replace(background=background), model, proposals
    )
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
    scatter = np.minimum(model.prior_sd, 0.5)[:, None] * rng.normal(
        size=(len(model.prior_sd), lanes)
    )
    return EventsPosition(
        starts.smooth(model.background, log_background),
        height * (rng.random(height.shape) < 0.5),
        np.zeros_like(height),
        np.maximum(model.prior_mean[:, None] + scatter, model.prior_floor[:, None] + 0.1),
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
