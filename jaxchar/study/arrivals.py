"""Draws of arriving charcoal to a list of pulses: `pulses.arrivals`, dense and of fixed shape."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import signal

from jaxchar.history.fires import capped
from jaxchar.methods.pulses import arrivals as rule
from jaxchar.model.arrays import contract, sum_rows
from jaxchar.model.pulse_filter import PulseDraws
from jaxchar.model.windows import gaussian_sums, shares_within
from jaxchar.records import Record
from jaxchar.study.inputs import times
from jaxchar.study.turns import clear_turns

_BLUR_REACH_IN_SDS = 4  # As in SciPy's filter.


class PulsesBySample(NamedTuple):
    """As `Pulses`, with a row for each sample. Only those that `is_pulse` marks mean anything."""

    is_pulse: Bool[Array, " sample"]
    sizes: Float[Array, "sample draw"]
    magnitude: Float[Array, " sample"]
    background_pieces: Float[Array, " sample"]


def find_pulses(
    record: Record,
    count: Float[Array, " sample"],
    exposure: Float[np.ndarray, " sample"],
    draws: PulseDraws,
) -> PulsesBySample:
    samples, halves = len(record), rule.sample_halves(record)
    is_late = draws.place > 0.5
    arrived = jnp.stack([jnp.where(side, draws.arrived, 0) for side in (is_late, ~is_late)], axis=1)
    arrived = arrived.reshape(2 * samples, -1)
    nearness = gaussian_sums(record.midpoint, np.eye(samples), rule.NEARBY_YEARS)
    nearby = contract("s,st->t", capped(count), jnp.asarray(nearness)) + rule.ADDED_PIECES
    per_year = jnp.repeat(jnp.asarray(exposure @ nearness) / nearby, 2)
    mean = arrived.mean(axis=1)

    def held(core: Array) -> Array:
        share = (core * (mean * per_year + 1e-9)[None]).reshape(len(core), samples, 2).sum(axis=2)
        return (share >= rule.LEAST_SHARE_OF_CREST * share.max(axis=1, keepdims=True)) & (share > 0)

    core, char = _cores(halves, mean * per_year), count / jnp.asarray(exposure)
    sample = jnp.where(held(core), char[None], -1).argmax(axis=1)
    core = sum_rows(core, sample, samples)
    background = draws.background.mean(axis=1) * jnp.asarray(exposure)
    return PulsesBySample(
        (core > 0).any(axis=1),
        contract("sh,hd->sd", core * per_year[None], arrived),
        contract("sh,h->s", core, mean),
        jnp.where(held(core), background[None], 0).sum(axis=1),
    )


def _cores(
    halves: Float[np.ndarray, "2 half"], amount: Float[Array, " half"]
) -> Float[Array, "peak half"]:
    """The share of each half sample that lies about each peak. Spare rows are zero."""
    edges = rule.grid_edges(halves)
    rate = times(shares_within(halves, np.array([edges[:-1], edges[1:]])), amount)
    sd = rule.BLUR_YEARS / rule.GRID_YEARS
    reach = round(_BLUR_REACH_IN_SDS * sd)
    blur = jnp.asarray(signal.windows.gaussian(2 * reach + 1, sd))
    rate = jnp.convolve(jnp.pad(rate, reach), blur, "valid", precision="highest")
    # A peak has this prominence just when the rate falls by as much on both sides of it.
    turns = clear_turns(jnp.log(jnp.pad(rate, 1) + 1e-30)[:, None], 1 / (1 - rule.LEAST_PROMINENCE))
    is_crest, is_dip = (marks[1:-1, 0] for marks in turns)

    # Blurring adds no peak, so there is at most one for each sample and each gap.
    most = len(amount) // 2 + int((halves[0, 1:] - halves[1, :-1] > 1e-6).sum()) + 1
    middle = np.append(edges[:-1] + rule.GRID_YEARS / 2, edges[-1])
    half = np.minimum(np.searchsorted(halves[1], middle), len(amount) - 1)
    crest, dip = (jnp.flatnonzero(at, size=most, fill_value=-1) for at in (is_crest, is_dip))
    position, joined = (jnp.asarray(a)[crest] for a in (middle, rule.joined_years(halves)[half]))
    older = jnp.asarray(middle)[dip]
    start = jnp.maximum(position - joined, jnp.roll(older, 1).at[0].set(edges[0]))
    end, (top, bottom) = jnp.minimum(position + joined, older), jnp.asarray(halves)[:, None]
    inside = jnp.minimum(bottom, end[:, None]) - jnp.maximum(top, start[:, None])
    return jnp.where((crest >= 0)[:, None], jnp.maximum(inside, 0) / (bottom - top), 0)
