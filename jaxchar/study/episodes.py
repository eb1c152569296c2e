"""What both traced fits share: episodes, their mean interval, and their score."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxchar.errors import InputError
from jaxchar.history.return_intervals import (
    FLAT_FRI_PRIOR,
    FriPosterior,
    dated_totals,
    exact_fri,
    stretched,
)
from jaxchar.history.verdict import has_too_few_pieces, is_too_coarse
from jaxchar.model.arrays import AnyArray
from jaxchar.records import Record

_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES = 25.0, 2

InDraws = Bool[AnyArray, "sample draw"]


class Episodes(NamedTuple):
    """A lake's fire episodes, as `fit` would list them, with ages taken as exact.

    Attributes:
        age, probability: Of each listed episode, youngest first; then NaN.
        threshold: The probability that marks an episode.
        fri: A `FriPosterior`; NaN where `fit` would give none.
        rhat_max, ess_min: As in `LakeSample`, where chains were run.
    """

    age: Float[Array, " sample"]
    probability: Float[Array, " sample"]
    in_draws: Bool[Array, "sample draw"]
    threshold: Float[Array, ""]
    fri: FriPosterior
    rhat_max: Float[Array, ""] | None = None
    ess_min: Float[Array, ""] | None = None


def listed_episodes(
    age: Float[Array, " sample"],
    probability: Float[Array, " sample"],
    in_draws: Bool[Array, "sample draw"],
    threshold: Float[Array, ""],
    record: Record,
    fri_prior: Sequence[float],
    count: Float[Array, " sample"] | None = None,
) -> Episodes:
    """`age` is NaN where there is no episode.

    With `count`, each age is at its own sample, and the FRI follows the list and the verdict.
    Without, as in the paper, they are in any order and it follows the draws.
    """
    order = jnp.argsort(age)
    is_listed, drawn = jnp.isfinite(age), _totals(in_draws, record)
    if count is None:
        fri = exact_fri(*drawn, fri_prior).where(is_listed.sum() >= 2)
    else:
        [number], [years] = _totals(is_listed[:, None], record)
        is_weak = is_too_coarse(record, years / number) | has_too_few_pieces(count)
        fri = exact_fri(*stretched(drawn, number, years), fri_prior).where(~is_weak)
    probability = jnp.where(is_listed, probability, jnp.nan)
    return Episodes(age[order], probability[order], in_draws, threshold, fri)


def _totals(in_draws: InDraws, record: Record) -> tuple[Any, Any]:
    return dated_totals(jnp.asarray(in_draws).T, record.midpoint[None], record)


def fri_posterior(
    in_draws: InDraws, record: Record, fri_prior: Sequence[float] = FLAT_FRI_PRIOR
) -> FriPosterior:
    """A mixture of inverse gammas, one for each draw that has an interval.

    None is measured across a long gap. For a zone's, pass the episodes within it alone.
    """
    return exact_fri(*_totals(in_draws, record), fri_prior)


class Score(NamedTuple):
    """Sum these over lakes before taking ratios, as `jax.tree.map(jnp.sum, score)` does.

    Attributes:
        fires, episodes, matched: How many are true, how many were listed, and how many pair off.
    """

    fires: Int[Array, "..."]
    episodes: Int[Array, "..."]
    matched: Int[Array, "..."]

    @property
    def recall(self) -> Float[Array, "..."]:
        """The share of the fires that were found."""
        return self.matched / self.fires

    @property
    def precision(self) -> Float[Array, "..."]:
        """The share of the episodes that are fires."""
        return self.matched / self.episodes


def score_fires(
    fires: ArrayLike, episodes: ArrayLike, record: Record, tolerance: ArrayLike | None = None
) -> Score:
    """Pair off as many as can be, one to one.

    Args:
        fires, episodes: Their ages, in any order. NaN is padding.
        tolerance: The most years between a pair: by default 25, or two median samples if more.
    """
    if tolerance is None:
        median = float(np.median(record.duration))
        tolerance = max(_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES * median)
    true, listed = (jnp.asarray(ages, float) for ages in (fires, episodes))
    if true.ndim != 1 or listed.ndim != 1:
        raise InputError("fires and episodes must each be one lake's ages. Use jax.vmap for more.")
    true, listed = (jnp.sort(jnp.append(ages, jnp.nan)) for ages in (true, listed))

    def pair_or_pass(places: Int[Array, " 3"]) -> Int[Array, " 3"]:
        apart = true[places[0]] - listed[places[1]]
        moves = [apart <= tolerance, -apart <= tolerance, jnp.abs(apart) <= tolerance]
        return places + jnp.stack(moves).astype(places.dtype)

    def both_remain(places: Int[Array, " 3"]) -> Array:
        return jnp.isfinite(true[places[0]] - listed[places[1]]) & (jnp.asarray(tolerance) >= 0)

    matched = jax.lax.while_loop(both_remain, pair_or_pass, jnp.zeros(3, int))[2]
    return Score(jnp.isfinite(true).sum(), jnp.isfinite(listed).sum(), matched)
