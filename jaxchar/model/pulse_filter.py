"""Exact inference in the pulses model: the forward filter, and backward sampling."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model import pulses
from jaxchar.model.arrays import contract, shardable, take_rows
from jaxchar.model.pulses import PulseParameters, PulsesModel, Slices

State = Float[Array, "background store"]


class PulseDraws(NamedTuple):
    """Independent posterior draws. Rates are amounts for each unit of exposure.

    Attributes:
        background: The background's rate.
        foreground: The rate at which pulses' charcoal settles.
        arrived: The charcoal of the pulses that began in the slice, settled or not: rate × years.
        place: When they began, as a share of the slice from its older edge; 0 if none did.
    """

    background: Float[Array, "slice draw"]
    foreground: Float[Array, "slice draw"]
    arrived: Float[Array, "slice draw"]
    place: Float[Array, "slice draw"]


class _Update(NamedTuple):
    """One slice's step of the filter, with the parts that backward sampling needs again."""

    drift: Float[Array, "background background"]
    drifted: State
    arrival: Float[Array, "store store"]
    settled: Float[Array, " arrival"]
    posterior: Float[Array, "arrival background store"]
    settling: Float[Array, "arrival store store"]
    log_evidence: Float[Array, ""]


def _update(
    model: PulsesModel, parameters: PulseParameters, powers: Array, before: State, slice_: Slices
) -> _Update:
    grid = model.grid
    drift = pulses.background_transition(grid, parameters, slice_.years)
    drifted = contract("ab,as->bs", drift, before)
    quiet, arrival = pulses.arrival_transition(powers, parameters, slice_.years)
    arrived = contract("bs,st->bt", drifted, arrival) / grid.places
    prior = jnp.stack([quiet * drifted, *[arrived] * grid.places])
    settled = pulses.settled_share(grid, parameters, slice_)
    # In logs: after a huge peak, the states that fit the next count may all be out of reach.
    is_possible = prior > 1e-30
    log_prior = jnp.log(jnp.where(is_possible, prior, 1))
    log_emission = pulses.log_emission(model, parameters, slice_, settled)
    log_joint = jnp.where(is_possible, log_prior + log_emission, -jnp.inf)
    peak = jax.lax.stop_gradient(log_joint.max())
    joint = jnp.exp(log_joint - peak)
    total = joint.sum()
    settling = pulses.settling_transition(grid, settled)
    return _Update(drift, drifted, arrival, settled, joint / total, settling, peak + jnp.log(total))


def _without_padding(slices: Slices) -> Slices:
    """Harmless values in place of padding, which `vmap` evaluates and `grad` then sees."""
    is_real = slices.years > 0
    return slices._replace(
        years=jnp.where(is_real, slices.years, 1),
        millimetres=jnp.where(is_real, slices.millimetres, 1),
    )


def _pulse_years(model: PulsesModel, parameters: PulseParameters) -> Float[Array, " slice"] | None:
    """Each slice's own, if they vary."""
    given, years = jnp.asarray(parameters.pulse_years), jnp.asarray(model.slices.years)
    if given.ndim == 0:
        return None
    if given.shape != years.shape:
        raise ValueError(
            f"pulse_years must be one number, or one for each of the {len(years)} slices, padding "
            f"included, not the shape {given.shape}."
        )
    return jnp.where(years > 0, given, 1)


def _in_slice(parameters: PulseParameters, pulse_years: Array | None) -> PulseParameters:
    return parameters if pulse_years is None else parameters._replace(pulse_years=pulse_years)


def _unless_padding(is_real: Array, work: Callable[[], Any], skipped: Any) -> Any:
    """Under `vmap` a plain `cond` would work through all padding. This skips what all share."""

    def worked() -> Any:
        return jax.tree.map(lambda new, old: jnp.where(is_real, new, old), work(), skipped)

    return jax.lax.cond(unvmap_any(is_real), worked, lambda: skipped)


def _forward(
    model: PulsesModel, parameters: PulseParameters, powers: Array
) -> tuple[State, Float[Array, "slice background store"], Float[Array, " slice"]]:
    """The last filtered state, the one before each slice, and each slice's log evidence."""

    def advance(before: State, slice_: Slices, pulse_years: Array | None) -> tuple[State, Array]:
        update = _update(model, _in_slice(parameters, pulse_years), powers, before, slice_)
        return contract("ubs,ust->bt", update.posterior, update.settling), update.log_evidence

    def step(before: State, row: tuple[Any, ...]) -> tuple[State, tuple[State, Array]]:
        after, log_evidence = _unless_padding(
            row[0], lambda: advance(before, *row[1:]), (before, jnp.zeros((), before.dtype))
        )
        return after, (before, log_evidence)

    rows = (
        jnp.asarray(model.slices.years) > 0,
        _without_padding(model.slices),
        _pulse_years(model, parameters),
    )
    last, (befores, log_evidence) = jax.lax.scan(
        jax.checkpoint(step), pulses.start_probability(model.grid), rows, reverse=True
    )
    return last, befores, log_evidence


