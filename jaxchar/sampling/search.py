"""The grid search for σ²_b and σ²_f: its cells, and their scores on held-out samples."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxchar.model.arrays import AnyArray
from jaxchar.model.counts import Counts
from jaxchar.model.lake import LakeModel, Position, intensities, with_penalties

UNCHOSEN = -1
_TIE_IN_ERRORS = 2.0
_CAP_IN_GREATEST_COUNTS = 2
_GREATEST_MEAN = 1e8  # The square of its square must fit in float32.


class Search(eqx.Module):
    """`criterion` is `log_score` or `squared_loss`.

    Attributes:
        penalties: Each cell's, and then the middle of the grid, where the chains warm up.
        distance: Of each cell from the middle, in steps of the grid, squared.
    """

    penalties: Float[AnyArray, "cell_and_middle 2"]
    distance: Float[AnyArray, " cell"]
    is_held: Bool[AnyArray, " sample"]
    criterion: str = eqx.field(static=True)

    def model_at(self, model: LakeModel, cell: Int[AnyArray, ""] | int) -> LakeModel:
        """With that cell's penalties; or while it is `UNCHOSEN`, without the held-out samples."""
        observed = model.counts.observed & ~(self.is_held & (cell == UNCHOSEN))
        model = eqx.tree_at(lambda m: m.counts.observed, model, observed)
        penalties = self.penalties[cell]
        return with_penalties(model, penalties[0, ...], penalties[1, ...])


class Scores(NamedTuple):
    """For each cell, as in penalties.csv. Only the squared loss has the last two."""

    loss: Any
    loss_mcse: Any
    tied: Any
    chosen: Any
    wild_share: Any = None
    capped_loss: Any = None


def score_cells(search: Search, model: LakeModel, position: Position) -> Scores:
    """`position` ends in [cell, chain, draw]. `model` has all of its samples."""
    by_cell = jax.tree.map(lambda a: jnp.moveaxis(a, -3, 0), position)
    counts, likelihood = model.counts, model.likelihood
    is_held = jnp.asarray(search.is_held)

    def log_masses(position: Position) -> Float[Array, "sample chain"]:
        given = (counts, jnp.add(*intensities(model, position)), position.parameters)
        mass = likelihood.log_terms(*given) + likelihood.log_normaliser(counts, position.parameters)
        mean = jax.nn.logsumexp(mass, axis=-1) - math.log(mass.shape[-1])
        return jnp.where(is_held[:, None], jnp.maximum(mean, -_GREATEST_MEAN), 0)

    def squared_losses(position: Position) -> tuple[Array, ...]:
        intensity = jnp.add(*intensities(model, position))
        mean = jnp.clip(intensity * counts.exposure[:, None, None], 1e-6, _GREATEST_MEAN)
        ones = jnp.ones_like(counts.count)

        def variance(mean: Array, parameters: AnyArray) -> Array:
            return mean**2 / likelihood.information(Counts(mean, ones, ones > 0), mean, parameters)

        by_draw = jax.vmap(jax.vmap(variance, 1, 1), 1, 1)(mean, position.parameters)
        return squared_loss(jnp.asarray(counts.count), is_held, mean, by_draw)

    if search.criterion == "log_score":
        return by_log_score(search, jax.lax.map(log_masses, by_cell))
    return by_squared_loss(*jax.lax.map(squared_losses, by_cell))


def _standard_error(by_chain: Float[Array, "cell chain"]) -> Float[Array, " cell"]:
    return by_chain.std(axis=1, ddof=1) / by_chain.shape[1] ** 0.5


def _least(values: Float[Array, " cell"], among: Bool[Array, " cell"]) -> Bool[Array, " cell"]:
    return jnp.arange(len(values)) == jnp.where(among, values, jnp.inf).argmin()


def by_log_score(search: Search, masses: Float[Array, "cell sample chain"]) -> Scores:
    """The loss is minus the log predictive density. Of the tied cells, the most central wins.

    A cell ties unless the held-out samples prefer the best by two standard errors. So the choice
    leaves the middle only on evidence, and neither the seed nor the slicing moves it lightly.
    """
    by_sample = math.log(masses.shape[-1]) - jax.nn.logsumexp(masses, axis=-1)
    loss = by_sample.sum(axis=1)
    excess = by_sample - by_sample[loss.argmin()][None]
    total, held = excess.sum(axis=1), search.is_held.sum().astype(loss.dtype)
    squares = jnp.maximum(jnp.square(excess).sum(axis=1) - total**2 / held, 0)
    tied = total <= _TIE_IN_ERRORS * jnp.sqrt(squares)
    is_central = tied & (search.distance == jnp.where(tied, search.distance, jnp.inf).min())
    return Scores(loss, _standard_error(masses.sum(axis=1)), tied, _least(loss, is_central))


def squared_loss(
    count: Float[Array, " sample"],
    is_held: Bool[Array, " sample"],
    mean: Float[Array, "sample chain draw"],
    variance: Float[Array, "sample chain draw"],
) -> tuple[Array, Array, Array]:
    """Gelfand and Ghosh's Σ(y − mean)² + Σ variance of the prediction, which is E Σ(y − ŷ)².

    It is given for each chain; then with wild predictions capped; then the wildest one's share.
    """
    count, is_held = count[:, None, None], is_held[:, None, None]
    squares = jnp.where(is_held, jnp.square(mean - count) + variance, 0)
    cap = _CAP_IN_GREATEST_COUNTS * count.max()
    capped = jnp.where(is_held & (mean > cap), jnp.square(cap - count), squares)
    return (
        squares.sum(axis=0).mean(axis=1),
        capped.sum(axis=0).mean(),
        squares.max() / jnp.maximum(squares.sum(), 1),
    )


def by_squared_loss(
    by_chain: Float[Array, "cell chain"],
    capped: Float[Array, " cell"],
    wild_share: Float[Array, " cell"],
) -> Scores:
    """The paper's loss. Of the cells tied within Monte Carlo error, the least capped loss wins.

    A cell whose loss is one wild draw has an error as large as its loss, so it ties, and the
    wild draw neither wins nor loses it the search.
    """
    loss, error = by_chain.mean(axis=1), _standard_error(by_chain)
    tied = loss - loss.min() <= _TIE_IN_ERRORS * jnp.hypot(error, error[loss.argmin()])
    return Scores(loss, error, tied, _least(capped, tied), wild_share, capped)


def is_settled(search: Search, scores: Scores) -> Any:
    """Whether a brief run is enough: only if the middle of the grid ties by the log score."""
    is_central = search.distance == search.distance.min()
    return (scores.tied | ~is_central).all() & (search.criterion == "log_score")
