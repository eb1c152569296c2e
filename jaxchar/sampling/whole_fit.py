"""A whole fit of one lake as a pure function, for a caller's `jit` and `vmap`."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.model.lake import LakeModel, Position, check_sizes, probability_of_fire
from jaxchar.sampling import diagnostics, engine, lake_kernel
from jaxchar.sampling.diagnostics import LEAST_ESS, RHAT_LIMIT
from jaxchar.sampling.search import Search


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
    replicas: int = 4,
    warm_up: Sequence[int] = engine.WARM_UP,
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
        warm_up: The sweeps in each round, after which the proposals are learnt anew. They are
            rounded up to a multiple of 50.
    """
    return searched_and_sampled(key, model, None, draws, chains, replicas, warm_up, thinning)


def searched_and_sampled(
    key: PRNGKeyArray,
    model: LakeModel,
    search: Search | None,
    draws: int,
    chains: int,
    replicas: int,
    warm_up: Sequence[int],
    thinning: int,
) -> LakeSample:
    if draws < 4 or chains < 2 or min(replicas, thinning, len(warm_up), *warm_up) < 1:
        raise ValueError("Need at least 4 draws, 2 chains, and 1 of everything else.")
    check_sizes(model)
    problem = engine.traced_problem(key, lake_kernel.RECIPE, model, search, chains, replicas)
    position, log_likelihood = engine.run(key, problem, warm_up, draws, thinning).draws
    p_fire = probability_of_fire(problem.model, position)
    scalars = [log_likelihood, *position.parameters]
    with jax.numpy_dtype_promotion("standard"):  # Ranks are integers.
        checked = diagnostics.diagnose(jnp.moveaxis(p_fire, 0, -1), scalars)
    return LakeSample(position, p_fire, log_likelihood, *checked)
