"""What both traced fits share: a curve's turns, episodes, their mean interval, and their score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxchar.errors import InputError
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR, LEAST_SHARE_WITH_INTERVALS
from jaxchar.history.verdict import has_too_few_pieces, is_too_coarse
from jaxchar.model.arrays import AnyArray
from jaxchar.records import Record

_LEVELS, _BISECTIONS = (0.025, 0.975), 22
_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES = 25.0, 2

InDraws = Bool[AnyArray, "sample draw"]
Marks = Bool[Array, "place curve"]


class FriPosterior(NamedTuple):
    """Of the mean interval between episodes. All are NaN if most draws have no interval.

    Attributes:
        mean, lower, upper: Its mean and its 95% interval, in years.
        cv: Its coefficient of variation.
    """

    mean: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    cv: Float[Array, ""]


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
    if count is None:
        fri = _where_known(jnp.isfinite(age).sum() >= 2, fri_posterior(in_draws, record, fri_prior))
    else:
        fri = _listed_fri(jnp.isfinite(age), in_draws, record, fri_prior, count)
    probability = jnp.where(jnp.isnan(age), jnp.nan, probability)
    return Episodes(age[order], probability[order], in_draws, threshold, fri)


def _listed_fri(
    is_listed: Bool[Array, " sample"],
    in_draws: InDraws,
    record: Record,
    fri_prior: Sequence[float],
    count: Float[Array, " sample"],
) -> FriPosterior:
    """As `Returns.totals`."""
    [number], [years] = _intervals(is_listed[:, None], record)
    numbers, drawn_years = _intervals(in_draws, record)
    means = drawn_years / numbers
    stretch = jnp.nan_to_num(means / jnp.nanmean(means), nan=1)
    fri = _mixture(jnp.full_like(stretch, number), years * stretch, fri_prior)
    return _where_known(~(is_too_coarse(record, years / number) | has_too_few_pieces(count)), fri)


def _where_known(is_known: Array, fri: FriPosterior) -> FriPosterior:
    return FriPosterior(*(jnp.where(is_known, value, jnp.nan) for value in fri))


def _intervals(in_draws: InDraws, record: Record) -> tuple[Float[Array, " draw"], ...]:
    """Each draw's number of intervals, and their sum."""

    def older(carry: tuple, row: tuple) -> tuple[tuple, None]:
        (number, years, latest), (age, follows_gap, is_episode) = carry, row
        latest = jnp.where(follows_gap, jnp.nan, latest)
        ends_one = is_episode & ~jnp.isnan(latest)
        number += ends_one.astype(age.dtype)
        years += jnp.where(ends_one, age - latest, 0)
        return (number, years, jnp.where(is_episode, age, latest)), None

    age = jnp.asarray(record.midpoint - record.midpoint[0])
    rows = (age, np.diff(record.section, prepend=-1) > 0, in_draws)
    return jax.lax.scan(older, (jnp.zeros(in_draws.shape[1], age.dtype),) * 3, rows)[0][:2]


def fri_posterior(
    in_draws: InDraws, record: Record, fri_prior: Sequence[float] = FLAT_FRI_PRIOR
) -> FriPosterior:
    """A mixture of inverse gammas, one for each draw that has an interval.

    None is measured across a long gap. For a zone's, pass the episodes within it alone.
    """
    number, years = _intervals(jnp.asarray(in_draws), record)
    return _mixture(number, years, fri_prior)


def _mixture(number: Array, years: Array, fri_prior: Sequence[float]) -> FriPosterior:
    shape, scale, known = fri_prior[0] + number, fri_prior[1] + years, number > 0

    means = scale / (shape - 1)
    mean = means.mean(where=known)
    variance = (means**2 / (shape - 2) + (means - mean) ** 2).mean(where=known)
    cv = jnp.where((known & (shape <= 2)).any(), jnp.inf, jnp.sqrt(variance) / mean)

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = special.gammaincc(shape[None], scale[None] * jnp.exp(-middle)[:, None])
        is_low = below.mean(axis=1, where=known[None]) < jnp.array(_LEVELS)
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    logs = jnp.log(scale / shape)
    ends = (
        jnp.full(2, logs.min(where=known, initial=jnp.inf) - 3),
        jnp.full(2, logs.max(where=known, initial=0) + 5),
    )
    lower, upper = jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, halve, ends)[0])
    has_fri = known.mean() >= LEAST_SHARE_WITH_INTERVALS
    return _where_known(has_fri, FriPosterior(mean, lower, upper, cv))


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


def place_type(places: int) -> str:
    """A place is held for every draw of every lake, so it is kept small."""
    return "int16" if places < 2**15 else "int32"


def clear_turns(log_curves: Float[Array, "place curve"], factor: float) -> tuple[Marks, Marks]:
    """As `clear_dips`: crests and dips in turn, each this many times above or below the next."""
    (places, curves), depth = log_curves.shape, math.log(factor)

    def follow(carry: tuple[Array, ...], here: tuple[Array, Array]) -> tuple[tuple, Array]:
        # While a curve falls, it is followed upside down: `extreme` is always the greatest so far.
        (sign, extreme, where), (place, values) = carry, here
        where = jnp.where(sign * values > extreme, place, where)
        extreme = jnp.maximum(extreme, sign * values)
        turns = sign * values <= extreme - depth
        turned = (-sign, -sign * values, place)
        after = jax.tree.map(lambda *a: jnp.where(turns, *a), turned, (sign, extreme, where))
        return after, jnp.where(turns, jnp.where(sign > 0, where, -where), 0)

    def mark(awaited: Array, here: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        place, turn = here
        return jnp.where(turn == 0, awaited, turn), (awaited == place, awaited == -place)

    # A turn is known only after its place. Places count from 1, and a dip's is negative.
    place = jnp.arange(1, places + 1, dtype=place_type(places))
    start = (jnp.ones(curves, log_curves.dtype), log_curves[0], jnp.ones(curves, place.dtype))
    turn = jax.lax.scan(follow, start, (place, log_curves))[1]
    return jax.lax.scan(mark, jnp.zeros_like(turn[0]), (place, turn), reverse=True)[1]
