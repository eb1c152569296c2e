"""The search for the two penalties, traced."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.fitting.predictive import traced_log_mass
from jaxchar.methods.spline import criteria, penalties
from jaxchar.model.counts import folded
from jaxchar.model.keys import shardable
from jaxchar.model.lake import LakeModel, intensities, with_penalties
from jaxchar.records import Record
from jaxchar.sampling.kernels import lake
from jaxchar.sampling.runtime import fixed
from jaxchar.sampling.tempering.ladder import USUAL_REPLICAS
from jaxchar.study.inputs import spline_design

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
        warm_key, lake.RECIPE, rest, _CHAINS, USUAL_REPLICAS, penalties.WARM_UP, 1, 1
    )

    def on_held_out(cell: tuple[PRNGKeyArray, Array]) -> Float[Array, "held chain draw"]:
        (run_key, count_key), own = jax.random.split(cell[0]), with_penalties(rest, *cell[1])
        chunk = penalties.cell_chunk(*penalties.FULL_RUN)
        position = fixed.run_chunk(lake.step, run_key, chains, own, proposals, chunk)[1].position
        intensity, parameters = jnp.add(*intensities(model, position)), position.parameters
        if design.criterion == "log_score":
            return traced_log_mass(likelihood, counts, intensity, parameters)[held]
        mean = jnp.minimum(intensity * counts.exposure[:, None, None], _GREATEST_MEAN)
        return likelihood.draw(count_key, mean, parameters)[held]

    cells = jnp.asarray(grid)
    values = jax.lax.map(on_held_out, (jax.random.split(cell_key, len(grid)), cells))
    if design.criterion == "log_score":
        found = criteria.log_score_columns(grid, values)
    else:
        found = criteria.squared_loss_columns(counts.count[held], values, counts.count.max())
    return PenaltySearch(cells[found["chosen"].argmax()], cells, found["loss"], found["tied"])
