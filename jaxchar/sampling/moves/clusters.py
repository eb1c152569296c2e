"""Groups of like draws around k-means++ seeds, which favour rare patterns."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import contract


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
    nearest, found = jax.lax.scan(add_seed, jnp.ones_like(squares), uniforms)
    closest, distance = found
    belongs = distance <= jnp.take_along_axis(nearest[None], closest, axis=-1)
    # Members in turn: the n-th that belongs, where n runs round those that do.
    rank = jnp.cumsum(belongs, axis=-1, dtype="int32")
    wanted = jnp.arange(members, dtype="int32")[None, None] % jnp.maximum(rank[..., -1:], 1) + 1
    place = jnp.argmax(rank[..., None, :] == wanted[..., None], axis=-1)
    return jnp.take_along_axis(closest, place, axis=-1).swapaxes(0, 1).reshape(cases, groups, -1)
