"""How a cell of the penalty grid is scored on held-out samples, and how the winner is chosen.

A cell `contends` if a more exact score for it could well change the winner.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

_TIE_IN_ERRORS = 2.0
_LEADERS = 3
_CAP_IN_GREATEST_COUNTS = 2

HeldOut = Float[np.ndarray, "sample chain draw"]


def _standard_error(by_chain: Sequence[float] | np.ndarray) -> float:
    return float(np.std(by_chain, ddof=1) / np.sqrt(len(by_chain)))


def _leads(loss: Float[np.ndarray, " cell"]) -> np.ndarray:
    return loss.argsort().argsort() < _LEADERS


def by_log_score(cells: pd.DataFrame, log_masses: Sequence[HeldOut]) -> pd.DataFrame:
    """The loss is minus the log predictive density. Of the tied cells, the most central wins.

    A cell ties unless the held-out samples prefer the best by two standard errors. So the choice
    leaves the middle only on evidence, and neither the seed nor the slicing moves it lightly.
    """
    masses = np.array(log_masses)
    by_chain = np.log(masses.shape[-1]) - special.logsumexp(masses, axis=-1)
    by_sample = np.log(by_chain.shape[-1]) - special.logsumexp(-by_chain, axis=-1)
    loss = by_sample.sum(axis=1)
    excess = by_sample - by_sample[loss.argmin()]
    tied = excess.sum(axis=1) <= _TIE_IN_ERRORS * np.sqrt(excess.shape[1]) * excess.std(axis=1)
    ranks = cells[["sigma2_b", "sigma2_f"]].rank(method="dense")
    distance = ((ranks - (1 + ranks.max()) / 2) ** 2).sum(axis=1).to_numpy()
    winner = np.lexsort((loss, distance, ~tied))[0]
    return cells.assign(
        loss=loss,
        loss_mcse=[_standard_error(cell.sum(axis=0)) for cell in by_chain],
        tied=tied,
        chosen=np.arange(len(cells)) == winner,
        contends=_leads(loss) | (distance <= distance[winner]),
    )


def squared_loss(count: np.ndarray, predicted: Float[np.ndarray, "sample draw"]) -> float:
    """Gelfand and Ghosh's Σ(y − mean)² + Σ variance."""
    return float(np.square(count - predicted.mean(axis=1)).sum() + predicted.var(axis=1).sum())


def by_squared_loss(
    cells: pd.DataFrame, count: np.ndarray, predictions: Sequence[HeldOut], greatest_count: float
) -> pd.DataFrame:
    """The paper's loss. Of the cells tied within Monte Carlo error, the least capped loss wins.

    A cell whose loss is one wild draw has an error as large as its loss, so it ties, and the
    wild draw neither wins nor loses it the search.
    """
    rows, cap = [], _CAP_IN_GREATEST_COUNTS * greatest_count
    for predicted in predictions:
        pooled = predicted.reshape(len(count), -1)
        squares = np.square(pooled - count[:, None])
        by_chain = [squared_loss(count, chain) for chain in predicted.swapaxes(0, 1)]
        rows.append(
            {
                "loss": squared_loss(count, pooled),
                "loss_mcse": _standard_error(by_chain),
                "wild_share": float(squares.max() / max(squares.sum(), 1)),
                "capped_loss": squared_loss(count, np.minimum(pooled, cap)),
            }
        )
    cells = cells.join(pd.DataFrame(rows))
    best = cells.loc[cells["loss"].idxmin()]
    margin = _TIE_IN_ERRORS * np.hypot(cells["loss_mcse"], best["loss_mcse"])
    tied = cells["loss"] - best["loss"] <= margin
    chosen = cells.index == cells["capped_loss"][tied].idxmin()
    contends = chosen | _leads(cells["loss"].to_numpy()) | _leads(cells["capped_loss"].to_numpy())
    return cells.assign(tied=tied, chosen=chosen, contends=contends)
