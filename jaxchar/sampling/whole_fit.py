"""A whole fit of one lake as a pure function, for a caller's `jit` and `vmap`."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.model.lake import LakeModel, Position, check_sizes, probability_of_fire
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.diagnostics import LEAST_ESS, LEAST_SD, RHAT_LIMIT
from jaxchar.sampling.runtime import fixed
from jaxchar.sampling.tempering import USUAL_REPLICAS


class LakeSample(NamedTuple):
    """The cold replicas' draws, whose arrays end in [chain, draw], and their diagnostics.

    R-hat and ESS cover P(fire) wherever its sd exceeds 0.02. R-hat also covers, rank-normalised,
    the log likelihood and the likelihood's parameters.

    Attributes:
        p_fire: The probability of fire.
        rhat_max, ess_min: The worst R-hat and the least ESS.
    """

    position: Position
    p_fire: Float[Array, "sample chain draw"]
    log_likelihood: Float[Array, "chain draw"]
    rhat_max: Float[Array, ""]
    ess_min: Float[Array, ""]

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether R-hat and ESS meet the usual limits."""
        return (self.rhat_max <= RHAT_LIMIT) & (self.ess_min >= LEAST_ESS)


def sample_lake(
    key: PRNGKeyArray,
    model: LakeModel,
    *,
    draws: int = 250,
    chains: int = 4,
    replicas: int = USUAL_REPLICAS,
    warm_up: Sequence[int] = fixed.WARM_UP,
    thinning: int = 4,
) -> LakeSample:
    """Scatter the chains, learn this model's proposals, draw, and diagnose.

    Args:
        key: Of any kind. On one CPU device, `philox4x32` is the fastest.
        model: Any of its arrays may be traced. The other arguments fix the shape of the run.
        draws: For each chain.
        chains: Independent ones.
        replicas: Tempered ones in each chain.
        thinning: The sweeps between draws.
        warm_up: The sweeps in each round, after which the proposals are learnt anew.
    """
    if draws < 4 or chains < 2 or min(replicas, thinning, len(warm_up), *warm_up) < 1:
        raise ValueError("Need at least 4 draws, 2 chains, and 1 of everything else.")
    check_sizes(model)
    model = jax.tree.map(jnp.asarray, model)
    chunks = -(-draws // fixed.DRAWS_PER_CHUNK)
    *_, found = fixed.run(
        key, lake_kernel.RECIPE, model, chains, replicas, warm_up, chunks, thinning
    )
    position, log_likelihood = jax.tree.map(lambda a: a[..., :draws], found)
    p_fire = probability_of_fire(model, position)
    scalars = jnp.concatenate([log_likelihood[None], position.parameters])
    return LakeSample(position, p_fire, log_likelihood, *_diagnose(p_fire, scalars))


def _diagnose(
    p_fire: Float[Array, "sample chain draw"], scalars: Float[Array, "scalar chain draw"]
) -> tuple[Array, Array]:
    from blackjax import diagnostics  # Slow to import, and needed only here.

    half, varies = p_fire.shape[-1] // 2, ~(p_fire.std(axis=(1, 2)) <= LEAST_SD)
    halves = jnp.concatenate([p_fire[..., :half], p_fire[..., -half:]], axis=1)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        rhat = diagnostics.potential_scale_reduction(halves, 1, 2)
        ess = diagnostics.effective_sample_size(halves, 1, 2)
        ranked = jax.vmap(diagnostics.rhat)(scalars)
    return (
        jnp.maximum(jnp.where(varies, rhat, 0).max(), ranked.max()),
        jnp.where(varies, ess, p_fire[0].size).min(),
    )
