"""The spline model from counts to episodes, traced."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.history.crests import summits
from jaxchar.history.fires import LEAST_PROBABILITY, TIE_BREAK, capped
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR
from jaxchar.history.verdict import is_noise
from jaxchar.methods.spline import humps, penalties
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import THRESHOLDS
from jaxchar.methods.spline.lake import usual_schedule
from jaxchar.model.arrays import AnyArray, contract, gaussian_sums, sum_rows
from jaxchar.model.components import Component, to_intensity
from jaxchar.model.counts import make_counts
from jaxchar.model.lake import (
    LakeModel,
    Position,
    log_background,
    log_foreground,
)
from jaxchar.records import Record
from jaxchar.sampling import engine, lake_kernel
from jaxchar.sampling.whole_fit import searched_and_sampled
from jaxchar.study.episodes import (
    Episodes,
    FriPosterior,
    clear_turns,
    fri_posterior,
    listed_episodes,
    place_type,
)
from jaxchar.study.inputs import checked_counts, spline_design

_CHAINS = _THINNING = 4

ByDraw = Float[Array, "sample draw"]
Marks = Bool[Array, "sample draw"]


class PenaltySearch(NamedTuple):
    """The search's table, as in penalties.csv.

    Attributes:
        penalties: The chosen σ²_b and σ²_f.
        grid, loss: Each cell's two penalties, and its loss on the held-out samples.
        tied: Whether it cannot be told from the best.
    """

    penalties: Float[Array, " 2"]
    grid: Float[Array, "cell 2"]
    loss: Float[Array, " cell"]
    tied: Bool[Array, " cell"]


def search_penalties(
    key: PRNGKeyArray, model: LakeModel, record: Record, **options: Any
) -> PenaltySearch:
    """The first stages of `fit`: its warm-up without the held-out samples, and its search."""
    design, settings = spline_design(record, options)
    search = penalties.make_search(design, settings.search_seed, len(model.counts.count))
    replicas, warm_up = usual_schedule(model, is_searched=True)
    problem = engine.traced_problem(key, lake_kernel.RECIPE, model, search, _CHAINS, replicas)
    scores, grid = engine.search_alone(key, problem, warm_up), jnp.asarray(search.penalties[:-1])
    return PenaltySearch(grid[scores.chosen.argmax()], grid, scores.loss, scores.tied)


def spline_model(record: Record, count: ArrayLike, **options: Any) -> LakeModel:
    """The model that `fit` would make of these counts, at `penalties` or the middle of the grid."""
    (design, settings), count = spline_design(record, options), checked_counts(record, count)
    middle = (float(np.median(spline.grid)) for spline in (design.background, design.foreground))
    background, foreground = settings.penalties or middle
    # The design's levels are those for one piece in each sample.
    log_mean = jnp.log(jnp.maximum(count.sum(), 0.5) / len(count))

    def levelled(component: Component) -> Component:
        component = jax.tree.map(jnp.asarray, component)
        return dataclasses.replace(component, level=component.level + log_mean)

    return LakeModel(
        make_counts(count, jnp.asarray(design.exposure)),
        levelled(design.background_component(background)),
        levelled(design.foreground_component(foreground)),
        jax.tree.map(jnp.asarray, design.family.for_samples(record.duration)),
        fire_cost=None if design.fire_cost is None else jnp.asarray(design.fire_cost),
    )


def episodes_from_draws(
    model: LakeModel, position: Position, record: Record, **options: Any
) -> Episodes:
    """By the rule of `fit`: the foreground's humps that hold enough charcoal, or a preset's runs.

    Args:
        position: Posterior draws, in any lane axes, as `sample_lake` gives them.
    """
    design, _ = spline_design(record, options)
    background, foreground = (
        curve(model, position)[: len(record)].reshape(len(record), -1)
        for curve in (log_background, log_foreground)
    )
    if design.needs_evidence:
        return _humps(
            design, jnp.asarray(model.counts.count)[: len(record)], background, foreground
        )
    p_fire, dips = jax.nn.sigmoid(foreground - background), None
    if np.isfinite(design.dip):
        _, dips = clear_turns(jnp.logaddexp(background, foreground), design.dip)
    if design.threshold is None:
        threshold = choose_threshold(p_fire, record, design.fri_prior, dips=dips).threshold
    else:
        threshold = jnp.asarray(design.threshold, p_fire.dtype)
    dated = _date_runs(p_fire > threshold, record, dips=dips)
    listed = _agreed_runs(dated, p_fire.mean(axis=1), record)
    return listed_episodes(*listed, _is_dated_at(dated), threshold, record, design.fri_prior)


def _humps(
    design: Design, count: Array, log_background: ByDraw, log_foreground: ByDraw
) -> Episodes:
    """As `humps.Humps`, with each hump's sums at its sample of greatest CHAR."""
    record, samples, exposure = design.record, len(count), jnp.asarray(design.exposure)
    share = jax.nn.sigmoid(log_foreground - log_background).mean(axis=1)
    background, foreground = to_intensity(log_background), to_intensity(log_foreground)
    _, dips = clear_turns(jnp.log(foreground.mean(axis=1, keepdims=True) + 1e-30), design.dip)
    threshold, char = jnp.asarray(design.threshold, share.dtype), count / exposure
    is_over = (share > threshold) & ~is_noise(count, exposure)
    hump = _date_runs(is_over[:, None], record, char[:, None], dips)[:, 0].astype("int32")
    excess = jnp.maximum(count - background.mean(axis=1) * exposure, 0)
    excess, drawn = (
        sum_rows(values, jnp.where(is_over, hump, samples), samples + 1)[:-1]
        for values in (excess, foreground * exposure[:, None])
    )
    nearness = gaussian_sums(record.midpoint, np.eye(samples), humps.NEARBY_YEARS)
    in_a_year = design.exposure / record.duration / (design.exposure @ nearness)
    least = humps.least_excess(
        contract("s,st->t", capped(count), jnp.asarray(nearness * in_a_year))
    )
    crest = summits(char, record.section)
    is_episode = humps.passes(excess, least[crest], drawn.T).T & (excess > 0)[:, None]
    in_draws = jnp.zeros_like(is_episode).at[crest].max(is_episode)
    probability = in_draws.mean(axis=1, dtype=share.dtype)
    age = jnp.where(probability >= LEAST_PROBABILITY, jnp.asarray(record.midpoint), jnp.nan)
    return listed_episodes(age, probability, in_draws, threshold, record, design.fri_prior, count)


