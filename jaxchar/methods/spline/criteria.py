"""How a cell of the penalty grid is scored on held-out samples, and how the winner is chosen.

A cell `contends` if a more exact score for it could well change the winner.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.threshold.backend import namespace, special

_TIE_IN_ERRORS = 2.0
_LEADERS = 3
_CAP_IN_GREATEST_COUNTS = 2

HeldOut = Float[np.ndarray, "sample chain draw"]
ByCell = Float[Any, "cell sample chain draw"]
"""NumPy's or JAX's."""


def _standard_error(by_chain: Float[Any, "cell chain"]) -> Float[Any, " cell"]:
    return by_chain.std(axis=1, ddof=1) / by_chain.shape[1] ** 0.5


def _leads(loss: Float[Any, " cell"]) -> Any:
    return loss.argsort().argsort() < _LEADERS


def by_log_score(cells: pd.DataFrame, log_masses: Sequence[HeldOut]) -> pd.DataFrame:
    grid = cells[["sigma2_b", "sigma2_f"]].to_numpy()
    return cells.assign(**log_score_columns(grid, np.array(log_masses)))


def log_score_columns(grid: Float[np.ndarray, "cell 2"], masses: ByCell) -> dict[str, Any]:
    """The loss is minus the log predictive density. Of the tied cells, the most central wins.

    A cell ties unless the held-out samples prefer the best by two standard errors. So the choice
    leaves the middle only on evidence, and neither the seed nor the slicing moves it lightly.
    """
    xp = namespace(masses)
    by_chain = math.log(masses.shape[-1]) - special(xp).logsumexp(masses, axis=-1)
    by_sample = math.log(by_chain.shape[-1]) - special(xp).logsumexp(-by_chain, axis=-1)
    loss = by_sample.sum(axis=1)
    excess = by_sample - by_sample[loss.argmin()][None]
    tied = excess.sum(axis=1) <= _TIE_IN_ERRORS * excess.shape[1] ** 0.5 * excess.std(axis=1)
    ranks = np.array([np.unique(penalty, return_inverse=True)[1] for penalty in grid.T])
    distance = xp.asarray(((ranks - ranks.max(axis=1, keepdims=True) / 2) ** 2).sum(axis=0))
    winner = xp.lexsort((loss, distance, ~tied))[0]
    return {
        "loss": loss,
        "loss_mcse": _standard_error(by_chain.sum(axis=1)),
        "tied": tied,
        "chosen": xp.arange(len(grid)) == winner,
        "contends": _leads(loss) | (distance <= distance[winner]),
    }


def squared_loss(count: Float[Any, " sample"], predicted: Float[Any, "*cell sample draw"]) -> Any:
    """Gelfand and Ghosh's Σ(y − mean)² + Σ variance."""
    mean = predicted.mean(axis=-1)
    error = namespace(count, mean).broadcast_to(count, mean.shape) - mean
    return (error**2).sum(axis=-1) + predicted.var(axis=-1).sum(axis=-1)


def by_squared_loss(
    cells: pd.DataFrame, count: np.ndarray, predictions: Sequence[HeldOut], greatest_count: float
) -> pd.DataFrame:
    return cells.assign(**squared_loss_columns(count, np.array(predictions), greatest_count))


def squared_loss_columns(
    count: Float[Any, " sample"], predicted: ByCell, greatest_count: Any
) -> dict[str, Any]:
    """The paper's loss. Of the cells tied within Monte Carlo error, the least capped loss wins.

    A cell whose loss is one wild draw has an error as large as its loss, so it ties, and the
    wild draw neither wins nor loses it the search.
    """
    xp, pooled = namespace(predicted), predicted.reshape(len(predicted), len(count), -1)
    squares = (pooled - count[None, :, None]) ** 2
    loss = squared_loss(count, pooled)
    error = _standard_error(squared_loss(count, predicted.swapaxes(1, 2)))
    capped = squared_loss(count, xp.minimum(pooled, _CAP_IN_GREATEST_COUNTS * greatest_count))
    tied = loss - loss.min() <= _TIE_IN_ERRORS * xp.hypot(error, error[loss.argmin()])
    chosen = xp.arange(len(loss)) == xp.where(tied, capped, xp.inf).argmin()
    return {
        "loss": loss,
        "loss_mcse": error,
        "wild_share": squares.max(axis=(1, 2)) / xp.maximum(squares.sum(axis=(1, 2)), 1),
        "capped_loss": capped,
        "tied": tied,
        "chosen": chosen,
        "contends": chosen | _leads(loss) | _leads(capped),
    }
