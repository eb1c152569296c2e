"""Reversible-jump moves of events: birth, death, resizing, shifting, splitting, merging, sharing.

The record is cut into windows wide enough for all the charcoal of one pair of nearby samples, so
every window proposes a change to its pair and accepts it separately.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, sum_rows, take_rows
from jaxchar.model.components import to_intensity
from jaxchar.superseded.events import model as events
from jaxchar.superseded.events.model import (
    TAPS,
    YOUNGER_LAGS,
    EventsModel,
    EventsPosition,
    Parameters,
)

_FARTHEST_PARTNER = 2
_SOURCES = _FARTHEST_PARTNER + 3  # The pair, what lies between, and a sample on either side.
WIDTH = TAPS + _SOURCES - 1
_FIRST_SITE = YOUNGER_LAGS + 1

# Chances of each move. An empty site is swapped or given a birth.
_SWAP, _DEATH, _SPLIT_OR_MERGE, _RESHARE = 0.12, 0.2, 0.25, 0.13
_BIRTH_LOG_MEDIAN, _BIRTH_LOG_SD = float(np.log(10.0)), 1.3
_LOG_BIRTH_CONSTANT = float(np.log(2 * np.sqrt(2 * np.pi) * _DEATH / (1 - _SWAP)))
_LONGEST_STEP, _LOG_STEP_RANGE = 1.6, 2.3
_LEAST_SHARE = 1e-3
_LOG_SHARE_RANGE = float(np.log(1 - 2 * _LEAST_SHARE))


class Pair(NamedTuple):
    """Heights and phases of the site being moved and of its partner."""

    height: Array
    phase: Array
    other_height: Array
    other_phase: Array


class Noise(NamedTuple):
    """A move's random numbers, drawn for all moves at once."""

    choice: Array
    share: Array
    phase: Array
    born: Array
    factor: Array
    threshold: Array


class Births(NamedTuple):
    """Half of all new log heights come from the distant fires' prior, and half from a broad one."""

    centre: Array
    sd: Array

    def draw(self, uniform: Array, normal: Array) -> Array:
        distant = self.centre[None] + self.sd[None] * normal
        return jnp.exp(
            jnp.where(uniform < 0.5, distant, _BIRTH_LOG_MEDIAN + _BIRTH_LOG_SD * normal)
        )

    def log_hastings(self, log_height: Array) -> Array:
        """Of a birth. A death's is its negative."""
        distant = jnp.exp(-0.5 * jnp.square((log_height - self.centre) / self.sd)) / self.sd
        broad = jnp.exp(-0.5 * jnp.square((log_height - _BIRTH_LOG_MEDIAN) / _BIRTH_LOG_SD))
        return _LOG_BIRTH_CONSTANT - jnp.log(distant + broad / _BIRTH_LOG_SD)


def _draw_noise(key: PRNGKeyArray, births: Births, shape: tuple[int, ...]) -> Noise:
    dtype = births.centre.dtype
    uniform_key, normal_key = jax.random.split(key)
    choice, share, phase, level = jax.random.uniform(uniform_key, (4, *shape), dtype)
    normal = jax.random.normal(normal_key, shape, dtype)
    factor = jnp.exp(normal * _LONGEST_STEP * jnp.exp(-_LOG_STEP_RANGE * share))
    return Noise(
        choice,
        _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * share,
        phase - 0.5,
        births.draw(share, normal),
        factor,
        jnp.log(level),
    )


def propose(pair: Pair, noise: Noise, births: Births) -> tuple[Pair, Array]:
    """A changed pair, and the log of the Hastings ratio with its Jacobian, in log heights."""
    height, phase, other, other_phase = pair
    is_event, has_partner = height > 0, other > 0
    swap = noise.choice < _SWAP
    birth = ~swap & ~is_event
    death = ~swap & is_event & (noise.choice < _SWAP + _DEATH)
    divide = is_event & (noise.choice >= 1 - _SPLIT_OR_MERGE)
    split, merge = divide & ~has_partner, divide & has_partner
    reshare = is_event & has_partner & ~divide & (noise.choice >= 1 - _SPLIT_OR_MERGE - _RESHARE)

    nudged = phase + noise.phase * noise.share
    total, cases = height + other, [swap, birth, death, split | reshare, merge]
    heights: list[Array | int] = [other, noise.born, 0, total * (1 - noise.share), total]
    proposed = Pair(
        _first(cases, heights, height * noise.factor),
        _first(cases, [-other_phase, noise.phase, 0, phase, phase], nudged - jnp.round(nudged)),
        _first([swap, split | reshare, merge], [height, total * noise.share, 0], other),
        _first([swap, split, merge], [-phase, noise.phase, 0], other_phase),
    )

    # A uniform share s of a fixed total has density s(1 − s) in log heights.
    part = other / total
    before, after = part * (1 - part), noise.share * (1 - noise.share)
    cases = [birth, death, split, merge, reshare]
    logged = jnp.log(_first(cases, [noise.born, height, after, before, before / after], 1))
    of_birth, of_split = births.log_hastings(logged), _LOG_SHARE_RANGE - logged
    log_ratio = _first(cases, [of_birth, -of_birth, of_split, -of_split, logged], 0)
    cannot_undo = (merge | reshare) & (jnp.minimum(part, 1 - part) < _LEAST_SHARE)
    return proposed, jnp.where(cannot_undo, -jnp.inf, log_ratio)


