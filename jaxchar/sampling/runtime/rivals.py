"""Rival modes: where a run's draws disagree, and the draws from which to learn a bridge."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxchar.sampling import diagnostics
from jaxchar.sampling.chunks import Draws

ProbabilityOfFire = Callable[[Draws], Iterable[diagnostics.Draws]]
"""For each lake of a model, in turn."""

_OVERLOOKED_BY = 0.2
_MOST_DISPUTE = 0.3
_KEPT, _VISITED, _EARLIER = 900, 600, 500


class Rivals(NamedTuple):
    """Cold positions in every mode seen so far, and how far they disagree about each sample."""

    position: Any
    disputed: Float[np.ndarray, " sample"]


def overlooked(
    p_fire: ProbabilityOfFire, kept: Draws, visited: Sequence[Draws]
) -> Bool[np.ndarray, " sample"]:
    """Where a chain's mean P(fire) in a round of warm-up lies well beyond every kept draw's."""
    by_lake = []
    for draws, *rounds in zip(*map(p_fire, [kept, *visited]), strict=True):
        means = np.concatenate([draws[:1, 0], *(earlier.mean(axis=1) for earlier in rounds)])
        beyond = np.maximum(means - draws.max(axis=(0, 1)), draws.min(axis=(0, 1)) - means)
        by_lake.append(beyond.max(axis=0) > _OVERLOOKED_BY)
    return np.concatenate(by_lake)


def gather(
    rng: np.random.Generator,
    p_fire: ProbabilityOfFire,
    kept: Draws,
    visited: Sequence[Draws],
    earlier: Rivals | None,
) -> Rivals:
    """Always as many positions, so that a bridge compiles once."""
    rhat = np.concatenate([diagnostics.by_quantity(lake)[0] for lake in p_fire(kept)])
    disputed = np.where(rhat > diagnostics.RHAT_LIMIT, np.minimum(rhat - 1, _MOST_DISPUTE), 0)
    disputed[overlooked(p_fire, kept, visited)] = _MOST_DISPUTE

    def flat(rounds: Sequence[Draws]) -> Any:
        def joined(*arrays: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [a.reshape(*a.shape[:-2], np.prod(a.shape[-2:])) for a in arrays], -1
            )

        return jax.tree.map(joined, *(draws.position for draws in rounds))

    def some(position: Any, number: int) -> Any:
        taken = np.resize(rng.permutation(jax.tree.leaves(position)[0].shape[-1]), number)
        return jax.tree.map(lambda a: a[..., taken], position)

    latest = flat([kept])
    earlier = earlier or Rivals(latest, 0 * disputed)
    pools = (latest, flat(visited) if visited else latest, earlier.position)
    parts = map(some, pools, (_KEPT, _VISITED, _EARLIER))
    return Rivals(
        jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *parts),
        np.maximum(disputed, earlier.disputed),
    )
