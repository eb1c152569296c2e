"""The spline's fires, as runs of samples over a threshold: `history.fires`, on fixed shapes."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxchar.history.fires import LEAST_PROBABILITY, TIE_BREAK
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR
from jaxchar.methods.spline.fires import THRESHOLDS
from jaxchar.model.arrays import AnyArray
from jaxchar.records import Record
from jaxchar.study.episodes import FriPosterior, fri_posterior
from jaxchar.study.turns import place_type

ByDraw = Float[Array, "sample draw"]
Marks = Bool[Array, "sample draw"]


class ThresholdChoice(NamedTuple):
    """The paper's choice of a threshold.

    Attributes:
        threshold: That with the least CV; the lowest, if none has one.
        thresholds, fri: Those tried, and the `FriPosterior` at each.
    """

    threshold: Float[Array, ""]
    thresholds: Float[Array, " threshold"]
    fri: FriPosterior


def date_runs(
    above: Marks, record: Record, height: ByDraw | None = None, dips: Marks | None = None
) -> Int[Array, "sample draw"]:
    """The sample at which each sample's run is dated, or −1 outside any. See `runs_above`."""
    samples, draws = above.shape
    joins_next = above & jnp.roll(above, -1, 0) & (np.diff(record.section, append=-1) == 0)[:, None]
    if dips is not None:
        joins_next &= ~dips
    sample = jnp.arange(samples, dtype=place_type(samples))
    if height is None:
        height = jnp.broadcast_to(sample[:, None].astype(float), above.shape)

    def highest_so_far(best: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        place, own, goes_on = row
        crest = jnp.where(own > best[0], place, best[1])
        return (jnp.where(goes_on, jnp.maximum(own, best[0]), -jnp.inf), crest), crest

    def from_its_end(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (jnp.where(row[0], later, row[1]),) * 2

    start = (jnp.full(draws, -jnp.inf, height.dtype), jnp.zeros(draws, sample.dtype))
    so_far = jax.lax.scan(highest_so_far, start, (sample, height, joins_next))[1]
    dated = jax.lax.scan(from_its_end, start[1], (joins_next, so_far), reverse=True)[1]
    return jnp.where(above, dated, -1)


def is_dated_at(dated: Int[Array, "sample draw"]) -> Marks:
    return dated == jnp.arange(len(dated), dtype=dated.dtype)[:, None]


def choose_threshold(
    p_fire: Float[AnyArray, "sample *lanes"],
    record: Record,
    fri_prior: Sequence[float] = WEAK_FRI_PRIOR,
    height: ByDraw | None = None,
    dips: Marks | None = None,
) -> ThresholdChoice:
    """Of the thresholds from 0.5 to 1, the one under which the mean FRI has the least CV.

    Args:
        p_fire: Draws of each sample's probability of fire.
        height: Date each run where this is greatest, and not at its oldest sample.
        dips: End a run at each of these too.
    """
    p_fire, thresholds = jnp.reshape(p_fire, (len(record), -1)), jnp.array(THRESHOLDS)

    def fri_at(threshold: Array) -> FriPosterior:
        dated = date_runs(p_fire > threshold, record, height, dips)
        return fri_posterior(is_dated_at(dated), record, fri_prior)

    fri = jax.lax.map(fri_at, thresholds)
    least = jnp.argmin(jnp.nan_to_num(fri.cv, nan=jnp.finfo(fri.cv.dtype).max, posinf=1e30))
    return ThresholdChoice(thresholds[least], thresholds, fri)


def agreed_runs(
    dated: Int[Array, "sample draw"], weight: Float[Array, " sample"], record: Record
) -> tuple[Float[Array, " sample"], Float[Array, " sample"]]:
    """As `agreed_fires`: the age of each, and its share of the draws, in no order; else NaN."""
    draws = dated.shape[1]
    needed = max(LEAST_PROBABILITY * draws - 1e-3, 1)

    def cover(unclaimed: Array) -> Array:
        return (unclaimed >= 0).sum(axis=1).astype(weight.dtype)

    def claim(state: tuple[Array, ...]) -> tuple[Array, ...]:
        unclaimed, covered, age, share = state
        anchor = jnp.argmax(covered + jnp.where(covered >= needed, TIE_BREAK * draws * weight, 0))
        group = unclaimed[anchor]
        usual = jnp.sort(group)[draws - ((group >= 0).sum() + 1) // 2]
        unclaimed = jnp.where(unclaimed == group[None], -1, unclaimed)
        age = age.at[anchor].set(jnp.asarray(record.midpoint)[usual])
        return unclaimed, cover(unclaimed), age, share.at[anchor].set(covered[anchor] / draws)

    start = (dated, cover(dated), *[jnp.full_like(weight, jnp.nan)] * 2)
    *_, age, share = jax.lax.while_loop(lambda state: state[1].max() >= needed, claim, start)
    return age, share