def _first(cases: list[Array], values: list[Array | int], otherwise: Array | int) -> Array:
    for case, value in zip(cases[::-1], values[::-1], strict=True):
        otherwise = jnp.where(case, value, otherwise)
    return jnp.asarray(otherwise)


def sweep(
    key: PRNGKeyArray, position: EventsPosition, model: EventsModel, power: Array, count: int
) -> EventsPosition:
    """`count` moves of one random pair in every window."""
    samples, lanes = position.height.shape
    parameters = Parameters(*position.parameters)
    windows = (samples + _FIRST_SITE) // WIDTH + 3
    start = WIDTH + _FIRST_SITE  # Every sample must be able to be either site of a pair.
    window = np.arange(windows, dtype="int32")
    window_of = np.repeat(window, WIDTH)

    def padded(rows: AnyArray, fill: float = 0.0) -> Array:
        after = (windows + 1) * WIDTH - start - samples
        return jnp.pad(rows, ((start, after), (0, 0)), constant_values=fill)

    observed, exposure = model.counts.columns[0], model.counts.columns[1]
    base = exposure[:, None] * to_intensity(model.background.basis.evaluate(position.background))
    counts = padded(observed[:, None])
    bases = padded(base * events.steady_share(parameters)[None])
    gains = padded(base * events.per_year(model)[:, None])
    size, kernel = events.dispersion(parameters)[None], events.spread_kernel(parameters)
    prior = events.event_prior(model, parameters)
    odds = [padded(rows, events.IMPOSSIBLE) for rows in prior.log_odds]
    births = Births(prior.centre[events.DISTANT], prior.sd[events.DISTANT])
    responses = [
        jnp.tile(jnp.pad(kernel, ((s, _SOURCES - 1 - s), (0, 0))), (windows, 1))
        for s in range(_SOURCES)
    ]

    def move(
        carry: tuple[Array, ...], inputs: tuple[Array, Noise]
    ) -> tuple[tuple[Array, ...], None]:
        heights, phases, densities, charcoals, fits = carry
        (offset, apart, lower_leads), noise = inputs
        # Arrays of sites hold each window's leading site, then each window's partner.
        places = jnp.repeat(jnp.stack([lower_leads, 1 - lower_leads]) * (apart + 1), windows)
        sites = offset + _FIRST_SITE + WIDTH * np.tile(window, 2) + places

        def cut(rows: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(rows, offset, windows * WIDTH)

        height, phase = take_rows(heights, sites), take_rows(phases, sites)
        old = Pair(height[:windows], phase[:windows], height[windows:], phase[windows:])
        pair, log_ratio = propose(old, noise, births)
        new_height, new_phase = jnp.concatenate(pair[::2]), jnp.concatenate(pair[1::2])
        here = prior._replace(log_odds=tuple(take_rows(rows, sites) for rows in odds))
        density, new_density = take_rows(densities, sites), here.log_density(new_height)
        log_ratio += sum_rows(new_density - density, np.tile(window, 2), windows)

        changes = map(
            jnp.subtract, events.shares(new_height, new_phase), events.shares(height, phase)
        )
        slots = [_SOURCES * np.tile(window, 2) + places + k for k in range(3)]
        sources = sum_rows(
            jnp.concatenate(list(changes)), jnp.concatenate(slots), _SOURCES * windows
        )
        charcoal = cut(charcoals)
        for s, response in enumerate(responses):
            charcoal += take_rows(sources, _SOURCES * window_of + s) * response
        fit = events.misfit_terms(cut(counts), cut(bases) + cut(gains) * charcoal, size)
        log_ratio += power[None] * sum_rows(fit - cut(fits), window_of, windows)

        accepted = log_ratio > noise.threshold
        by_site, by_sample = take_rows(accepted, np.tile(window, 2)), take_rows(accepted, window_of)

        def set_sites(rows: Array, new: Array, old: Array) -> Array:
            kept = jnp.where(by_site, new, old)
            return rows.at[sites].set(kept, mode="promise_in_bounds", unique_indices=True)

        def paste(rows: Array, new: Array) -> Array:
            kept = jnp.where(by_sample, new, cut(rows))
            return jax.lax.dynamic_update_slice_in_dim(rows, kept, offset, 0)

        return (
            set_sites(heights, new_height, height),
            set_sites(phases, new_phase, phase),
            set_sites(densities, new_density, density),
            paste(charcoals, charcoal),
            paste(fits, fit),
        ), None

    place_key, noise_key = jax.random.split(key)
    most = jnp.array([[WIDTH, _FARTHEST_PARTNER, 2]], "int32")
    inputs = (
        jax.random.randint(place_key, (count, 3), 0, most, "int32"),
        _draw_noise(noise_key, births, (count, windows, lanes)),
    )
    charcoal = padded(events.spread_charcoal(position))
    fit = events.misfit_terms(counts, bases + gains * charcoal, size)
    carry: tuple[Array, ...] = (
        padded(jnp.asarray(position.height)),
        padded(jnp.asarray(position.phase)),
        padded(prior.log_density(jnp.asarray(position.height))),
        charcoal,
        fit,
    )
    heights, phases, *_ = jax.lax.scan(move, carry, inputs)[0]
    inside = slice(start, start + samples)
    return position._replace(height=heights[inside], phase=phases[inside])