def pulses_log_likelihood(model: PulsesModel, parameters: PulseParameters) -> Float[Array, ""]:
    """log p(charcoal | parameters), with every pulse and the background summed out."""
    *_, log_evidence = _forward(model, parameters, pulses.pulse_powers(model.grid, parameters))
    peaks = pulses.log_emission_peak(model, parameters, _without_padding(model.slices))
    return (log_evidence + peaks).sum()


def _choose(
    uniform: Float[Array, " draw"], weight: Float[Array, "draw option"]
) -> Int[Array, " draw"]:
    """By inversion. A product with a triangle is a CPU's fastest cumulative sum."""
    options = weight.shape[1]
    total = contract("do,op->dp", weight, jnp.asarray(np.triu(np.ones((options, options)))))
    # Not quite 0 or 1, so that rounding cannot pick an option of no weight.
    wanted = (1e-6 + (1 - 2e-6) * uniform) * total[:, -1]
    return jnp.minimum((total < wanted[:, None]).sum(axis=1, dtype=jnp.int32), options - 1)


def _choose_arrival(
    uniform: Float[Array, " draw"],
    posterior: Float[Array, "arrival background store"],
    settling: Float[Array, "arrival store store"],
    level: Int[Array, " draw"],
    left: Int[Array, " draw"],
) -> tuple[Int[Array, " draw"], Int[Array, " draw"]]:
    """The place and the filled store, given each draw's background and what it left unsettled.

    One inversion over their pairs, in two steps, since `_choose` costs the square of its options.
    """
    weight = _take(contract("ubs,ust->btu", posterior, settling), level, left)
    place = _choose(uniform, weight)
    options = jnp.arange(len(posterior), dtype=place.dtype)[None]
    passed = jnp.where(options < place[:, None], weight, 0).sum(axis=1)
    chosen = jnp.where(options == place[:, None], weight, 0).sum(axis=1)
    within = jnp.clip((uniform * weight.sum(axis=1) - passed) / chosen, 0, 1)
    return place, _choose(within, _take(posterior, place, level) * _take(settling.mT, place, left))


def _take(
    table: Float[Array, "row column option"], row: Int[Array, " draw"], column: Int[Array, " draw"]
) -> Float[Array, "draw option"]:
    return take_rows(table.reshape(-1, table.shape[2]), row * table.shape[1] + column)


def sample_pulses(
    key: PRNGKeyArray, model: PulsesModel, parameters: PulseParameters, draws: int
) -> PulseDraws:
    """Exact draws of the hidden history, by forward filtering and backward sampling.

    Args:
        draws: How many.
    """
    grid, powers = model.grid, pulses.pulse_powers(model.grid, parameters)
    last, befores, _ = _forward(model, parameters, powers)
    store, rate = jnp.asarray(grid.store), model.mean_rate * jnp.exp(grid.log_background)
    Carry = tuple[Array, Array]

    def retreat(
        after: Carry, key: Array, before: State, slice_: Slices, pulse_years: Array | None
    ) -> tuple[Carry, PulseDraws]:
        level, left = after
        update = _update(model, _in_slice(parameters, pulse_years), powers, before, slice_)
        uniform = jax.random.uniform(key, (3, draws))
        place, filled = _choose_arrival(uniform[0], update.posterior, update.settling, level, left)
        weight = take_rows(update.drifted, level) * take_rows(update.arrival.T, filled)
        held = jnp.where(place > 0, _choose(uniform[1], weight), filled)
        weight = take_rows(before.T, held) * take_rows(update.drift.T, level)
        drawn = PulseDraws(
            rate[level],
            rate[level] * store[filled] * update.settled[place] / slice_.years,
            rate[level] * (store[filled] - store[held]),
            jnp.asarray(grid.place)[place],
        )
        return (_choose(uniform[2], weight), held), drawn

    def step(after: Carry, row: tuple[Any, ...]) -> tuple[Carry, PulseDraws]:
        nothing = PulseDraws(*[jnp.zeros(draws, last.dtype)] * len(PulseDraws._fields))
        return _unless_padding(row[0], lambda: retreat(after, *row[1:]), (after, nothing))

    first_key, later_key = jax.random.split(shardable(key))
    end = jax.random.choice(first_key, last.size, (draws,), p=last.ravel()).astype(jnp.int32)
    rows = (
        jnp.asarray(model.slices.years) > 0,
        jax.random.split(later_key, len(befores)),
        befores,
        _without_padding(model.slices),
        _pulse_years(model, parameters),
    )
    return jax.lax.scan(step, jnp.divmod(end, grid.stores), rows)[1]
