"""Groups of like draws around k-means++ seeds, which favour rare patterns."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import contract, sum_rows
from jaxchar.sampling.tempering import Target

_BINS_PER_SEGMENT, _REGROUPINGS = 3, 5


def peak_patterns(target: Target, draws: Any) -> Float[Array, "segment bin draw"]:
    """The mean root of the foreground's share, in a few bins of each segment."""
    basis, foreground = target.model.foreground.basis, target.foreground(draws)
    share = foreground / (foreground + target.background(draws) + 1e-30)
    share = jnp.where(target.model.counts.observed[:, None], share, 0).astype("float32")
    segment, ones = jnp.asarray(basis.segment, "int32"), jnp.ones(len(share), "int32")
    sizes = sum_rows(ones, segment, basis.size)
    rank = jnp.arange(len(segment), dtype="int32") - (jnp.cumsum(sizes) - sizes)[segment]
    bins = _BINS_PER_SEGMENT * segment + _BINS_PER_SEGMENT * rank // sizes[segment]
    total, number = (
        sum_rows(values, bins, _BINS_PER_SEGMENT * basis.size)
        for values in (jnp.sqrt(share), jnp.ones_like(share[:, :1]))
    )
    return (total / jnp.maximum(number, 1)).reshape(basis.size, _BINS_PER_SEGMENT, -1)


def unlike_groups(
    key: PRNGKeyArray, features: Float[Array, "case feature draw"], groups: int, members: int
) -> Int[Array, "case group member"]:
    """A rare pattern's few draws are repeated: making up the number with others would blur it."""
    cases, _, draws = features.shape
    squares, members = jnp.square(features).sum(axis=1), min(members, draws)

    def add_seed(nearest: Array, uniform: Array) -> tuple[Array, tuple[Array, Array]]:
        # The least of exponentials with these rates is a draw in proportion to them.
        seed = jnp.argmax(jnp.log(uniform) / (nearest + 1e-9), axis=1)[:, None]
        centre = jnp.take_along_axis(features, seed[:, None], axis=-1)[..., 0]
        distance = squares + jnp.take_along_axis(squares, seed, axis=1)
        distance = jnp.maximum(distance - 2 * contract("cf,cfd->cd", centre, features), 0)
        closeness, closest = jax.lax.top_k(-distance, members)
        return jnp.minimum(nearest, distance), (closest, -closeness)

    uniforms = jax.random.uniform(key, (groups, 1, draws), features.dtype)
    nearest, by_seed = jax.lax.scan(add_seed, jnp.ones_like(squares), uniforms)
    closest, distance = by_seed
    belongs = distance <= jnp.take_along_axis(nearest[None], closest, axis=-1)
    # Members in turn: the n-th that belongs, where n runs round those that do.
    rank = jnp.cumsum(belongs, axis=-1, dtype="int32")
    wanted = jnp.arange(members, dtype="int32")[None, None] % jnp.maximum(rank[..., -1:], 1) + 1
    place = jnp.argmax(rank[..., None, :] == wanted[..., None], axis=-1)
    return jnp.take_along_axis(closest, place, axis=-1).swapaxes(0, 1).reshape(cases, groups, -1)


def k_means(
    key: PRNGKeyArray, features: Float[Array, "feature draw"], groups: int
) -> Float[Array, "group draw"]:
    """Each draw's weight in each group's mean. A group left empty keeps its seed."""
    seeds = unlike_groups(key, features[None], groups, 1)[0, :, 0]
    seeded = jax.nn.one_hot(seeds, features.shape[1], dtype=features.dtype)

    def regroup(_: Array, weight: Array) -> Array:
        centres = contract("gd,fd->gf", weight, features)
        closeness = 2 * contract("gf,fd->gd", centres, features)
        closeness -= jnp.square(centres).sum(axis=1, keepdims=True)
        member = jax.nn.one_hot(closeness.argmax(axis=0), groups, dtype=features.dtype, axis=0)
        member += 1e-3 * seeded
        return member / member.sum(axis=1, keepdims=True)

    return jax.lax.fori_loop(0, _REGROUPINGS, regroup, seeded)
