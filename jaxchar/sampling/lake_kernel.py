"""The single-lake kernel, for those who write their own loop. `sample_lake` does a whole fit."""

import numpy as np

from jaxchar.model.lake import LakeModel, Position
from jaxchar.sampling.kernels import lake
from jaxchar.sampling.kernels.lake import Proposals, step
from jaxchar.sampling.kernels.recipe import in_float64
from jaxchar.sampling.tempering import Ladder

__all__ = ["Proposals", "learn_proposals", "scattered_start", "step"]


def scattered_start(rng: np.random.Generator, model: LakeModel, lanes: int) -> Position:
    """A different rough fit to the counts in each lane."""
    return in_float64(lake.start, rng, model, int(lanes))


def learn_proposals(
    rng: np.random.Generator,
    model: LakeModel,
    draws: Position,
    ladder: Ladder,
    adaptation_rate: float = 0.0,
) -> Proposals:
    """Learn from `draws`, one in each lane, outside any `jit`.

    With a positive `adaptation_rate` the step size goes on adapting, which suits warm-up only.
    """
    power = np.resize(ladder.power, draws.foreground.shape[-1])
    return in_float64(
        lake.tune, rng, model, draws, power, ladder, np.asarray(1.0 * adaptation_rate)
    )
