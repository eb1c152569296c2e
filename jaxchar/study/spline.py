"""The spline model from counts to episodes, traced."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.methods.spline import penalties
from jaxchar.methods.spline.lake import warm_up_for
from jaxchar.methods.spline.penalties import log_score_columns, squared_loss_columns
from jaxchar.model.components import Component
from jaxchar.model.counts import folded, make_counts
from jaxchar.model.keys import shardable
from jaxchar.model.lake import (
    LakeModel,
    Position,
    intensities,
    log_background,
    log_foreground,
    with_penalties,
)
from jaxchar.model.likelihoods import LIKELIHOODS
from jaxchar.records import Record
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.predictive import traced_log_mass
from jaxchar.sampling.runtime import fixed
from jaxchar.sampling.tempering import USUAL_REPLICAS
from jaxchar.sampling.whole_fit import sample_lake
from jaxchar.study.episodes import Episodes, listed_episodes
from jaxchar.study.inputs import checked_counts, spline_design
from jaxchar.study.runs import agreed_runs, choose_threshold, date_runs, is_dated_at
from jaxchar.study.turns import clear_turns

_CHAINS = 4
_GREATEST_MEAN = 1e9  # Counts are drawn as 32-bit integers.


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
    """With the grid, the held-out samples and the criterion of `fit`.

    The cells share one warm-up, at the middle of the grid. Each then has the run that `fit` gives
    only to those in contention.
    """
    design, settings = spline_design(record, options)
    grid = np.array(penalties.grid_cells(design))
    is_held = penalties.hold_out(np.random.default_rng(settings.search_seed), len(record))
    held, model = np.flatnonzero(is_held), jax.tree.map(jnp.asarray, model)
    counts, likelihood = model.counts, model.likelihood
    rest = eqx.tree_at(lambda m: m.counts.observed, model, counts.observed.at[held].set(False))
    rest = folded(with_penalties(rest, *jnp.asarray(np.median(grid, axis=0))))
    warm_key, cell_key = jax.random.split(shardable(key))
    chains, proposals, _ = fixed.run(
        warm_key, lake_kernel.RECIPE, rest, _CHAINS, USUAL_REPLICAS, penalties.WARM_UP, 1, 1
    )

    def on_held_out(cell: tuple[PRNGKeyArray, Array]) -> Float[Array, "held chain draw"]:
        (run_key, count_key), own = jax.random.split(cell[0]), with_penalties(rest, *cell[1])
        chunk = penalties.cell_chunk(*penalties.FULL_RUN)
        position = fixed.run_chunk(lake_kernel.step, run_key, chains, own, proposals, chunk)[
            1
        ].position
        intensity, parameters = jnp.add(*intensities(model, position)), position.parameters
        if design.criterion == "log_score":
            return traced_log_mass(likelihood, counts, intensity, parameters)[held]
        mean = jnp.minimum(intensity * counts.exposure[:, None, None], _GREATEST_MEAN)
        return likelihood.draw(count_key, mean, parameters)[held]

    cells = jnp.asarray(grid)
    values = jax.lax.map(on_held_out, (jax.random.split(cell_key, len(grid)), cells))
    if design.criterion == "log_score":
        found = log_score_columns(grid, values)
    else:
        found = squared_loss_columns(counts.count[held], values, counts.count.max())
    return PenaltySearch(cells[found["chosen"].argmax()], cells, found["loss"], found["tied"])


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
