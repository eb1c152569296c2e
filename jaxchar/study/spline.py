"""The spline model from counts to episodes, traced."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from jaxchar.methods.spline.lake import warm_up_for
from jaxchar.model.components import Component
from jaxchar.model.counts import make_counts
from jaxchar.model.lake import LakeModel, Position, log_background, log_foreground, with_penalties
from jaxchar.model.likelihoods import LIKELIHOODS
from jaxchar.records import Record
from jaxchar.sampling.whole_fit import sample_lake
from jaxchar.study.episodes import Episodes, listed_episodes
from jaxchar.study.inputs import checked_counts, spline_design
from jaxchar.study.runs import agreed_runs, choose_threshold, date_runs, is_dated_at
from jaxchar.study.search import search_penalties
from jaxchar.study.turns import clear_turns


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
        jax.tree.map(jnp.asarray, LIKELIHOODS[design.likelihood].for_samples(record.duration)),
    )


def episodes_from_draws(
    model: LakeModel, position: Position, record: Record, **options: Any
) -> Episodes:
    """By the rule of `fit`: the threshold, the runs above it, and those that most draws have.

    Args:
        position: Posterior draws, in any lane axes, as `sample_lake` gives them.
    """
    design, _ = spline_design(record, options)
    background, foreground = (
        curve(model, position)[: len(record)].reshape(len(record), -1)
        for curve in (log_background, log_foreground)
    )
    p_fire = jax.nn.sigmoid(foreground - background)
    height, dips = foreground if design.dates_at_peak else None, None
    if np.isfinite(design.dip):
        _, dips = clear_turns(jnp.logaddexp(background, foreground), design.dip)
    if design.threshold is None:
        threshold = choose_threshold(p_fire, record, design.fri_prior, height, dips).threshold
    else:
        threshold = jnp.asarray(design.threshold, p_fire.dtype)
    dated = date_runs(p_fire > threshold, record, height, dips)
    listed = agreed_runs(dated, p_fire.mean(axis=1), record)
    return listed_episodes(*listed, is_dated_at(dated), threshold, record, design.fri_prior)


def spline_episodes(
    key: PRNGKeyArray,
    record: Record,
    count: ArrayLike,
    *,
    draws: int = 250,
    chains: int = 4,
    **options: Any,
) -> Episodes:
    """`spline_model`, `search_penalties` unless they are given, `sample_lake`, and the episodes.

    Its length is fixed, where `fit` goes on until it converges: look at `rhat_max` and `ess_min`.

    Args:
        draws, chains: As for `sample_lake`.
    """
    model, (search_key, key) = spline_model(record, count, **options), jax.random.split(key)
    if options.get("penalties") is None:
        found = search_penalties(search_key, model, record, **options)
        model = with_penalties(model, *found.penalties)
    sample = sample_lake(key, model, draws=draws, chains=chains, warm_up=warm_up_for(model))
    episodes = episodes_from_draws(model, sample.position, record, **options)
    return episodes._replace(rhat_max=sample.rhat_max, ess_min=sample.ess_min)
