"""The spline model from counts to episodes, traced."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.history.fires import LEAST_PROBABILITY, TIE_BREAK
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR, FriPosterior
from jaxchar.history.verdict import is_noise
from jaxchar.methods.spline import penalties
from jaxchar.methods.spline.fires import THRESHOLDS, dated_at, fitted_dips, least_cv
from jaxchar.methods.spline.humps import Humps, is_listed, weigh_charcoal
from jaxchar.methods.spline.lake import usual_schedule
from jaxchar.model.arrays import AnyArray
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
    fri_posterior,
    listed_episodes,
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
    logs = [
        curve(model, position)[: len(record)].reshape(len(record), -1).T
        for curve in (log_background, log_foreground)
    ]
    p_fire, prior = jax.nn.sigmoid(logs[1] - logs[0]), design.fri_prior
    if design.needs_evidence:
        count, exposure = (
            jnp.asarray(model.counts.count)[: len(record)],
            jnp.asarray(design.exposure),
        )
        charcoal = weigh_charcoal(
            design.record, count, exposure, count / exposure, is_noise(count, exposure)
        )
        threshold = jnp.asarray(design.threshold, p_fire.dtype)
        background, foreground = map(to_intensity, logs)
        in_draws = Humps(charcoal, design.dip, background, foreground, p_fire).episodes(threshold)
        age = jnp.where(is_listed(in_draws), jnp.asarray(record.midpoint), jnp.nan)
        share = in_draws.mean(axis=0, dtype=p_fire.dtype)
        return listed_episodes(age, share, in_draws.T, threshold, record, prior, count)
    dips = fitted_dips(logs[0], logs[1], design.dip)
    if design.threshold is None:
        by_sample = None if dips is None else dips.T
        threshold = choose_threshold(p_fire.T, record, prior, dips=by_sample).threshold
    else:
        threshold = jnp.asarray(design.threshold, p_fire.dtype)
    is_dated = dated_at(threshold, p_fire, record, dips)
    oldest = jax.lax.cummin(
        jnp.where(is_dated, jnp.arange(len(record))[None], len(record)), 1, True
    )
    dated = jnp.where(p_fire > threshold, oldest, -1).T
    listed = _agreed_runs(dated, p_fire.mean(axis=0), record)
    return listed_episodes(*listed, is_dated.T, threshold, record, prior)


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
    by_draw = jax.tree.map(lambda a: jnp.reshape(a, (len(record), -1)).T, (p_fire, dips, height))

    def fri_at(threshold: Array) -> FriPosterior:
        is_dated = dated_at(threshold, by_draw[0], record, *by_draw[1:])
        return fri_posterior(is_dated.T, record, fri_prior)

    fri = jax.lax.map(fri_at, thresholds := jnp.array(THRESHOLDS))
    return ThresholdChoice(thresholds[least_cv(fri.cv)], thresholds, fri)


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
