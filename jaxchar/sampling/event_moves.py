"""Reversible-jump moves of events: birth, death, resizing, shifting, splitting and merging.

The record is cut into windows wide enough for all the charcoal of one pair of nearby samples, so
every window proposes a change to its pair and accepts it separately.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import events
from jaxchar.model.arrays import sum_rows, take_rows
from jaxchar.model.components import to_intensity
from jaxchar.model.events import TAPS, YOUNGER_LAGS, EventsModel, EventsPosition, Parameters

_FARTHEST_PARTNER = 2
_SOURCES = _FARTHEST_PARTNER + 3  # The pair, what lies between, and a sample on either side.
WIDTH = TAPS + _SOURCES - 1
_FIRST_SITE = YOUNGER_LAGS + 1

# Chances of each move. An empty site is swapped or given a birth.
_SWAP, _DEATH, _SPLIT_OR_MERGE = 0.15, 0.2, 0.25
_BIRTH_LOG_MEDIAN, _BIRTH_LOG_SD = float(np.log(10.0)), 1.3


class Pair(NamedTuple):
    """Heights and phases of the site being moved and of its partner."""

    height: Array
    phase: Array
    other_height: Array
    other_phase: Array


def propose(pair: Pair, uniform: Array, normal: Array) -> tuple[Pair, Array]:
    """A changed pair, and the log of the Hastings ratio with its Jacobian, in log heights."""
    height, phase, other, other_phase = pair
    choice, share, fresh_phase = uniform[0], uniform[1], uniform[2] - 0.5
    is_event, has_partner = height > 0, other > 0
    swap = choice < _SWAP
    birth = ~swap & ~is_event
    death = ~swap & is_event & (choice < _SWAP + _DEATH)
    divide = is_event & (choice >= 1 - _SPLIT_OR_MERGE)
    split, merge = divide & ~has_partner, divide & has_partner

    born = jnp.exp(_BIRTH_LOG_MEDIAN + _BIRTH_LOG_SD * normal)
    resized = height * jnp.exp(normal * jnp.exp(-2.5 * share))
    nudged = (phase + fresh_phase * share + 0.5) % 1 - 0.5
    cases = [swap, birth, death, split, merge]
    proposed = Pair(
        _first(cases, [other, born, 0, height * (1 - share), height + other], resized),
        _first(cases, [-other_phase, fresh_phase, 0, phase, phase], nudged),
        _first([swap, split, merge], [height, height * share, 0], other),
        _first([swap, split, merge], [-phase, fresh_phase, 0], other_phase),
    )

    z = jnp.where(birth, normal, (jnp.log(height) - _BIRTH_LOG_MEDIAN) / _BIRTH_LOG_SD)
    of_birth = 0.5 * z**2 + float(np.log(_BIRTH_LOG_SD * np.sqrt(2 * np.pi) * _DEATH / (1 - _SWAP)))
    part = jnp.where(split, share, other / (height + other))
    of_split = -jnp.log(part * (1 - part))
    # A share that rounds to 0 or 1 has no reverse move.
    of_split = jnp.where(jnp.isfinite(of_split), of_split, jnp.nan)
    return proposed, _first(cases[1:], [of_birth, -of_birth, of_split, -of_split], 0)


def _first(cases: list[Array], values: list[Array | int], otherwise: Array | int) -> Array:
    for case, value in zip(cases[::-1], values[::-1], strict=True):
        otherwise = jnp.where(case, value, otherwise)
    return jnp.asarray(otherwise)


def sweep(
    key: PRNGKeyArray, position: EventsPosition, model: EventsModel, count: int
) -> EventsPosition:
    """`count` moves of one random pair in every window."""
    samples, lanes = position.height.shape
    dtype, parameters = position.height.dtype, Parameters(*position.parameters)
    windows = (samples + _FIRST_SITE) // WIDTH + 3
    start = WIDTH + _FIRST_SITE  # Every sample must be able to be either site of a pair.

    def padded(rows: Array) -> Array:
        after = (windows + 1) * WIDTH - start - samples
        return jnp.pad(rows, [(start, after)] + [(0, 0)] * (rows.ndim - 1))

    observed, exposure = model.counts.columns[0], model.counts.columns[1]
    base = exposure[:, None] * to_intensity(model.background.basis.evaluate(position.background))
    gain = base * events.per_year(model)[:, None]
    count_all, duration_all = padded(observed[:, None]), padded(model.duration[:, None])
    base_all, gain_all = padded(base), padded(gain)
    size = events.dispersion(parameters)[None]
    kernel = events.spread_kernel(parameters)
    response = [jnp.pad(kernel, ((s, _SOURCES - 1 - s), (0, 0))) for s in range(_SOURCES)]
    window_of = np.repeat(np.arange(windows, dtype="int32"), WIDTH)

    def move(carry: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        heights, phases, charcoal_all, fit_all = carry
        (offset, apart, upper_leads), uniform, normal = inputs
        first = offset + _FIRST_SITE + WIDTH * jnp.arange(windows, dtype="int32")
        places = jnp.stack([1 - upper_leads, upper_leads]) * (apart + 1)
        sites = first[None] + places[:, None]

        def cut(rows: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(rows, offset, windows * WIDTH)

        height, phase = take_rows(heights, sites), take_rows(phases, sites)
        pair, log_ratio = propose(Pair(height[0], phase[0], height[1], phase[1]), uniform, normal)
        new_height, new_phase = jnp.stack(pair[::2]), jnp.stack(pair[1::2])
        priors = events.event_log_prior(
            model, parameters, jnp.stack([new_height, height]), take_rows(duration_all, sites)[None]
        )
        log_ratio += priors[0, 0] + priors[0, 1] - priors[1, 0] - priors[1, 1]

        change = jax.tree.map(
            jnp.subtract, events.shares(new_height, new_phase), events.shares(height, phase)
        )
        sources = jnp.stack(
            [
                sum(
                    jnp.where(places[site] + k == s, part[site], 0)
                    for site in range(2)
                    for k, part in enumerate(change)
                )
                for s in range(_SOURCES)
            ]
        )
        added = sum(sources[s][:, None] * response[s][None] for s in range(_SOURCES))
        charcoal = cut(charcoal_all) + jnp.reshape(added, (-1, lanes))
        fit = events.misfit_terms(cut(count_all), cut(base_all) + cut(gain_all) * charcoal, size)
        log_ratio += sum_rows(fit - cut(fit_all), window_of, windows)

        accepted = log_ratio > jnp.log(uniform[3])
        by_sample = take_rows(accepted, window_of)

        def set_sites(rows: Array, new: Array, old: Array) -> Array:
            kept = jnp.where(accepted[None], new, old)
            return rows.at[sites].set(kept, mode="promise_in_bounds", unique_indices=True)

        def paste(rows: Array, new: Array) -> Array:
            kept = jnp.where(by_sample, new, cut(rows))
            return jax.lax.dynamic_update_slice_in_dim(rows, kept, offset, 0)

        return (
            set_sites(heights, new_height, height),
            set_sites(phases, new_phase, phase),
            paste(charcoal_all, charcoal),
            paste(fit_all, fit),
        ), None

    keys = jax.random.split(key, 3)
    most = jnp.array([[WIDTH, _FARTHEST_PARTNER, 2]], "int32")
    inputs = (
        jax.random.randint(keys[0], (count, 3), 0, most, "int32"),
        jax.random.uniform(keys[1], (count, 4, windows, lanes), dtype),
        jax.random.normal(keys[2], (count, windows, lanes), dtype),
    )
    charcoal: Float[Array, "padded lane"] = padded(events.spread_charcoal(position))
    fit = events.misfit_terms(count_all, base_all + gain_all * charcoal, size)
    carry = (padded(position.height), padded(position.phase), charcoal, fit)
    height, phase = (
        rows[start : start + samples] for rows in jax.lax.scan(move, carry, inputs)[0][:2]
    )
    return position._replace(height=height, phase=phase)