def spline_episodes(
    key: PRNGKeyArray,
    record: Record,
    count: ArrayLike,
    *,
    draws: int = 250,
    chains: int = 4,
    **options: Any,
) -> Episodes:
    """The whole of `fit`: the model, its search unless `penalties` are given, draws, and episodes.

    Its length is fixed, where `fit` goes on until it converges: look at `rhat_max` and `ess_min`.

    Args:
        draws, chains: As for `sample_lake`.
    """
    model, (design, settings) = (
        spline_model(record, count, **options),
        spline_design(record, options),
    )
    search = None
    if settings.penalties is None:
        search = penalties.make_search(design, settings.search_seed, len(record))
    replicas, warm_up = usual_schedule(model, search is not None)
    sample = searched_and_sampled(key, model, search, draws, chains, replicas, warm_up, _THINNING)
    episodes = episodes_from_draws(model, sample.position, record, **options)
    return episodes._replace(rhat_max=sample.rhat_max, ess_min=sample.ess_min)


class ThresholdChoice(NamedTuple):
    """The paper's choice of a threshold.

    Attributes:
        threshold: That with the least CV; the lowest, if none has one.
        thresholds, fri: Those tried, and the `FriPosterior` at each.
    """

    threshold: Float[Array, ""]
    thresholds: Float[Array, " threshold"]
    fri: FriPosterior


def _date_runs(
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
        place, level, goes_on = row
        crest = jnp.where(level > best[0], place, best[1])
        return (jnp.where(goes_on, jnp.maximum(level, best[0]), -jnp.inf), crest), crest

    def from_its_end(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (jnp.where(row[0], later, row[1]),) * 2

    start = (jnp.full(draws, -jnp.inf, height.dtype), jnp.zeros(draws, sample.dtype))
    so_far = jax.lax.scan(highest_so_far, start, (sample, height, joins_next))[1]
    dated = jax.lax.scan(from_its_end, start[1], (joins_next, so_far), reverse=True)[1]
    return jnp.where(above, dated, -1)


def _is_dated_at(dated: Int[Array, "sample draw"]) -> Marks:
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
        dated = _date_runs(p_fire > threshold, record, height, dips)
        return fri_posterior(_is_dated_at(dated), record, fri_prior)

    fri = jax.lax.map(fri_at, thresholds)
    least = jnp.argmin(jnp.nan_to_num(fri.cv, nan=jnp.finfo(fri.cv.dtype).max, posinf=1e30))
    return ThresholdChoice(thresholds[least], thresholds, fri)


def _agreed_runs(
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
